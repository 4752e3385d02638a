//! The state of the aggregates that need whole rows, such as a regression.

use std::borrow::Cow;

use foldhash::HashMap;

use super::categories::MOST_CATEGORIES;
use super::factor::Datum;
use super::outcomes::Outcomes;
use super::weights::{Weights, rescaled};
use super::wire::{Reader, State, Writer};
use crate::base::Result;
use crate::base::error::invalid;
use crate::base::hash::mix;

/// Numbers, or categories as their positions in `names`. NaN is a missing value.
#[derive(Default)]
pub struct Column {
    pub values: Vec<f64>,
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
        self.values.push(value);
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

impl State for Column {
    const SPILLS: bool = false;

    fn heap_bytes(&self) -> usize {
        self.values.capacity() * 8
            + self.names.capacity() * 16
            + self.positions.capacity() * 29
            + self.text_bytes
    }

    fn write(self, out: &mut Writer) -> Result<()> {
        out.byte(self.overflowed.into());
        out.varint(self.names.len() as u64);
        self.names.iter().for_each(|name| out.slice(name.as_bytes()));
        out.slice(&self.values);
        Ok(())
    }

    fn read(&mut self, input: &mut Reader) -> Result<()> {
        self.overflowed |= input.byte()? != 0;
        let names = (0..input.varint()?).map(|_| Ok(self.position(input.text()?)));
        let positions: Vec<f64> = names.collect::<Result<_>>()?;
        let moved = |value: f64| {
            positions.get(value as usize).filter(|_| !value.is_nan()).map_or(value, |&new| new)
        };
        self.values.extend(input.items()?.map(moved));
        Ok(())
    }
}

/// Columns of equal length. The last holds the weights.
#[derive(Default)]
pub struct Table {
    pub columns: Vec<Column>,
}

pub const UNEVEN_LISTS: &str = "every row's list of features must have the same length";

impl Table {
    /// Gives a table without rows its columns, and refuses another width after that.
    pub fn widen_to(&mut self, width: usize) -> Result<()> {
        if self.columns.is_empty() {
            self.columns.resize_with(width, Column::default);
        } else if self.columns.len() != width {
            invalid!("{UNEVEN_LISTS}");
        }
        Ok(())
    }

    pub fn rows(&self) -> usize {
        self.columns.first().map_or(0, |column| column.values.len())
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
        out.bytes.reserve(self.columns.len() * (self.rows() * 8 + 16) + 16);
        self.columns.write(out)
    }

    fn read(&mut self, input: &mut Reader) -> Result<()> {
        let width = input.varint()? as usize;
        if width > 0 {
            self.widen_to(width)?;
            self.columns.iter_mut().try_for_each(|column| column.read(input))?;
        }
        Ok(())
    }

    /// Orders the rows by a hash of their values, so that every sum over them is taken in the
    /// same order however they arrived.
    fn seal(&mut self) -> Result<()> {
        let mut order: Vec<(u64, usize)> = (0..self.rows()).map(|row| (0, row)).collect();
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
