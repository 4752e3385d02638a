//! Rows of numbers with a class and a weight, in blocks that can spill.

use super::rows::Rows;
use super::tally::Tally;
use super::weights::rescaled;
use super::wire::{Reader, State, Writer};
use crate::base::Result;

/// How a row lies in [`Rows`]: its numbers, its weight if the call has one, and a byte for its class.
#[derive(Clone, Copy)]
pub struct RowFormat {
    pub numbers: usize,
    weighted: bool,
    /// What the weights are multiplied by when they are read.
    scale: f64,
}

/// One row's bytes.
#[derive(Clone, Copy)]
pub struct Observation<'a> {
    numbers: &'a [[u8; 8]],
    pub weight: f64,
    pub bad: bool,
}

impl RowFormat {
    pub fn append(bytes: &mut Vec<u8>, numbers: &[f64], weight: Option<f64>, bad: bool) {
        bytes.extend_from_slice(bytemuck::cast_slice(numbers));
        bytes.extend(weight.iter().flat_map(|weight| weight.to_ne_bytes()));
        bytes.push(bad.into());
    }

    pub fn width(numbers: usize, weighted: bool) -> usize {
        8 * (numbers + usize::from(weighted)) + 1
    }

    /// That of rows that were written with or without weights.
    pub fn of(rows: &Rows, weighted: bool, scale: f64) -> Self {
        Self { numbers: (rows.width() / 8).saturating_sub(weighted.into()), weighted, scale }
    }

    #[inline]
    pub fn rows(self, block: &[u8]) -> impl ExactSizeIterator<Item = Observation<'_>> + Clone {
        block.chunks_exact(Self::width(self.numbers, self.weighted)).map(move |row| {
            let (words, class) = row.as_chunks();
            let (numbers, weight) = words.split_at(self.numbers);
            let weight =
                weight.first().map_or(1.0, |&it| rescaled(f64::from_ne_bytes(it), self.scale));
            Observation { numbers, weight, bad: class[0] != 0 }
        })
    }
}

impl Observation<'_> {
    #[inline]
    pub fn number(&self, index: usize) -> f64 {
        f64::from_ne_bytes(self.numbers[index])
    }
}

/// Two scores of the same loans: each one's tally, and the rows that pair them.
#[derive(Default)]
pub struct PairedScores {
    pub tallies: [Tally; 2],
    pub rows: Rows,
}

impl State for PairedScores {
    const SPILLS: bool = true;

    fn heap_bytes(&self) -> usize {
        self.tallies.iter().map(Tally::heap_bytes).sum::<usize>() + self.rows.heap_bytes()
    }

    fn write(self, out: &mut Writer) -> Result<()> {
        self.tallies.into_iter().try_for_each(|tally| tally.write(out))?;
        self.rows.write(out)
    }

    fn read(&mut self, input: &mut Reader) -> Result<()> {
        self.tallies.iter_mut().try_for_each(|tally| tally.read(input))?;
        self.rows.read(input)
    }

    fn seal(&mut self) -> Result<()> {
        self.tallies.iter_mut().try_for_each(Tally::seal)
    }
}
