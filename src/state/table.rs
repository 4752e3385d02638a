//! The state of the aggregates that need whole rows, such as a regression.

use std::borrow::Cow;

use foldhash::HashMap;

use super::categories::MOST_CATEGORIES;
use super::factor::Datum;
use super::outcomes::Outcomes;
use super::spill::Block;
use super::weights::{Weights, rescaled};
use super::wire::{Reader, State, Writer};
use crate::base::Result;
use crate::base::hash::mix;

/// A column grows by this many values at a time, so that it never moves and its size is known.
const CHUNK: usize = 1 << 15;

/// Numbers, or categories as their positions in `names`. NaN is a missing value.
#[derive(Default)]
pub struct Column {
    /// All the values once the table is sealed; until then, those after the chunks.
    pub values: Vec<f64>,
    chunks: Vec<Block>,
    chunked: usize,
    pub names: Vec<Box<str>>,
    positions: HashMap<Box<str>, usize>,
    text_bytes: usize,
    /// There were too many categories, and further ones count as missing.
    pub overflowed: bool,
}

impl Column {
    #[inline]
    pub fn push(&mut self, datum: Datum) {
        let value = match datum {
            Datum::Missing => f64::NAN,
            Datum::Number(value) => value + 0.0,
            Datum::Category(name) => self.position(name),
        };
        self.push_value(value);
    }

    #[inline]
    fn push_value(&mut self, value: f64) {
        if self.values.len() >= CHUNK {
            self.push_chunk(Block::Memory(bytemuck::cast_slice(&self.values).to_vec()));
            self.values = Vec::with_capacity(CHUNK);
        }
        self.values.push(value);
    }

    fn push_chunk(&mut self, chunk: Block) {
        self.chunked += chunk.len() / size_of::<f64>();
        self.chunks.push(chunk);
    }

    /// Joins the chunks and the values.
    fn join(&mut self) -> Result<()> {
        if !self.chunks.is_empty() {
            let mut values =
                Vec::with_capacity(std::mem::take(&mut self.chunked) + self.values.len());
            for chunk in std::mem::take(&mut self.chunks) {
                values.extend(floats(&chunk.bytes()?));
            }
            values.append(&mut self.values);
            self.values = values;
        }
        Ok(())
    }

    #[inline]
    pub fn datum(&self, row: usize) -> Datum<'_> {
        match Datum::number(self.values[row]) {
            Datum::Number(position) if !self.names.is_empty() => {
                Datum::Category(&self.names[position as usize])
            }
            datum => datum,
        }
    }

    fn position(&mut self, name: &str) -> f64 {
        if let Some(&position) = self.positions.get(name) {
            return position as f64;
        }
        if self.names.len() == MOST_CATEGORIES {
            self.overflowed = true;
            return f64::NAN;
        }
        self.positions.insert(name.into(), self.names.len());
        self.names.push(name.into());
        self.text_bytes += 2 * name.len();
        (self.names.len() - 1) as f64
    }

    /// A hash of each row's value that does not depend on the order in which categories came.
    fn hashes(&self) -> impl Iterator<Item = u64> {
        let of_name = |name: &str| name.bytes().fold(1, |hash, byte| mix(hash, byte.into()));
        let of_names: Vec<u64> = self.names.iter().map(|name| of_name(name)).collect();
        self.values.iter().map(move |&value| match of_names.get(value as usize) {
            _ if value.is_nan() || self.overflowed => 0,
            Some(&hash) => hash,
            None => value.to_bits(),
        })
    }
}

fn floats(bytes: &[u8]) -> impl Iterator<Item = f64> {
    bytes.as_chunks().0.iter().map(|&bytes| f64::from_ne_bytes(bytes))
}

impl State for Column {
    const SPILLS: bool = false;

    fn heap_bytes(&self) -> usize {
        // A chunk on disk counts too, since sealing reads it back.
        (self.chunked + self.values.capacity()) * 8
            + self.names.capacity() * 16
            + self.positions.capacity() * 29
            + self.text_bytes
    }

    fn write(self, out: &mut Writer) -> Result<()> {
        out.byte(self.overflowed.into());
        out.varint(self.names.len() as u64);
        self.names.iter().for_each(|name| out.slice(name.as_bytes()));
        out.slice(&self.values);
        out.varint(self.chunks.len() as u64);
        self.chunks.into_iter().try_for_each(|chunk| out.block(chunk))
    }

    fn read(&mut self, input: &mut Reader) -> Result<()> {
        self.overflowed |= input.byte()? != 0;
        let names = (0..input.varint()?).map(|_| Ok(self.position(input.text()?)));
        let positions: Vec<f64> = names.collect::<Result<_>>()?;
        let moved = |value: f64| {
            positions.get(value as usize).filter(|_| !value.is_nan()).map_or(value, |&new| new)
        };
        input.items()?.for_each(|value| self.push_value(moved(value)));
        for _ in 0..input.varint()? {
            let mut chunk = input.block()?;
            if !positions.is_empty() {
                let values = floats(&chunk.bytes()?).map(moved).collect::<Vec<_>>();
                chunk = Block::Memory(bytemuck::cast_slice(&values).to_vec());
            }
            self.push_chunk(chunk);
        }
        Ok(())
    }
}

/// Columns of equal length. The last holds the weights.
#[derive(Default)]
pub struct Table {
    pub columns: Vec<Column>,
}

impl Table {
    /// Gives a table without rows its columns.
    pub fn widen_to(&mut self, width: usize) {
        if self.columns.is_empty() {
            self.columns.resize_with(width, Column::default);
        }
    }

    /// The columns before the weights, and the weights. None without rows.
    pub fn split_weights(&self) -> Option<(&[Column], &[f64])> {
        self.columns.split_last().map(|(weights, columns)| (columns, weights.values.as_slice()))
    }

    /// Calls `read` with the features and the outcomes of a table that ends with a class and a
    /// weight. None without both classes.
    pub fn with_outcomes<T>(
        &self,
        weights: Weights,
        read: impl FnOnce(&[Column], Outcomes) -> Result<T>,
    ) -> Result<Option<T>> {
        let [features @ .., bad, weight] = &self.columns[..] else { return Ok(None) };
        let weight: Cow<[f64]> = match weights.scale() {
            1.0 => weight.values[..].into(),
            scale => weight.values.iter().map(|&weight| rescaled(weight, scale)).collect(),
        };
        let outcomes = Outcomes { bad: &bad.values, weight: &weight };
        outcomes.totals().map(|_| read(features, outcomes)).transpose()
    }
}

impl State for Table {
    const SPILLS: bool = false;

    fn heap_bytes(&self) -> usize {
        self.columns.heap_bytes()
    }

    fn write(self, out: &mut Writer) -> Result<()> {
        self.columns.write(out)
    }

    fn read(&mut self, input: &mut Reader) -> Result<()> {
        self.columns.read(input)
    }

    /// Orders the rows by a hash of their values, so that every sum over them is taken in the
    /// same order however they arrived.
    fn seal(&mut self) -> Result<()> {
        self.columns.iter_mut().try_for_each(Column::join)?;
        let rows = self.columns.first().map_or(0, |column| column.values.len());
        let mut order: Vec<(u64, usize)> = (0..rows).map(|row| (0, row)).collect();
        for column in &self.columns {
            order
                .iter_mut()
                .zip(column.hashes())
                .for_each(|((hash, _), value)| *hash = mix(*hash, value));
        }
        order.sort_unstable();
        for column in &mut self.columns {
            column.values = order.iter().map(|&(_, row)| column.values[row]).collect();
        }
        Ok(())
    }
}
