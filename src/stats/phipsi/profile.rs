//! A factor's levels in order, without their scores: all that the choice of a fold depends on.

use crate::base::Result;
use crate::base::memory::MemoryBudget;
use crate::state::tally::{Alike, ClassCounts, Order};
use crate::stats::rank::Steps;

/// Neighbouring levels that each hold the same goods and bads.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stretch {
    pub levels: f64,
    pub goods: f64,
    pub bads: f64,
}

impl Stretch {
    /// The rows of one level.
    #[inline]
    pub fn step(&self) -> f64 {
        self.goods + self.bads
    }

    #[inline]
    pub fn rows(&self) -> f64 {
        self.levels * self.step()
    }
}

/// Collects stretches from levels, claiming memory as it grows.
pub struct ProfileBuilder<'a> {
    stretches: Vec<Stretch>,
    memory: &'a dyn MemoryBudget,
    claimed: Result<()>,
}

impl<'a> ProfileBuilder<'a> {
    /// `expected` is about how many stretches will come.
    pub fn new(memory: &'a dyn MemoryBudget, expected: usize) -> Self {
        let expected =
            if memory.claim(expected * size_of::<Stretch>()).is_ok() { expected } else { 0 };
        Self { stretches: Vec::with_capacity(expected), memory, claimed: Ok(()) }
    }

    #[inline(always)]
    pub fn push(&mut self, Alike { keys, goods, bads }: Alike) {
        let levels = keys.len() as f64;
        match self.stretches.last_mut() {
            Some(last) if last.goods == goods && last.bads == bads => last.levels += levels,
            _ => {
                if self.stretches.len() < self.stretches.capacity() || self.may_grow() {
                    self.stretches.push(Stretch { levels, goods, bads });
                }
            }
        }
    }

    /// Claims the memory for twice as many stretches.
    #[cold]
    fn may_grow(&mut self) -> bool {
        if self.claimed.is_ok() {
            self.claimed = self.memory.claim(size_of_val(self.stretches.as_slice()));
        }
        self.claimed.is_ok()
    }

    pub fn finish(self) -> Result<Vec<Stretch>> {
        self.claimed.map(|()| self.stretches)
    }
}

/// The stretches as seen from one end. Φ folds the risky end; Ψ folds the safe end, which is
/// the same problem with the order and the classes swapped.
#[derive(Clone, Copy)]
pub struct Profile<'a> {
    stretches: &'a [Stretch],
    reversed: bool,
    swapped: bool,
    pub goods: f64,
    pub bads: f64,
    /// What the goods and the bads are multiplied by where they count as evidence.
    pub evidence: [f64; 2],
}

impl<'a> Profile<'a> {
    pub fn new(stretches: &'a [Stretch], reversed: bool, goods: f64, bads: f64) -> Self {
        Self { stretches, reversed, swapped: false, goods, bads, evidence: [1.0; 2] }
    }

    pub fn with_evidence(self, evidence: [f64; 2]) -> Self {
        Self { evidence, ..self }
    }

    pub fn mirrored(self) -> Self {
        let (reversed, swapped) = (!self.reversed, !self.swapped);
        Self {
            reversed,
            swapped,
            goods: self.bads,
            bads: self.goods,
            evidence: [self.evidence[1], self.evidence[0]],
            ..self
        }
    }

    pub fn len(&self) -> usize {
        self.stretches.len()
    }

    pub fn rows(&self) -> f64 {
        self.goods + self.bads
    }

    #[inline]
    pub fn get(&self, index: usize) -> Stretch {
        let stretch = self.stretches[if self.reversed { self.len() - 1 - index } else { index }];
        if self.swapped {
            Stretch { goods: stretch.bads, bads: stretch.goods, ..stretch }
        } else {
            stretch
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Stretch> {
        (0..self.len()).map(|index| self.get(index))
    }
}

impl Steps for Profile<'_> {
    fn totals(&self) -> (f64, f64) {
        (self.goods, self.bads)
    }

    #[inline]
    fn walk(&self, order: Order, mut each: impl FnMut(ClassCounts)) -> Result<()> {
        let walked = Self { reversed: self.reversed != (order == Order::Falling), ..*self };
        for Stretch { levels, goods, bads } in walked.iter() {
            // Levels of one class make one step; those with both are a step each.
            let (steps, size) =
                if goods > 0.0 && bads > 0.0 { (levels as usize, 1.0) } else { (1, levels) };
            for _ in 0..steps {
                each(ClassCounts { score: f64::NAN, goods: goods * size, bads: bads * size });
            }
        }
        Ok(())
    }
}
