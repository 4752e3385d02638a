//! The sums of features and of their products, from which their correlations follow.

use super::wire::{Reader, State, Writer};
use crate::base::error::invalid;
use crate::base::sum::Halves;
use crate::base::{Result, Sum, unit_scale};

pub const UNEVEN_LISTS: &str = "every row's list of features must have the same length";

/// Every product is exact, so a large mean costs no precision and the rows' order changes nothing.
#[derive(Default)]
pub struct Moments {
    /// The lowest and the highest of the weights, and then of each feature.
    ranges: Vec<[f64; 2]>,
    /// Σ w·a·b for each pair among 1 and the features, as a lower triangle. Each factor is taken
    /// times the [`unit`] of its range.
    sums: Vec<Sum>,
}

/// A power of two that brings the range near 1.
fn unit(range: [f64; 2]) -> f64 {
    unit_scale(range[0].abs().max(range[1].abs()))
}

/// The pairs of a lower triangle of this size, row by row.
fn pairs(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(|row| (0..=row).map(move |column| (row, column)))
}

impl Moments {
    /// Widens the ranges to hold `others`.
    fn widen(&mut self, others: &[[f64; 2]]) -> Result<()> {
        if self.ranges.is_empty() {
            self.ranges = others.to_vec();
            self.sums = vec![Sum::default(); pairs(others.len()).count()];
        } else if self.ranges.len() != others.len() {
            invalid!("{UNEVEN_LISTS}, got {} and {}", self.ranges.len() - 1, others.len() - 1);
        }
        let widen = |(own, other): (&mut [f64; 2], &[f64; 2])| {
            let before = unit(*own);
            *own = [own[0].min(other[0]), own[1].max(other[1])];
            unit(*own) / before
        };
        let mut changes: Vec<f64> = self.ranges.iter_mut().zip(others).map(widen).collect();
        if changes.iter().any(|&change| change != 1.0) {
            let of_weights = std::mem::replace(&mut changes[0], 1.0);
            for (sum, (a, b)) in self.sums.iter_mut().zip(pairs(changes.len())) {
                *sum = sum.scaled(of_weights * changes[a] * changes[b]);
            }
        }
        Ok(())
    }

    /// Adds rows, given as the weights and then each feature's finite values.
    pub fn add(&mut self, columns: &[Vec<f64>]) -> Result<()> {
        let range = |column: &Vec<f64>| {
            column.iter().fold([f64::MAX, f64::MIN], |[low, high], &it| [low.min(it), high.max(it)])
        };
        self.widen(&columns.iter().map(range).collect::<Vec<_>>())?;
        let scaled = |(column, &range): (&Vec<f64>, &[f64; 2])| {
            let unit = unit(range);
            Halves::new(column.iter().map(|value| value * unit).collect())
        };
        let mut halves: Vec<_> = columns.iter().zip(&self.ranges).map(scaled).collect();
        let weights = std::mem::replace(&mut halves[0], Halves::new(vec![1.0; columns[0].len()]));
        let mut sums = self.sums.iter_mut();
        for (index, column) in halves.iter().enumerate() {
            let (weighted, errors) = weights.products(column);
            for (other, sum) in halves[..=index].iter().zip(&mut sums) {
                *sum += weighted.exact_dot(other);
                *sum += errors.iter().zip(other.values()).map(|(a, b)| a * b).sum::<f64>();
            }
        }
        Ok(())
    }

    /// The number of features, and their correlations row by row. A constant feature's are all 0.
    pub fn correlations(&self) -> (usize, Vec<f64>) {
        let count = self.ranges.len().saturating_sub(1);
        let sum = |a: usize, b: usize| self.sums[a.max(b) * (a.max(b) + 1) / 2 + a.min(b)];
        // The covariance times the square of the total weight.
        let covariance = |a: usize, b: usize| {
            let mut products = sum(a, b).times(sum(0, 0));
            products += sum(a.max(b), 0).times(sum(a.min(b), 0)).scaled(-1.0);
            products.value()
        };
        let varies = |a: usize| self.ranges[a][0] < self.ranges[a][1] && covariance(a, a) > 0.0;
        let correlation = |(a, b): (usize, usize)| match varies(a) && varies(b) {
            true => covariance(a, b) / (covariance(a, a) * covariance(b, b)).sqrt(),
            false => 0.0,
        };
        (
            count,
            (1..=count).flat_map(|a| (1..=count).map(move |b| (a, b))).map(correlation).collect(),
        )
    }
}

impl State for Moments {
    const SPILLS: bool = false;

    fn heap_bytes(&self) -> usize {
        size_of_val(&self.ranges[..]) + size_of_val(&self.sums[..])
    }

    fn write(self, out: &mut Writer) -> Result<()> {
        out.slice(&self.ranges);
        self.sums.into_iter().for_each(|sum| out.sum(sum));
        Ok(())
    }

    fn read(&mut self, input: &mut Reader) -> Result<()> {
        let ranges: Vec<[f64; 2]> = input.items()?.collect();
        let sums = pairs(ranges.len()).map(|_| input.sum()).collect::<Result<_>>()?;
        let mut other = Self { ranges, sums };
        if !other.ranges.is_empty() {
            self.widen(&other.ranges)?;
            other.widen(&self.ranges)?;
            self.sums.iter_mut().zip(other.sums).for_each(|(sum, more)| *sum += more);
        }
        Ok(())
    }
}
