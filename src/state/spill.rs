//! The large parts of a state, which pass from accumulator to accumulator by an id.

use super::key::{Counted, Key};
use super::run::Run;
use super::spill_file::Append;
use crate::base::Result;

/// A part that can be read from a spill file as well as from memory.
pub enum Spillable {
    Keys(Run<Key>),
    Counted(Run<Counted>),
}

impl Spillable {
    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Keys(run) => run.heap_bytes(),
            Self::Counted(run) => run.heap_bytes(),
        }
    }

    /// Moves the entries to disk.
    pub fn spill(&mut self, append: &mut Append) -> Result<()> {
        match self {
            Self::Keys(run) => run.spill(append),
            Self::Counted(run) => run.spill(append),
        }
    }
}

/// Keeps large runs aside, in memory or on disk, so that only a number travels.
pub trait SpillStore {
    fn put(&mut self, part: Spillable) -> Result<u64>;
    fn take(&mut self, id: u64) -> Result<Spillable>;
}
