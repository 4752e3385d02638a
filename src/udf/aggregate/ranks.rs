//! How (score, bad) rows, or stored states, get into the one-score aggregates' state.
//!
//! Rows take the cheapest way that they fit: an array of counts, a hash table of counts, or the
//! sorted tally.

use arrow::array::AsArray;
use arrow::buffer::BooleanBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int16Type, Int32Type, Int64Type};

use super::batch::Batch;
use super::collect::{Collector, grouped_rows, measured, tally_rows};
use super::features::by_group;
use crate::base::Result;
use crate::state::key::{Key, key_of};
use crate::state::observations::RowFormat;
use crate::state::tally::{Cell, Counter, DenseCounter, Ranks, Scatter};
use crate::udf::param::Role;

/// Smaller batches come from windows or tiny tables, where counting would not pay.
const COUNTED_BATCH: usize = 1024;

#[derive(Clone, Default)]
pub struct RankCollector {
    approximate: bool,
    /// The rows themselves are kept too, for errors under sampling weights.
    keeps_rows: bool,
    dense: DenseCounter,
    counter: Counter,
    /// The scores proved too many to count, or the memory too little.
    counter_retired: bool,
    scatter: Scatter,
}

impl RankCollector {
    pub fn new(approximate: bool, keeps_rows: bool) -> Self {
        Self { approximate, keeps_rows, ..Self::default() }
    }

    fn heap_bytes(&self) -> isize {
        (self.dense.heap_bytes() + self.counter.heap_bytes() + self.scatter.heap_bytes()) as isize
    }

    /// Counts the leading rows of one group's integer scores. Returns how many.
    fn count_integers(&mut self, batch: &Batch, bad: &BooleanBuffer) -> usize {
        let (scores, bads) = (&batch.columns[0], bad.set_indices());
        match scores.data_type() {
            DataType::Int16 => self.dense.count(scores.as_primitive::<Int16Type>().values(), bads),
            DataType::Int32 => self.dense.count(scores.as_primitive::<Int32Type>().values(), bads),
            DataType::Int64 => self.dense.count(scores.as_primitive::<Int64Type>().values(), bads),
            _ => 0,
        }
    }

    fn drain_counter(&mut self, states: &mut [Ranks]) -> Result<isize> {
        self.counter
            .drain()
            .map(|(group, key, counts)| states[group].tally.add_counts(key, counts))
            .sum()
    }

    fn collect_exactly(&mut self, batch: &Batch, states: &mut [Ranks]) -> Result<isize> {
        let bad = batch.classes()?;
        let counting =
            !self.counter_retired && batch.weights.is_none() && batch.rows >= COUNTED_BATCH;
        let mut done =
            if counting && batch.groups.is_none() { self.count_integers(batch, &bad) } else { 0 };
        if done == batch.rows {
            return Ok(0);
        }
        let (keys, mut grown) = (keys(batch)?, 0);
        if counting {
            done += match &batch.groups {
                None => self
                    .counter
                    .count(keys.iter().zip(&bad).skip(done).map(|(&key, bad)| (0, key, bad))),
                Some(groups) => self.counter.count(grouped_rows(groups, &keys, &bad, done)),
            };
            self.counter_retired = done < batch.rows;
            if self.counter_retired {
                grown += self.drain_counter(states)?;
            }
        }
        Ok(grown
            + match (&batch.groups, &batch.weights) {
                (Some(groups), None) if states.len() >= Scatter::FROM_GROUPS => {
                    self.scatter.add(grouped_rows(groups, &keys, &bad, done), states)?
                }
                _ => tally_rows(batch, (keys, &bad), done, states, |ranks| &mut ranks.tally)?,
            })
    }
}

fn keep_rows(batch: &Batch, states: &mut [Ranks]) -> Result<isize> {
    let (scores, bad, mut bytes) = (batch.numbers(0)?, batch.classes()?, Vec::new());
    measured(batch, states, |states| {
        by_group(batch, (0..batch.rows).collect(), |group, rows| {
            bytes.clear();
            for &row in rows {
                RowFormat::append(
                    &mut bytes,
                    &[scores[row]],
                    Some(batch.weight(row)),
                    bad.value(row),
                );
            }
            states[group].weighted_rows_mut().extend(RowFormat::width(1, true), &bytes)
        })
    })
}

fn keys(batch: &Batch) -> Result<Vec<Key>> {
    Ok(batch.numbers(0)?.iter().map(|&score| key_of(score)).collect())
}

impl Collector for RankCollector {
    type State = Ranks;

    fn collect(&mut self, batch: &Batch, states: &mut [Ranks]) -> Result<isize> {
        if batch.params()[0].role == Role::State {
            let stored = cast(&batch.columns[0], &DataType::BinaryView)?;
            return measured(batch, states, |states| {
                let mut stored = stored.as_binary_view().iter().flatten().enumerate();
                stored.try_for_each(|(row, bytes)| {
                    states[batch.group(row)].add_stored(bytes, self.approximate)
                })
            });
        }
        let kept = if self.keeps_rows { keep_rows(batch, states)? } else { 0 };
        if self.approximate {
            let (keys, bad) = (keys(batch)?, batch.classes()?);
            let grown = measured(batch, states, |states| {
                for (row, (&key, bad)) in keys.iter().zip(&bad).enumerate() {
                    let (weight, share) = (batch.weight(row), f64::from(bad));
                    states[batch.group(row)].sketch().add(Cell::new(
                        key,
                        weight * (1.0 - share),
                        weight * share,
                        false,
                    ));
                }
                Ok(())
            });
            return Ok(kept + grown?);
        }
        let before = self.heap_bytes();
        Ok(kept + self.collect_exactly(batch, states)? + self.heap_bytes() - before)
    }

    fn economise(&mut self) {
        self.counter_retired = true;
    }

    fn flush(&mut self, states: &mut [Ranks]) -> Result<isize> {
        let freed = self.heap_bytes();
        let dense = self
            .dense
            .drain()
            .map(|(score, counts)| states[0].tally.add_counts(key_of(score), counts));
        Ok(dense.sum::<Result<isize>>()?
            + self.drain_counter(states)?
            + self.scatter.finish(states)?
            - freed)
    }
}
