//! Where each factor's codes lie in the fit's vectors, and how its parameters give their levels.
//!
//! A code has one slot, both for its level and for its parameter. The parameter of an ordinary
//! code is the step up to it from the code before; that of any other code is its level. Ordinary
//! levels are centred on their rows, so a level of 0 is neutral.

use std::ops::Range;

use crate::base::sum;
use crate::state::tally::Level;
use crate::stats::points::coding::{CodedFactor, Coder};

/// One factor of the fit.
pub struct Part<'a> {
    pub factor: &'a CodedFactor,
    /// Where its code is in a coded row.
    pub column: usize,
    pub start: usize,
}

impl Part<'_> {
    pub fn slots(&self) -> Range<usize> {
        self.start..self.start + self.factor.coder.codes()
    }

    pub fn ordinary(&self) -> Range<usize> {
        self.start..self.start + self.factor.coder.ordinary()
    }

    pub fn is_thin(&self) -> bool {
        matches!(self.factor.coder, Coder::Categories { thin: true, .. })
    }
}

#[derive(Default)]
pub struct Layout<'a> {
    pub parts: Vec<Part<'a>>,
    /// Of all the rows, by slot.
    pub counts: Vec<Level>,
    /// For an ordinary code, the share of the ordinary rows that have it or a later one.
    pub upper_shares: Vec<f64>,
    /// The penalty on each level itself.
    pub level_ridges: Vec<f64>,
}

impl<'a> Layout<'a> {
    pub fn push(&mut self, factor: &'a CodedFactor, column: usize, counts: &[Level]) {
        let (start, ordinary) = (self.slots(), &counts[..factor.coder.ordinary()]);
        let rows_from = |code: usize| sum(ordinary[code..].iter().map(Level::rows));
        let all = rows_from(0).max(f64::MIN_POSITIVE);
        self.upper_shares.extend((0..ordinary.len()).map(|code| rows_from(code) / all));
        if let Coder::Categories { groups, .. } = &factor.coder {
            self.level_ridges.extend(groups.iter().map(|group| group.ridge));
        }
        self.counts.extend(counts);
        self.upper_shares.resize(self.counts.len(), 0.0);
        self.level_ridges.resize(self.counts.len(), 0.0);
        self.parts.push(Part { factor, column, start });
    }

    pub fn slots(&self) -> usize {
        self.counts.len()
    }

    /// The levels that the parameters give.
    pub fn expand(&self, steps: &[f64]) -> Vec<f64> {
        let mut levels = steps.to_vec();
        for slots in self.parts.iter().map(Part::ordinary) {
            let mean: f64 = slots.clone().map(|slot| steps[slot] * self.upper_shares[slot]).sum();
            let mut level = -mean;
            for slot in slots {
                level += steps[slot];
                levels[slot] = level;
            }
        }
        levels
    }

    /// Turns derivatives by the levels into derivatives by the parameters.
    pub fn contract(&self, values: &mut [f64]) {
        for slots in self.parts.iter().map(Part::ordinary) {
            let (values, shares) = (&mut values[slots.clone()], &self.upper_shares[slots]);
            let (total, mut above) = (values.iter().sum::<f64>(), 0.0);
            for (value, share) in values.iter_mut().zip(shares).rev() {
                above += *value;
                *value = above - share * total;
            }
        }
    }
}
