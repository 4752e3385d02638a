//! How checked rows get into each kind of state.

use arrow::array::AsArray;
use arrow::buffer::BooleanBuffer;
use arrow::compute::cast;
use arrow::datatypes::DataType;

use super::batch::Batch;
use crate::stats::categories::too_many_categories;
use crate::stats::error::invalid;
use crate::stats::factor::{Datum, Factor};
use crate::stats::table::{Table, UNEVEN_LISTS};
use crate::stats::tally::{Cell, Counter, Key, Ranks, Tally, key_of, key_or_missing};
use crate::stats::wire::State;
use crate::stats::{Result, Sum};
use crate::udf::columns::{FactorColumn, Lists, check_amounts};
use crate::udf::param::Role;

/// Adds rows to the states of their groups. Both methods return the change in heap bytes.
pub trait Collector: Clone + Send + Sync + 'static {
    type State: State;

    fn collect(&mut self, batch: &Batch, states: &mut [Self::State]) -> Result<isize>;

    /// Hands over any rows that the collector still holds.
    fn flush(&mut self, _states: &mut [Self::State]) -> Result<isize> {
        Ok(0)
    }
}

/// Runs `change`, and returns how much the states of the batch's groups grew.
fn measured<S: State>(
    batch: &Batch,
    states: &mut [S],
    change: impl FnOnce(&mut [S]) -> Result<()>,
) -> Result<isize> {
    let mut touched: Vec<usize> = match &batch.groups {
        Some(groups) if states.len() > groups.len() / 8 => groups.to_vec(),
        _ => (0..states.len()).collect(),
    };
    touched.sort_unstable();
    touched.dedup();
    let bytes = |states: &[S]| {
        touched.iter().map(|&group| states[group].heap_bytes() as isize).sum::<isize>()
    };
    let before = bytes(states);
    change(states)?;
    Ok(bytes(states) - before)
}

/// Adds the rows from `start` on to the tallies of their groups.
#[inline]
fn tally_rows<S>(
    batch: &Batch,
    (keys, bad): (&[Key], &BooleanBuffer),
    start: usize,
    states: &mut [S],
    tally: impl Fn(&mut S) -> &mut Tally,
) -> Result<isize> {
    let mut grown = 0;
    match (&batch.groups, &batch.weights) {
        (None, None) => {
            let (keys, bad) = (&keys[start..], bad.slice(start, keys.len() - start));
            let bads: Vec<Key> = bad.set_indices().map(|row| keys[row]).collect();
            let goods: Vec<Key> = (!&bad).set_indices().map(|row| keys[row]).collect();
            grown += tally(&mut states[0]).side(false).extend(&goods)?;
            grown += tally(&mut states[0]).side(true).extend(&bads)?;
        }
        (Some(groups), None) => {
            for row in start..keys.len() {
                grown += tally(&mut states[groups[row]]).side(bad.value(row)).push(keys[row])?;
            }
        }
        (_, Some(weights)) => {
            for row in start..keys.len() {
                let side = tally(&mut states[batch.group(row)]).side(bad.value(row));
                grown += side.push_weighted(keys[row], weights[row])?;
            }
        }
    }
    Ok(grown)
}

/// (score, bad) rows, or stored states.
#[derive(Clone, Default)]
pub struct RankCollector {
    approximate: bool,
    counter: Counter,
    /// The scores proved too many to count.
    counter_retired: bool,
}

impl RankCollector {
    pub fn new(approximate: bool) -> Self {
        Self { approximate, ..Self::default() }
    }

    /// Counts the leading rows that the counter has room for. Returns how many.
    fn count(&mut self, batch: &Batch, keys: &[Key], bad: &BooleanBuffer) -> usize {
        if self.counter_retired || batch.weights.is_some() || batch.rows < 1024 {
            return 0;
        }
        let rows = keys.iter().zip(bad);
        let taken = match &batch.groups {
            None => self.counter.count(rows.map(|(&key, bad)| (0, key, bad))),
            Some(groups) => self
                .counter
                .count(rows.zip(groups.iter()).map(|((&key, bad), &group)| (group, key, bad))),
        };
        self.counter_retired = taken < batch.rows;
        taken
    }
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
        let keys: Vec<Key> = batch.numbers(0)?.iter().map(|&score| key_of(score)).collect();
        let bad = batch.flags(1)?;
        if self.approximate {
            return measured(batch, states, |states| {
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
        }
        let before = self.counter.heap_bytes() as isize;
        let counted = self.count(batch, &keys, &bad);
        let mut grown = self.counter.heap_bytes() as isize - before;
        if self.counter_retired {
            grown += self.flush(states)?;
        }
        Ok(grown + tally_rows(batch, (&keys, &bad), counted, states, |ranks| &mut ranks.tally)?)
    }

    fn flush(&mut self, states: &mut [Ranks]) -> Result<isize> {
        let mut grown = -(self.counter.heap_bytes() as isize);
        for (group, key, counts) in self.counter.drain() {
            for (bad, count) in [false, true].into_iter().zip(counts).filter(|class| class.1 > 0.0)
            {
                grown += states[group].tally.side(bad).push_weighted(key, count)?;
            }
        }
        Ok(grown)
    }
}

/// Adds one factor's values, with a 0/1 target, to the state that `pick` finds in each group's.
fn collect_binary<S>(
    batch: &Batch,
    (column, bad): (&FactorColumn, &BooleanBuffer),
    states: &mut [S],
    pick: impl Fn(&mut S) -> &mut Factor,
) -> Result<()> {
    if let FactorColumn::Numbers(values) = column {
        let keys: Vec<Key> = values.iter().map(|&value| key_or_missing(value)).collect();
        return tally_rows(batch, (&keys, bad), 0, states, |state| &mut pick(state).tally)
            .map(drop);
    }
    for (row, bad) in bad.iter().enumerate() {
        let (weight, share) = (batch.weight(row), f64::from(bad));
        add_row(
            pick(&mut states[batch.group(row)]),
            column.datum(row),
            [weight * (1.0 - share), weight * share],
        )?;
    }
    Ok(())
}

#[inline]
fn add_row(factor: &mut Factor, datum: Datum, counts: [f64; 2]) -> Result<()> {
    let key = match datum {
        Datum::Category(name) => {
            factor.categories.add(name, counts.map(Sum::from));
            return Ok(());
        }
        Datum::Number(value) => key_of(value),
        Datum::Missing => key_or_missing(f64::NAN),
    };
    for (bad, count) in [(false, counts[0]), (true, counts[1])] {
        if count > 0.0 {
            factor.tally.side(bad).push_weighted(key, count)?;
        }
    }
    Ok(())
}

/// (factor, target) rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FactorCollector {
    Binary,
    Continuous,
    /// Continuous, and the target's own values are kept too.
    ContinuousWithTargets,
}

impl Collector for FactorCollector {
    type State = Factor;

    fn collect(&mut self, batch: &Batch, states: &mut [Factor]) -> Result<isize> {
        let column = FactorColumn::new(&batch.columns[0])?;
        let grown = measured(batch, states, |states| {
            if *self == Self::Binary {
                return collect_binary(batch, (&column, &batch.flags(1)?), states, |factor| factor);
            }
            let targets = batch.numbers(1)?;
            check_amounts(&targets, "target")?;
            for (row, &target) in targets.iter().enumerate() {
                let (factor, weight) = (&mut states[batch.group(row)], batch.weight(row));
                add_row(factor, column.datum(row), [weight, weight * target])?;
                if *self == Self::ContinuousWithTargets && target > 0.0 {
                    factor.targets.push_weighted(key_of(target), weight)?;
                }
            }
            Ok(())
        })?;
        let categorical = !matches!(column, FactorColumn::Numbers(_));
        if categorical && (0..batch.rows).any(|row| states[batch.group(row)].categories.overflowed)
        {
            invalid!("{} {}", batch.params()[0].name, too_many_categories());
        }
        Ok(grown)
    }
}

/// (struct, bad) rows, as a factor for each of the struct's fields at these positions.
#[derive(Clone)]
pub struct FieldsCollector(pub Vec<usize>);

impl Collector for FieldsCollector {
    type State = Vec<Factor>;

    fn collect(&mut self, batch: &Batch, states: &mut [Vec<Factor>]) -> Result<isize> {
        let (fields, bad) = (batch.columns[0].as_struct(), batch.flags(1)?);
        measured(batch, states, |states| {
            (0..batch.rows).for_each(|row| {
                states[batch.group(row)].resize_with(self.0.len(), Factor::default)
            });
            self.0.iter().enumerate().try_for_each(|(place, &field)| {
                let column = FactorColumn::new(fields.column(field))?;
                collect_binary(batch, (&column, &bad), states, |factors| &mut factors[place])
            })
        })
    }
}

/// Whole rows: each argument's columns in order, then the weight. Of a struct, the fields at
/// these positions are kept.
#[derive(Clone, Default)]
pub struct TableCollector(pub Vec<usize>);

/// A regression takes at most this many features.
pub const MOST_FEATURES: usize = 2000;

impl TableCollector {
    /// The batch's columns, and which rows have a complete list if there is one.
    fn columns(&self, batch: &Batch) -> Result<(Vec<FactorColumn>, Vec<usize>)> {
        let (mut columns, mut rows) = (Vec::new(), (0..batch.rows).collect::<Vec<_>>());
        for (index, (param, array)) in batch.params().iter().zip(&batch.columns).enumerate() {
            match param.role {
                Role::Fields => {
                    for &field in &self.0 {
                        columns.push(FactorColumn::new(array.as_struct().column(field))?);
                    }
                }
                Role::Numbers => {
                    let lists = Lists::new(array)?;
                    rows.retain(|&row| lists.get(row).is_some());
                    columns.extend(transpose(&lists, &rows, batch.rows)?);
                }
                Role::Flag => columns.push(FactorColumn::Numbers(
                    batch.flags(index)?.iter().map(f64::from).collect(),
                )),
                _ => columns.push(FactorColumn::Numbers(batch.numbers(index)?)),
            }
        }
        columns.push(FactorColumn::Numbers((0..batch.rows).map(|row| batch.weight(row)).collect()));
        Ok((columns, rows))
    }
}

fn transpose(lists: &Lists, rows: &[usize], length: usize) -> Result<Vec<FactorColumn>> {
    let Some(width) = rows.first().and_then(|&row| lists.get(row)).map(<[f64]>::len) else {
        return Ok(Vec::new());
    };
    if !(1..=MOST_FEATURES).contains(&width) {
        invalid!("the list takes 1 to {MOST_FEATURES} features, got {width}");
    }
    let mut columns = vec![vec![0.0; length]; width];
    for &row in rows {
        let items = lists.get(row).unwrap_or_default();
        if items.len() != width {
            invalid!("{UNEVEN_LISTS}, got {width} and {}", items.len());
        }
        if let Some(index) = items.iter().position(|item| item.is_infinite()) {
            invalid!("feature {} must be finite, got {}", index + 1, items[index]);
        }
        columns.iter_mut().zip(items).for_each(|(column, &item)| column[row] = item);
    }
    Ok(columns.into_iter().map(|column| FactorColumn::Numbers(column.into())).collect())
}

impl Collector for TableCollector {
    type State = Table;

    fn collect(&mut self, batch: &Batch, states: &mut [Table]) -> Result<isize> {
        let (columns, rows) = self.columns(batch)?;
        measured(batch, states, |states| {
            for &row in &rows {
                states[batch.group(row)].widen_to(columns.len())?;
            }
            for (index, column) in columns.iter().enumerate() {
                rows.iter().for_each(|&row| {
                    states[batch.group(row)].columns[index].push(column.datum(row))
                });
            }
            Ok(())
        })
    }
}
