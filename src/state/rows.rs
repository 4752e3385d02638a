//! Rows of one width in blocks that can spill, for fits that pass over them many times.

use super::spill::{Block, Spillable};
use super::wire::{Reader, State, Writer, damaged};
use crate::base::{Result, parallel};

const BLOCK_BYTES: usize = 1 << 20;
/// No block has more rows.
pub const BLOCK_ROWS: usize = 1 << 16;
/// Fewer bytes than this travel within a state.
const SMALL: usize = 1 << 15;

/// The rows come back in no fixed order.
#[derive(Default)]
pub struct Rows {
    /// The bytes of a row; 0 until there is one.
    width: usize,
    open: Vec<u8>,
    blocks: Vec<Block>,
    block_bytes: usize,
}

impl Rows {
    pub fn width(&self) -> usize {
        self.width
    }

    /// Adds whole rows of `width` bytes, which is the width of those before.
    pub fn extend(&mut self, width: usize, mut bytes: &[u8]) {
        self.width = width;
        let full = (BLOCK_BYTES / width).clamp(1, BLOCK_ROWS) * width;
        while !bytes.is_empty() {
            let fitting;
            (fitting, bytes) = bytes.split_at(bytes.len().min(full - self.open.len()));
            if !self.blocks.is_empty() {
                self.open.reserve_exact(full - self.open.len());
            }
            self.open.extend_from_slice(fitting);
            if self.open.len() == full {
                self.close();
            }
        }
    }

    fn close(&mut self) {
        let mut bytes = std::mem::take(&mut self.open);
        bytes.shrink_to_fit();
        self.push(Block::Memory(bytes));
    }

    fn push(&mut self, block: Block) {
        self.block_bytes += block.heap_bytes();
        self.blocks.push(block);
    }

    /// Calls `produce` with each block's bytes, on several threads, and `consume` with the results.
    pub fn scan<T: Send>(
        &self,
        produce: impl Fn(&[u8]) -> T + Sync,
        consume: impl FnMut(T),
    ) -> Result<()> {
        let block = |index: usize| match self.blocks.get(index) {
            Some(block) => Ok(produce(&block.bytes()?)),
            None => Ok(produce(&self.open)),
        };
        let count = self.blocks.len() + usize::from(!self.open.is_empty());
        parallel::pipeline(count, count > 2, block, consume)
    }
}

const END: u8 = 0;
const BYTES: u8 = 1;
const STORED: u8 = 2;

impl State for Rows {
    const SPILLS: bool = true;

    fn heap_bytes(&self) -> usize {
        self.open.capacity() + self.blocks.capacity() * size_of::<Block>() + self.block_bytes
    }

    fn write(mut self, out: &mut Writer) -> Result<()> {
        out.varint(self.width as u64);
        if self.open.len() >= SMALL {
            self.close();
        }
        out.byte(BYTES);
        out.slice(&self.open);
        for block in self.blocks {
            if let Some(store) = &mut out.store {
                let id = store.put(Spillable::Block(block))?;
                out.byte(STORED);
                out.varint(id);
            } else {
                out.byte(BYTES);
                out.slice(&block.bytes()?);
            }
        }
        out.byte(END);
        Ok(())
    }

    fn read(&mut self, input: &mut Reader) -> Result<()> {
        let width = input.varint()? as usize;
        if width > 0 && self.width > 0 && width != self.width {
            return Err(damaged("its rows differ in width"));
        }
        self.width = self.width.max(width);
        loop {
            match input.byte()? {
                END => return Ok(()),
                BYTES => match input.bytes()? {
                    [] => {}
                    bytes if bytes.len().is_multiple_of(width) => self.extend(width, bytes),
                    _ => return Err(damaged("a row is cut short")),
                },
                STORED => match input.stored()? {
                    Spillable::Block(block) => self.push(block),
                    _ => return Err(damaged("a run stands for rows")),
                },
                _ => return Err(damaged("it has an unknown section")),
            }
        }
    }
}
