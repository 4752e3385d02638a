//! The large parts of a state, which pass from accumulator to accumulator by an id.

use std::borrow::Cow;
use std::sync::Arc;

use super::key::{Counted, Key};
use super::run::Run;
use super::spill_file::{Append, ReadAt};
use crate::base::Result;

/// Bytes in memory or in a spill file.
pub enum Block {
    Memory(Vec<u8>),
    Disk { file: Arc<dyn ReadAt>, offset: u64, length: usize },
}

impl Block {
    pub fn heap_bytes(&self) -> usize {
        if let Self::Memory(bytes) = self { bytes.capacity() } else { 0 }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Memory(bytes) => bytes.len(),
            Self::Disk { length, .. } => *length,
        }
    }

    pub fn bytes(&self) -> Result<Cow<'_, [u8]>> {
        match self {
            Self::Memory(bytes) => Ok(bytes.into()),
            Self::Disk { file, offset, length } => {
                let mut bytes = vec![0; *length];
                file.read_at(*offset, &mut bytes)?;
                Ok(bytes.into())
            }
        }
    }

    fn spill(&mut self, append: &mut Append) -> Result<()> {
        if let Self::Memory(bytes) = self {
            let (file, offset) = append(bytes)?;
            *self = Self::Disk { file, offset, length: bytes.len() };
        }
        Ok(())
    }
}

/// A part that can be read from a spill file as well as from memory.
pub enum Spillable {
    Keys(Run<Key>),
    Counted(Run<Counted>),
    Block(Block),
}

impl Spillable {
    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Keys(run) => run.heap_bytes(),
            Self::Counted(run) => run.heap_bytes(),
            Self::Block(block) => block.heap_bytes(),
        }
    }

    /// Moves the entries to disk.
    pub fn spill(&mut self, append: &mut Append) -> Result<()> {
        match self {
            Self::Keys(run) => run.spill(append),
            Self::Counted(run) => run.spill(append),
            Self::Block(block) => block.spill(append),
        }
    }
}

/// Keeps large runs aside, in memory or on disk, so that only a number travels.
pub trait SpillStore {
    fn put(&mut self, part: Spillable) -> Result<u64>;
    fn take(&mut self, id: u64) -> Result<Spillable>;
    /// Whether every part goes to disk.
    fn is_spilling(&self) -> bool;
}
