//! The standardised points of some factors, as the columns of a matrix with a few rows of a review at a time.

use nalgebra::{DMatrix, DMatrixView};

use super::rows::{Row, ScoredRows};
use crate::state::binned_row::Entry;
use crate::stats::design::Standardisation;

/// Rows are multiplied out this many at a time, which stay in the cache.
const CHUNK: usize = 128;
/// A table has the feature of every byte. It is a little longer than that, since tables of exactly 2 KiB would all
/// compete for the same few lines of the processor's cache.
const TABLE: usize = 256 + 24;
/// Products are taken for this many features at a time, which spares most of those above the diagonal.
const PANEL: usize = 24;

pub struct Features<'a> {
    rows: ScoredRows<'a>,
    /// The factors whose points are the features.
    factors: Vec<usize>,
    pub standardisation: Standardisation,
    /// Where a bin is a byte, each feature's value in every bin.
    tables: Option<Vec<[f64; TABLE]>>,
}

impl<'a> Features<'a> {
    /// The `factors` are in rising order.
    pub fn new(rows: ScoredRows<'a>, factors: &[usize], standardisation: Standardisation) -> Self {
        let mut features = Self { rows, factors: factors.to_vec(), standardisation, tables: None };
        if rows.outline.entry() == Entry::Byte {
            let table = |(place, &factor): (usize, &usize)| {
                let own = &rows.outline.points[factor];
                std::array::from_fn(|bin| features.standardised(place, own[bin.min(own.len() - 1)]))
            };
            features.tables = Some(factors.iter().enumerate().map(table).collect());
        }
        features
    }

    /// The length of a row's column: a 1 for the intercept, and then its features.
    pub fn size(&self) -> usize {
        1 + self.factors.len()
    }

    #[inline]
    fn standardised(&self, place: usize, points: f64) -> f64 {
        (points - self.standardisation.means[place]) * (1.0 / self.standardisation.spreads[place])
    }

    /// Calls `each` with some of a block's rows at a time, and with their columns one after another.
    pub fn for_each_chunk(&self, block: &[u8], mut each: impl FnMut(&[Row], &mut [f64])) {
        let (entry, size) = (self.rows.outline.entry(), self.size());
        let (mut points, mut cells) = (vec![0.0; self.rows.factors()], vec![0.0; CHUNK * size]);
        for chunk in block.chunks(CHUNK * self.rows.rows.width()) {
            let rows: Vec<_> = self.rows.each(chunk).collect();
            for (row, column) in rows.iter().zip(cells.chunks_exact_mut(size)) {
                column[0] = 1.0;
                let features = column[1..].iter_mut();
                match &self.tables {
                    // Usually every factor is a feature, and the loop then checks no index.
                    Some(tables) if tables.len() == row.entries.len() => {
                        for ((cell, table), &bin) in features.zip(tables).zip(row.entries) {
                            *cell = table[usize::from(bin)];
                        }
                    }
                    Some(tables) => {
                        for ((cell, table), &factor) in features.zip(tables).zip(&self.factors) {
                            *cell = table[usize::from(row.entries[factor])];
                        }
                    }
                    None => {
                        self.rows.points_of(entry, row, &mut points);
                        for (place, (cell, &factor)) in features.zip(&self.factors).enumerate() {
                            *cell = self.standardised(place, points[factor]);
                        }
                    }
                }
            }
            each(&rows, &mut cells[..rows.len() * size]);
        }
    }
}

/// Adds each of the `columns` times its own transpose to `products`, whose part above the diagonal then means nothing.
pub fn add_lower_products(products: &mut DMatrix<f64>, columns: &[f64]) {
    let (size, count) = (products.nrows(), columns.len() / products.nrows());
    let features = DMatrixView::from_slice(columns, size, count);
    let transposed = DMatrixView::from_slice_with_strides(columns, count, size, size, 1);
    // The short panel comes first, where it has the fewest products.
    for end in (1..=size).rev().step_by(PANEL) {
        let start = end.saturating_sub(PANEL);
        let (own, up_to_own) = (features.rows_range(start..end), transposed.columns_range(..end));
        products.view_range_mut(start..end, ..end).gemm(1.0, &own, &up_to_own, 1.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_panels_cover_the_whole_lower_triangle() {
        let sizes = [1, 2, PANEL - 1, PANEL, PANEL + 1, PANEL + 5, 2 * PANEL + 7];
        for (size, count) in sizes.into_iter().flat_map(|size| [(size, 1), (size, 3), (size, 9)]) {
            let columns =
                DMatrix::from_fn(size, count, |at, row| ((at * 7 + row * at + row) % 11) as f64);
            let mut products = DMatrix::zeros(size, size);
            add_lower_products(&mut products, columns.as_slice());
            let literal = |a: usize, b: usize| columns.row(a).dot(&columns.row(b));
            assert_eq!(
                products.lower_triangle(),
                DMatrix::from_fn(size, size, literal).lower_triangle()
            );
        }
    }
}
