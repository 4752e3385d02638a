//! The bytes in which a partial state travels to the final aggregate or to a spill file.
//!
//! They never outlive a query, so their layout is free to change. Stored states have their own
//! format, in [`super::tally::stored`].

use bytemuck::Pod;

use super::spill::{Block, SpillStore, Spillable};
use crate::base::{Error, Result, Sum};

/// What an aggregate keeps for one group.
pub trait State: Default + Send + Sync + 'static {
    /// Whether the state can be evaluated without being whole in memory.
    const SPILLS: bool;

    /// The bytes held outside the value itself.
    fn heap_bytes(&self) -> usize;

    fn write(self, out: &mut Writer) -> Result<()>;

    /// Merges in what [`Self::write`] wrote.
    fn read(&mut self, input: &mut Reader) -> Result<()>;

    /// Gets ready for evaluation. Rows may still be added afterwards.
    fn seal(&mut self) -> Result<()> {
        Ok(())
    }
}

pub struct Writer<'a> {
    pub bytes: &'a mut Vec<u8>,
    pub store: Option<&'a mut dyn SpillStore>,
}

impl Writer<'_> {
    pub fn byte(&mut self, byte: u8) {
        self.bytes.push(byte);
    }

    pub fn varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.bytes.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.bytes.push(value as u8);
    }

    pub fn float(&mut self, value: f64) {
        self.bytes.extend_from_slice(&value.to_le_bytes());
    }

    pub fn sum(&mut self, sum: Sum) {
        self.float(sum.value());
        self.float(sum.residue());
    }

    /// Writes the block's id if there is a store, and else its bytes.
    pub fn block(&mut self, block: Block) -> Result<()> {
        self.byte(self.store.is_some().into());
        match &mut self.store {
            Some(store) => store.put(Spillable::Block(block)).map(|id| self.varint(id)),
            None => block.bytes().map(|bytes| self.slice(&bytes)),
        }
    }

    pub fn slice<T: Pod>(&mut self, items: &[T]) {
        self.varint(items.len() as u64);
        self.bytes.extend_from_slice(bytemuck::cast_slice(items));
    }
}

/// Reads what [`Writer`] wrote. No length is trusted beyond the bytes that are there.
pub struct Reader<'a> {
    pub bytes: &'a [u8],
    pub store: Option<&'a mut dyn SpillStore>,
}

pub fn damaged(why: &str) -> Error {
    Error::Invalid(format!("the state is damaged: {why}"))
}

impl<'a> Reader<'a> {
    pub fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        let split = self.bytes.split_at_checked(count);
        let (head, rest) = split.ok_or_else(|| damaged("it ends too early"))?;
        self.bytes = rest;
        Ok(head)
    }

    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    pub fn varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(damaged("a number is too long"))
    }

    pub fn float(&mut self) -> Result<f64> {
        Ok(f64::from_le_bytes(bytemuck::pod_read_unaligned(self.take(8)?)))
    }

    pub fn sum(&mut self) -> Result<Sum> {
        Ok(Sum::of([self.float()?, self.float()?]))
    }

    /// The bytes of a slice of `T`, which need not be aligned.
    fn slice_bytes<T>(&mut self) -> Result<&'a [u8]> {
        let count = usize::try_from(self.varint()?).unwrap_or(usize::MAX);
        self.take(count.saturating_mul(size_of::<T>()))
    }

    pub fn items<T: Pod>(&mut self) -> Result<impl ExactSizeIterator<Item = T> + use<'a, T>> {
        let bytes = self.slice_bytes::<T>()?;
        Ok(bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned))
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        self.slice_bytes::<u8>()
    }

    /// The part whose id comes next.
    pub fn stored(&mut self) -> Result<Spillable> {
        let id = self.varint()?;
        self.store.as_mut().ok_or_else(|| damaged("a stored part has no store"))?.take(id)
    }

    pub fn block(&mut self) -> Result<Block> {
        if self.byte()? == 0 {
            return Ok(Block::Memory(self.bytes()?.to_vec()));
        }
        match self.stored()? {
            Spillable::Block(block) => Ok(block),
            _ => Err(damaged("a run stands for a block")),
        }
    }

    pub fn text(&mut self) -> Result<&'a str> {
        str::from_utf8(self.bytes()?).map_err(|_| damaged("a text is not UTF-8"))
    }
}

/// One state per column of a table.
impl<S: State> State for Vec<S> {
    const SPILLS: bool = S::SPILLS;

    fn heap_bytes(&self) -> usize {
        self.capacity() * size_of::<S>() + self.iter().map(S::heap_bytes).sum::<usize>()
    }

    fn write(self, out: &mut Writer) -> Result<()> {
        out.varint(self.len() as u64);
        self.into_iter().try_for_each(|state| state.write(out))
    }

    fn read(&mut self, input: &mut Reader) -> Result<()> {
        (0..input.varint()? as usize).try_for_each(|index| {
            if index == self.len() {
                self.push(S::default());
            }
            self[index].read(input)
        })
    }

    fn seal(&mut self) -> Result<()> {
        self.iter_mut().try_for_each(S::seal)
    }
}
