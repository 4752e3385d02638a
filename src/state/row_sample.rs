//! A sample of rows that does not depend on their order: those with the lowest hashes.

use bytemuck::Pod;
use foldhash::HashMap;

use super::wire::{Reader, Writer};
use crate::base::{Result, Sum};

/// Equal rows, which are sampled together.
pub struct Sampled<T> {
    pub values: Box<[T]>,
    pub weight: Sum,
    pub rows: f64,
}

pub struct RowSample<T> {
    by_hash: HashMap<u64, Sampled<T>>,
    /// Rows with a higher hash can no longer be in the sample.
    limit: u64,
    width: usize,
}

impl<T> Default for RowSample<T> {
    fn default() -> Self {
        Self { by_hash: HashMap::default(), limit: u64::MAX, width: 0 }
    }
}

impl<T: Pod> RowSample<T> {
    pub fn limit(&self) -> u64 {
        self.limit
    }

    /// Offers a row to a sample of `size` distinct rows.
    #[inline]
    pub fn add(&mut self, size: usize, hash: u64, weight: f64, values: impl FnOnce() -> Box<[T]>) {
        if hash <= self.limit {
            self.merge(hash, weight.into(), 1.0, values);
            if self.by_hash.len() >= size + size / 2 {
                self.trim(size);
            }
        }
    }

    fn merge(&mut self, hash: u64, weight: Sum, rows: f64, values: impl FnOnce() -> Box<[T]>) {
        let new = || Sampled { values: values(), weight: Sum::default(), rows: 0.0 };
        let sampled = self.by_hash.entry(hash).or_insert_with(new);
        sampled.weight += weight;
        sampled.rows += rows;
        self.width = sampled.values.len();
    }

    fn trim(&mut self, size: usize) {
        let mut hashes: Vec<u64> = self.by_hash.keys().copied().collect();
        let limit = *hashes.select_nth_unstable(size - 1).1;
        self.by_hash.retain(|&hash, _| hash <= limit);
        self.limit = limit;
    }

    /// The sample, by rising hash. Any start of it is a smaller sample.
    pub fn lowest(&self, size: usize) -> Vec<(u64, &Sampled<T>)> {
        let mut rows: Vec<_> = self.by_hash.iter().map(|(&hash, row)| (hash, row)).collect();
        rows.sort_unstable_by_key(|row| row.0);
        rows.truncate(size);
        rows
    }

    pub fn heap_bytes(&self) -> usize {
        self.by_hash.capacity() * (size_of::<(u64, Sampled<T>)>() + 1) * 8 / 7
            + self.by_hash.len() * self.width * size_of::<T>()
    }

    pub fn write(self, size: usize, out: &mut Writer) {
        let rows = self.lowest(size);
        out.varint(rows.len() as u64);
        for (hash, row) in rows {
            out.varint(hash);
            out.sum(row.weight);
            out.float(row.rows);
            out.slice(&row.values);
        }
    }

    /// Merges in what [`Self::write`] wrote.
    pub fn read(&mut self, size: usize, input: &mut Reader) -> Result<()> {
        for _ in 0..input.varint()? {
            let (hash, weight, rows) = (input.varint()?, input.sum()?, input.float()?);
            let values = input.items()?;
            if hash <= self.limit {
                self.merge(hash, weight, rows, || values.collect());
            }
        }
        if self.by_hash.len() > size.max(1) {
            self.trim(size.max(1));
        }
        Ok(())
    }
}
