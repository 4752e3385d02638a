//! How rows of two numbers get into their states.

use std::sync::Arc;

use arrow::buffer::ScalarBuffer;
use foldhash::HashMap;

use super::batch::Batch;
use super::collect::{Collector, measured};
use crate::base::{Result, Sum};
use crate::state::key::{Key, key_of};
use crate::state::pairs::{Pair, PairRows};
use crate::state::power_sums::PowerSums;

/// The counts are handed over when there are this many.
const MOST_COUNTS: usize = 100_000;
/// Counting goes on after that only if they stood for this many rows each.
const WORTHWHILE_REPEATS: usize = 2;

type Columns = Arc<dyn Fn(&Batch) -> Result<[ScalarBuffer<f64>; 2]> + Send + Sync>;

/// Counts each group's pairs while they repeat, as grades do, and else keeps them row by row.
#[derive(Clone)]
pub struct PairCounter {
    columns: Columns,
    counts: HashMap<(usize, Key, Key), Sum>,
    counted_rows: usize,
    /// The pairs proved too many to count, or the memory too little.
    retired: bool,
}

impl PairCounter {
    /// `columns` gives the two numbers of a batch's rows.
    pub fn new(
        columns: impl Fn(&Batch) -> Result<[ScalarBuffer<f64>; 2]> + Send + Sync + 'static,
    ) -> Self {
        Self {
            columns: Arc::new(columns),
            counts: HashMap::default(),
            counted_rows: 0,
            retired: false,
        }
    }

    fn heap_bytes(&self) -> isize {
        // A table fills seven eighths of its slots, and has a byte of control for each.
        (self.counts.capacity() * 8 / 7 * (size_of::<((usize, Key, Key), Sum)>() + 1)) as isize
    }
}

impl Collector for PairCounter {
    type State = PairRows;

    fn collect(&mut self, batch: &Batch, states: &mut [PairRows]) -> Result<isize> {
        let [firsts, seconds] = (self.columns)(batch)?;
        let rows = firsts.iter().zip(seconds.iter()).enumerate().map(|(row, (&first, &second))| {
            (
                batch.group(row),
                Pair { keys: [key_of(first), key_of(second)], weight: batch.weight(row) },
            )
        });
        if self.retired {
            return rows.map(|(group, pair)| states[group].push(pair)).sum();
        }
        let before = self.heap_bytes();
        for (group, Pair { keys, weight }) in rows {
            *self.counts.entry((group, keys[0], keys[1])).or_default() += weight;
        }
        self.counted_rows += batch.rows;
        let grown = self.heap_bytes() - before;
        if self.counts.len() < MOST_COUNTS {
            return Ok(grown);
        }
        self.retired = self.counted_rows < WORTHWHILE_REPEATS * self.counts.len();
        Ok(grown + self.flush(states)?)
    }

    fn economise(&mut self) {
        self.retired = true;
    }

    fn flush(&mut self, states: &mut [PairRows]) -> Result<isize> {
        let mut grown = -self.heap_bytes();
        self.counted_rows = 0;
        for ((group, first, second), rows) in std::mem::take(&mut self.counts) {
            grown += states[group].push(Pair { keys: [first, second], weight: rows.value() })?;
        }
        Ok(grown)
    }
}

/// The second argument less the first.
#[derive(Clone)]
pub struct DifferenceCollector;

impl Collector for DifferenceCollector {
    type State = PowerSums;

    fn collect(&mut self, batch: &Batch, states: &mut [PowerSums]) -> Result<isize> {
        let (firsts, seconds) = (batch.numbers(0)?, batch.numbers(1)?);
        measured(batch, states, |states| {
            for (row, (first, second)) in firsts.iter().zip(seconds.iter()).enumerate() {
                states[batch.group(row)].add(second - first, batch.weight(row));
            }
            Ok(())
        })
    }
}
