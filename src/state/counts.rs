//! The rows in each of some numbered bins, beside the distribution of a score.

use super::tally::Tally;
use super::wire::{Reader, State, Writer};
use crate::base::{Result, Sum};

#[derive(Default)]
pub struct BinCounts {
    /// As long as the highest bin that has rows needs.
    pub bins: Vec<Sum>,
    /// Every row counts as a good.
    pub scores: Tally,
}

impl BinCounts {
    #[inline]
    pub fn add(&mut self, bin: usize, weight: impl Into<Sum>) {
        if bin >= self.bins.len() {
            self.bins.resize(bin + 1, Sum::default());
        }
        self.bins[bin] += weight.into();
    }
}

impl State for BinCounts {
    const SPILLS: bool = true;

    fn heap_bytes(&self) -> usize {
        self.bins.capacity() * size_of::<Sum>() + self.scores.heap_bytes()
    }

    fn write(self, out: &mut Writer) -> Result<()> {
        out.varint(self.bins.len() as u64);
        self.bins.into_iter().for_each(|rows| out.sum(rows));
        self.scores.write(out)
    }

    fn read(&mut self, input: &mut Reader) -> Result<()> {
        for bin in 0..input.varint()? as usize {
            self.add(bin, input.sum()?);
        }
        self.scores.read(input)
    }

    fn seal(&mut self) -> Result<()> {
        self.scores.seal()
    }
}
