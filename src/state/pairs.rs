//! Rows of two numbers and a weight, in blocks that can spill.

use super::key::Key;
use super::rows::Rows;
use super::wire::{Reader, State, Writer};
use crate::base::{Result, Sum};

/// Rows that share both numbers. The same numbers may stand in any number of pairs.
#[derive(Clone, Copy)]
pub struct Pair {
    pub keys: [Key; 2],
    pub weight: f64,
}

/// The pairs come back in no fixed order, but in the same one at every scan.
#[derive(Default)]
pub struct PairRows {
    /// Those of weight 1, as their keys alone.
    ones: Rows,
    weighted: Rows,
    count: usize,
    total: Sum,
}

impl PairRows {
    /// Returns the change in heap bytes.
    #[inline]
    pub fn push(&mut self, Pair { keys, weight }: Pair) -> Result<isize> {
        self.count += 1;
        self.total += weight;
        let words = [keys[0], keys[1], weight.to_bits()];
        let (rows, words) = match weight == 1.0 {
            true => (&mut self.ones, &words[..2]),
            false => (&mut self.weighted, &words[..]),
        };
        let before = rows.heap_bytes();
        rows.extend(size_of_val(words), bytemuck::cast_slice(words))?;
        Ok(rows.heap_bytes() as isize - before as isize)
    }

    /// How many pairs a scan yields.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Their weight.
    pub fn total(&self) -> Result<f64> {
        super::weights::finite_total(self.total.value())
    }

    /// Calls `produce` with each block of pairs, on several threads, and `consume` with the results.
    pub fn scan<T: Send>(
        &self,
        produce: impl Fn(Vec<Pair>) -> T + Sync,
        mut consume: impl FnMut(T),
    ) -> Result<()> {
        for (rows, words) in [(&self.ones, 2), (&self.weighted, 3)] {
            let pair = |row: &[[u8; 8]]| Pair {
                keys: [row[0], row[1]].map(Key::from_ne_bytes),
                weight: row.get(2).map_or(1.0, |&bytes| f64::from_ne_bytes(bytes)),
            };
            let pairs = |block: &[u8]| block.as_chunks().0.chunks_exact(words).map(pair).collect();
            rows.scan(|block| produce(pairs(block)), &mut consume)?;
        }
        Ok(())
    }

    pub fn for_each(&self, mut each: impl FnMut(Pair)) -> Result<()> {
        self.scan(|pairs| pairs, |pairs| pairs.into_iter().for_each(&mut each))
    }
}

impl State for PairRows {
    const SPILLS: bool = true;

    fn heap_bytes(&self) -> usize {
        self.ones.heap_bytes() + self.weighted.heap_bytes()
    }

    fn write(self, out: &mut Writer) -> Result<()> {
        out.varint(self.count as u64);
        out.sum(self.total);
        self.ones.write(out)?;
        self.weighted.write(out)
    }

    fn read(&mut self, input: &mut Reader) -> Result<()> {
        self.count += input.varint()? as usize;
        self.total += input.sum()?;
        self.ones.read(input)?;
        self.weighted.read(input)
    }
}
