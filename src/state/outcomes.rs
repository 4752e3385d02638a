//! The class and the weight of each of a table's rows.

use crate::base::Sum;

/// Rows with a class (0 or 1) and a weight.
#[derive(Clone, Copy)]
pub struct Outcomes<'a> {
    pub bad: &'a [f64],
    pub weight: &'a [f64],
}

impl Outcomes<'_> {
    #[inline]
    pub fn is_bad(&self, row: usize) -> bool {
        self.bad[row] != 0.0
    }

    /// The weighted sums of `value` over the goods and over the bads.
    pub fn class_sums(&self, value: impl Fn(usize) -> f64) -> [f64; 2] {
        let mut sums = [Sum::default(); 2];
        (0..self.bad.len())
            .for_each(|row| sums[usize::from(self.is_bad(row))] += self.weight[row] * value(row));
        sums.map(Sum::value)
    }

    /// The goods and the bads, if there are both.
    pub fn totals(&self) -> Option<[f64; 2]> {
        Some(self.class_sums(|_| 1.0)).filter(|totals| totals[0] > 0.0 && totals[1] > 0.0)
    }
}
