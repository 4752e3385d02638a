//! Rows of one width in blocks that can spill, for fits that pass over them many times.

use std::borrow::Cow;

use super::moments::UNEVEN_LISTS;
use super::spill::Block;
use super::wire::{Reader, State, Writer, damaged};
use crate::base::error::invalid;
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
    pub fn extend(&mut self, width: usize, mut bytes: &[u8]) -> Result<()> {
        self.set_width(width)?;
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
        Ok(())
    }

    fn set_width(&mut self, width: usize) -> Result<()> {
        if self.width > 0 && self.width != width {
            invalid!("{UNEVEN_LISTS}");
        }
        self.width = width;
        Ok(())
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

    pub fn blocks(&self) -> usize {
        self.blocks.len() + usize::from(!self.open.is_empty())
    }

    pub fn block(&self, index: usize) -> Result<Cow<'_, [u8]>> {
        self.blocks.get(index).map_or(Ok(self.open[..].into()), Block::bytes)
    }

    /// Calls `produce` with each block's bytes, on several threads, and `consume` with the results.
    pub fn scan<T: Send>(
        &self,
        produce: impl Fn(&[u8]) -> T + Sync,
        consume: impl FnMut(T),
    ) -> Result<()> {
        self.scan_every(1, produce, consume)
    }

    /// The same for one block in `every`, from the first on.
    pub fn scan_every<T: Send>(
        &self,
        every: usize,
        produce: impl Fn(&[u8]) -> T + Sync,
        consume: impl FnMut(T),
    ) -> Result<()> {
        let blocks = self.blocks().div_ceil(every);
        let of_block = |index: usize| Ok(produce(&self.block(index * every)?));
        parallel::pipeline(blocks, blocks > 2, of_block, consume)
    }
}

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
        out.slice(&self.open);
        out.varint(self.blocks.len() as u64);
        self.blocks.into_iter().try_for_each(|block| out.block(block))
    }

    fn read(&mut self, input: &mut Reader) -> Result<()> {
        let width = input.varint()? as usize;
        let whole = |length: usize| match length.is_multiple_of(width) {
            true => Ok(()),
            false => Err(damaged("a row is cut short")),
        };
        let open = input.bytes()?;
        whole(open.len())?;
        if width > 0 {
            self.extend(width, open)?;
        }
        for _ in 0..input.varint()? {
            let block = input.block()?;
            whole(block.len())?;
            self.push(block);
        }
        Ok(())
    }
}
