//! The goods and bads at each distinct score: the one state under nearly every aggregate.

mod combine;
mod counter;
mod dense;
mod level;
mod midranks;
mod pairs;
mod ranks;
mod runs;
mod scatter;
mod side;
mod sketch;
mod sort;
pub mod stored;
mod view;

pub use counter::Counter;
pub use dense::DenseCounter;
pub use level::Level;
pub use midranks::RankSums;
pub use pairs::Pairs;
pub use ranks::Ranks;
pub use scatter::Scatter;
pub use side::Side;
pub use sketch::Cell;
pub use sort::{drain_sorted, sort};
pub use view::{Order, Span, View};

use super::key::{Key, key_or_missing};
use super::wire::{Reader, State, Writer};
use crate::base::Result;

#[derive(Default)]
pub struct Tally {
    sides: [Side; 2],
}

impl Tally {
    /// A sealed tally of (value, is bad, weight). NaN values count as missing.
    pub fn of(rows: impl IntoIterator<Item = (f64, bool, f64)>) -> Result<Self> {
        let mut tally = Self::default();
        for (value, bad, weight) in rows {
            tally.side(bad).push_weighted(key_or_missing(value), weight)?;
        }
        tally.seal()?;
        Ok(tally)
    }

    #[inline]
    pub fn side(&mut self, bad: bool) -> &mut Side {
        &mut self.sides[usize::from(bad)]
    }

    /// No fewer than a class's distinct scores.
    pub fn entries(&self, bad: bool) -> usize {
        self.sides[usize::from(bad)].entries()
    }

    /// Adds goods and bads at one score. Returns the change in heap bytes.
    #[inline]
    pub fn add_counts(&mut self, key: Key, counts: [f64; 2]) -> Result<isize> {
        let classes = self.sides.iter_mut().zip(counts).filter(|class| class.1 > 0.0);
        classes.map(|(side, count)| side.push_weighted(key, count)).sum()
    }

    /// A view of a sealed tally.
    pub fn view(&self) -> Result<View<'_>> {
        View::new(self.sides[0].runs(), self.sides[1].runs())
    }
}

impl State for Tally {
    const SPILLS: bool = true;

    fn heap_bytes(&self) -> usize {
        self.sides.iter().map(Side::heap_bytes).sum()
    }

    fn write(self, out: &mut Writer) -> Result<()> {
        self.sides.into_iter().try_for_each(|side| side.write(out))
    }

    fn read(&mut self, input: &mut Reader) -> Result<()> {
        self.sides.iter_mut().try_for_each(|side| side.read(input))
    }

    fn seal(&mut self) -> Result<()> {
        self.sides.iter_mut().try_for_each(Side::seal)
    }
}
