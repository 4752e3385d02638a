//! The sampled rows in memory, in the order of their hashes.

use super::Layout;
use super::passes::{Counted, Levels, Slope, row_terms};
use crate::base::hash::mix;
use crate::base::special::normal_quantile;
use crate::base::{Result, parallel, sum};
use crate::state::tally::Level;

pub const FOLDS: usize = 5;
/// The distinct rows of each class on which the penalty is chosen.
const TUNING_ROWS: usize = 1 << 15;
/// Up to this many equal rows are dealt to the folds one by one.
const DEALT: f64 = 64.0;

#[derive(Default)]
pub struct Sample {
    slot_count: usize,
    factors: usize,
    /// Each row's rising slots, end to end.
    slots: Vec<u16>,
    pub bad: Vec<bool>,
    pub weights: Vec<f64>,
    /// Each row's hash, and how many loans it stands for.
    origins: Vec<(u64, f64)>,
}

impl Sample {
    /// The sampled loans as they are. The rarer class may be more common than in the table.
    pub fn for_tuning(counted: &Counted, layout: &Layout) -> Self {
        Self::new(counted, layout, TUNING_ROWS.min(counted.sample_size))
    }

    /// The whole sample, with each class weighed up to the table's.
    pub fn for_curvature(counted: &Counted, layout: &Layout) -> Self {
        let mut sample = Self::new(counted, layout, counted.sample_size);
        let own = sample.total();
        let scales = [counted.total.goods / own.goods, counted.total.bads / own.bads];
        let rows = sample.weights.iter_mut().zip(&sample.bad);
        rows.for_each(|(weight, &bad)| *weight *= scales[usize::from(bad)]);
        sample
    }

    fn new(counted: &Counted, layout: &Layout, size: usize) -> Self {
        let mut sample =
            Self { slot_count: layout.slots(), factors: layout.parts.len(), ..Self::default() };
        for (class, rows) in counted.samples.iter().enumerate() {
            for (hash, row) in rows.lowest(size) {
                let parts = layout.parts.iter();
                sample.slots.extend(
                    parts.map(|part| part.start as u16 + u16::from(row.values[part.column])),
                );
                sample.bad.push(class == 1);
                sample.weights.push(row.weight.value());
                sample
                    .origins
                    .push((hash, if counted.sampling { row.rows } else { row.weight.value() }));
            }
        }
        sample
    }

    fn total(&self) -> Level {
        let class = |wanted| {
            sum(self.weights.iter().zip(&self.bad).filter(|row| *row.1 == wanted).map(|row| *row.0))
        };
        Level { score: f64::NAN, goods: class(false), bads: class(true) }
    }

    pub fn log_odds(&self) -> f64 {
        let total = self.total();
        (total.bads / total.goods).ln()
    }

    pub fn information(&self) -> f64 {
        let total = self.total();
        total.goods * total.bads / total.rows()
    }

    /// Whether work on it is worth several threads.
    pub fn is_large(&self) -> bool {
        self.slots.len() > 1 << 12
    }

    fn rows(&self) -> impl Iterator<Item = &[u16]> {
        self.slots.chunks_exact(self.factors)
    }

    /// The weight that each row has in each fold. Equal rows are dealt out as the loans that they
    /// are, or a table of few distinct rows would have whole cells held out.
    pub fn folds(&self) -> [Vec<f64>; FOLDS] {
        let mut folds = [(); FOLDS].map(|()| vec![0.0; self.weights.len()]);
        for (row, (&(hash, loans), weight)) in self.origins.iter().zip(&self.weights).enumerate() {
            let (loans, mut shares) = (loans.round().max(1.0), [0.0; FOLDS]);
            if loans <= DEALT {
                (0..loans as u64)
                    .for_each(|loan| shares[(mix(hash, loan) % FOLDS as u64) as usize] += 1.0);
            } else {
                let mean = loans / FOLDS as f64;
                for (fold, share) in (0..).zip(&mut shares) {
                    let chance = ((mix(hash, fold) >> 12) as f64 + 0.5) / (1u64 << 52) as f64;
                    *share = (mean + mean.sqrt() * normal_quantile(chance)).max(0.0);
                }
            }
            let all: f64 = shares.iter().sum();
            folds.iter_mut().zip(shares).for_each(|(fold, share)| fold[row] = weight * share / all);
        }
        folds
    }

    /// The goods and bads in each slot, under these weights.
    pub fn counts(&self, weights: &[f64]) -> Vec<Level> {
        let mut counts = vec![Level::default(); self.slot_count];
        for ((slots, &bad), &weight) in self.rows().zip(&self.bad).zip(weights) {
            let (goods, bads) = if bad { (0.0, weight) } else { (weight, 0.0) };
            slots
                .iter()
                .for_each(|&slot| counts[usize::from(slot)] += Level { score: 0.0, goods, bads });
        }
        counts
    }

    /// The rows that have a weight: their slots, log-odds, class and weight.
    #[inline]
    pub fn predicted<'a>(
        &'a self,
        levels: &'a Levels,
        weights: &'a [f64],
    ) -> impl Iterator<Item = (&'a [u16], f64, bool, f64)> {
        let rows = self.rows().zip(&self.bad).zip(weights).filter(|row| *row.1 > 0.0);
        rows.map(|((slots, &bad), &weight)| {
            let mut log_odds = levels.intercept;
            for &slot in slots {
                log_odds += levels.values[usize::from(slot)];
            }
            (slots, log_odds, bad, weight)
        })
    }

    /// The slope under these weights. It leaves out the curvature.
    pub fn slope(&self, levels: &Levels, weights: &[f64]) -> Slope {
        let (mut loss, mut residuals) = (0.0, vec![0.0; self.slot_count]);
        for (slots, log_odds, bad, weight) in self.predicted(levels, weights) {
            let terms = row_terms(log_odds, bad);
            loss += weight * terms[0];
            for &slot in slots {
                residuals[usize::from(slot)] += weight * terms[1];
            }
        }
        Slope { loss, residuals, curvature: Vec::new() }
    }

    /// The likelihood's curvature by each pair of slots: the lower triangle, row by row.
    pub fn hessian(&self, levels: &Levels) -> Result<Vec<f64>> {
        let size = self.slot_count;
        let curvature = |(_, log_odds, bad, _)| row_terms(log_odds, bad)[2];
        let ones = vec![1.0; self.weights.len()];
        let rows = self.predicted(levels, &ones).map(curvature).zip(&self.weights);
        let curvatures: Vec<f64> = rows.map(|(curvature, weight)| curvature * weight).collect();
        // A factor's rows of the matrix at a time, which stay in the cache.
        let of_factor = |factor: usize| {
            let column =
                || self.slots[factor..].iter().step_by(self.factors).map(|&slot| usize::from(slot));
            let (first, last) = (column().min().unwrap_or(0), column().max().unwrap_or(0));
            let mut cells = vec![0.0; (last + 1 - first) * size];
            for (slots, &curvature) in self.rows().zip(&curvatures) {
                let row = &mut cells[(usize::from(slots[factor]) - first) * size..][..size];
                for &slot in &slots[..=factor] {
                    row[usize::from(slot)] += curvature;
                }
            }
            Ok((first, cells))
        };
        let mut matrix = vec![0.0; size * size];
        parallel::pipeline(self.factors, self.is_large(), of_factor, |(first, cells)| {
            matrix[first * size..][..cells.len()].copy_from_slice(&cells);
        })?;
        Ok(matrix)
    }
}
