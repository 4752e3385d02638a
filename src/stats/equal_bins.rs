//! Bins of equal population that never split a tie.

use crate::base::Sum;

/// Real weights can put a rank that is on a boundary a rounding error below it.
const ROUNDING: f64 = 4e-15;

/// Follows distinct values in rising order, and puts each in bin floor(bins·x), where x is its
/// mid-rank quantile.
#[derive(Clone, Copy, Debug)]
pub struct EqualBins {
    bins: f64,
    total: f64,
    below: Sum,
    next_bin: f64,
}

impl EqualBins {
    /// For values whose rows add up to `total`.
    pub fn new(bins: f64, total: f64) -> Self {
        Self { bins, total: total * (1.0 - ROUNDING), below: Sum::default(), next_bin: 0.0 }
    }

    #[inline]
    fn is_beyond_this_bin(&self, rank: f64) -> bool {
        rank * self.bins >= self.next_bin * self.total && self.next_bin < self.bins
    }

    /// Whether this many more rows all stay in the current bin.
    pub fn has_room_for(&self, rows: f64) -> bool {
        !self.is_beyond_this_bin(self.below.value() + rows)
    }

    /// Takes the next value's rows, and says whether they start a bin. The first value does.
    #[inline]
    pub fn push(&mut self, rows: f64) -> bool {
        let rank = self.below.value() + rows / 2.0;
        self.below += rows;
        let starts = self.is_beyond_this_bin(rank);
        if starts {
            self.next_bin = (rank * self.bins / self.total).floor().max(self.next_bin) + 1.0;
        }
        starts
    }
}
