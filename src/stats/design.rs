//! A regression's features, standardised and read a block of rows at a time.

use std::ops::Range;

use nalgebra::DMatrix;

use crate::base::{Result, parallel, sum};

/// Rows in a block. Blocks are added up in order, so the thread count changes nothing.
const BLOCK: usize = 1024;
/// A feature is collinear if others explain all but this share of its variance.
pub const COLLINEAR: f64 = 1e-12;

/// A feature's values: `f32` halves the memory of a derived one.
pub trait Value: Copy + Into<f64> + Sync {}

impl<T: Copy + Into<f64> + Sync> Value for T {}

pub struct Design<'a, T> {
    columns: Vec<&'a [T]>,
    pub weights: &'a [f64],
    total: f64,
    pub standardisation: Standardisation,
}

pub struct Standardisation {
    pub means: Vec<f64>,
    /// Standard deviations; 0 for a constant feature.
    pub spreads: Vec<f64>,
}

impl Standardisation {
    /// The matrix that turns coefficients of the standardised features, intercept first, into
    /// those of the features as given.
    pub fn to_raw(&self) -> DMatrix<f64> {
        let mut to_raw = DMatrix::identity(self.means.len() + 1, self.means.len() + 1);
        for (index, (mean, spread)) in (1..).zip(self.means.iter().zip(&self.spreads)) {
            to_raw[(index, index)] = 1.0 / spread;
            to_raw[(0, index)] = -mean / spread;
        }
        to_raw
    }
}

impl<'a, T: Value> Design<'a, T> {
    pub fn new(columns: Vec<&'a [T]>, weights: &'a [f64]) -> Self {
        let total = sum(weights.iter().copied());
        let moments = columns.iter().map(|column| {
            let values = || column.iter().map(|&value| -> f64 { value.into() });
            let first = values().next().unwrap_or(0.0);
            let mean = first
                + sum(values()
                    .zip(weights)
                    .map(|(value, weight)| weight / total * (value - first)));
            let unit =
                values().fold(f64::MIN_POSITIVE, |most, value| most.max((value - mean).abs()));
            let variance = sum(values()
                .zip(weights)
                .map(|(value, weight)| weight * ((value - mean) / unit).powi(2)));
            (mean, unit * (variance / total).sqrt())
        });
        let (means, spreads) = moments.unzip();
        Self { columns, weights, total, standardisation: Standardisation { means, spreads } }
    }

    pub fn features(&self) -> usize {
        self.columns.len()
    }

    /// A column of ones, then the standardised features.
    fn block(&self, rows: Range<usize>) -> DMatrix<f64> {
        let mut cells = Vec::with_capacity(rows.len() * (self.features() + 1));
        cells.resize(rows.len(), 1.0);
        let Standardisation { means, spreads } = &self.standardisation;
        for ((column, mean), &spread) in self.columns.iter().zip(means).zip(spreads) {
            let unit = if spread > 0.0 { 1.0 / spread } else { 0.0 };
            cells.extend(column[rows.clone()].iter().map(|&value| (value.into() - mean) * unit));
        }
        DMatrix::from_vec(rows.len(), self.features() + 1, cells)
    }

    /// Calls `produce` with each block and its rows, and `consume` with the results in order.
    pub fn scan<R: Send>(
        &self,
        produce: impl Fn(DMatrix<f64>, Range<usize>) -> R + Sync,
        consume: impl FnMut(R),
    ) -> Result<()> {
        let rows = self.weights.len();
        let block = |index: usize| {
            let rows = index * BLOCK..rows.min((index + 1) * BLOCK);
            Ok(produce(self.block(rows.clone()), rows))
        };
        parallel::pipeline(rows.div_ceil(BLOCK), rows * self.features() > 1 << 17, block, consume)
    }

    /// The features' correlations. A constant feature's are all 0.
    pub fn correlations(&self) -> Result<DMatrix<f64>> {
        let size = self.features() + 1;
        let mut products = DMatrix::zeros(size, size);
        self.scan(
            |block, rows| weighted_products(block, &self.weights[rows]),
            |part| products += part,
        )?;
        Ok(products.remove_row(0).remove_column(0) / self.total)
    }
}

/// blockᵀ · diag(weights) · block
pub fn weighted_products(mut block: DMatrix<f64>, weights: &[f64]) -> DMatrix<f64> {
    let transposed = block.transpose();
    for column in block.as_mut_slice().chunks_exact_mut(weights.len()) {
        column.iter_mut().zip(weights).for_each(|(cell, weight)| *cell *= weight);
    }
    transposed * block
}

/// The columns of a symmetric matrix that the columns before them explain, up to `tolerance`.
pub fn dependent_columns(matrix: &DMatrix<f64>, tolerance: f64) -> Vec<usize> {
    let mut left = matrix.clone();
    let mut dependent = Vec::new();
    for index in 0..matrix.ncols() {
        let pivot = left[(index, index)];
        if pivot > tolerance * matrix[(index, index)] {
            let column = left.column(index).clone_owned();
            left.ger(-1.0 / pivot, &column, &column, 1.0);
        } else {
            dependent.push(index);
        }
    }
    dependent
}
