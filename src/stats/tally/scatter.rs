//! Sending rows to very many groups without a cache miss for each.
//!
//! Rows wait in one list per block of neighbouring groups. A block's rows then reach their
//! groups together, while those are in the cache.

use super::{Key, Ranks};
use crate::stats::Result;

/// The groups in a block.
const BLOCK: usize = 256;
/// Rows are handed over when this many wait for each group, on average.
const ROWS_PER_GROUP: usize = 48;

#[derive(Clone, Default)]
pub struct Scatter {
    blocks: Vec<Block>,
    waiting: usize,
}

#[derive(Clone, Default)]
struct Block {
    keys: Vec<Key>,
    /// Twice the group's place in the block, plus 1 for a bad.
    sides: Vec<u16>,
}

impl Scatter {
    /// With fewer groups than this, they all stay in the cache anyway.
    pub const FROM_GROUPS: usize = 4096;

    pub fn heap_bytes(&self) -> usize {
        let rows: usize = self.blocks.iter().map(|block| block.keys.capacity()).sum();
        self.blocks.capacity() * size_of::<Block>() + rows * (size_of::<Key>() + size_of::<u16>())
    }

    /// Takes rows of (group, key, is bad). Returns the change in the heap bytes of `states`.
    #[inline]
    pub fn add(
        &mut self,
        rows: impl Iterator<Item = (usize, Key, bool)>,
        states: &mut [Ranks],
    ) -> Result<isize> {
        self.blocks.resize_with(states.len().div_ceil(BLOCK), Block::default);
        for (group, key, bad) in rows {
            let block = &mut self.blocks[group / BLOCK];
            block.keys.push(key);
            block.sides.push((group % BLOCK * 2 + usize::from(bad)) as u16);
            self.waiting += 1;
        }
        if self.waiting < states.len() * ROWS_PER_GROUP {
            return Ok(0);
        }
        self.waiting = 0;
        self.blocks
            .iter_mut()
            .zip(states.chunks_mut(BLOCK))
            .map(|(block, states)| block.hand_over(states))
            .sum()
    }

    /// Hands over every row, and frees the lists.
    pub fn finish(&mut self, states: &mut [Ranks]) -> Result<isize> {
        let blocks = std::mem::take(self).blocks.into_iter();
        blocks
            .zip(states.chunks_mut(BLOCK))
            .map(|(mut block, states)| block.hand_over(states))
            .sum()
    }
}

impl Block {
    fn hand_over(&mut self, states: &mut [Ranks]) -> Result<isize> {
        let mut ends = [0; 2 * BLOCK];
        self.sides.iter().for_each(|&side| ends[usize::from(side)] += 1);
        let mut total = 0;
        ends.iter_mut().for_each(|count| total += std::mem::replace(count, total));
        let mut grouped = vec![0; total];
        for (key, side) in self.keys.drain(..).zip(self.sides.drain(..)) {
            let place = &mut ends[usize::from(side)];
            grouped[*place] = key;
            *place += 1;
        }
        let (mut start, mut grown) = (0, 0);
        for (side, &end) in ends[..2 * states.len()].iter().enumerate() {
            grown += states[side / 2].tally.side(side % 2 == 1).extend(&grouped[start..end])?;
            start = end;
        }
        Ok(grown)
    }
}
