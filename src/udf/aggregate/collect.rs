//! How checked rows get into each kind of state.

use arrow::array::AsArray;
use arrow::buffer::BooleanBuffer;

use super::batch::Batch;
use crate::base::error::invalid;
use crate::base::{Result, Sum};
use crate::state::categories::too_many_categories;
use crate::state::factor::{Datum, Factor};
use crate::state::key::{Key, key_of, key_or_missing};
use crate::state::table::Table;
use crate::state::tally::Tally;
use crate::state::target_moments::WithTargets;
use crate::state::wire::State;
use crate::stats::target::Target;
use crate::udf::columns::{FactorColumn, check_amounts};
use crate::udf::dictionary::Dictionary;
use crate::udf::param::Role;

/// Adds rows to the states of their groups. Both methods return the change in heap bytes.
pub trait Collector: Clone + Send + Sync + 'static {
    type State: State;

    fn collect(&mut self, batch: &Batch, states: &mut [Self::State]) -> Result<isize>;

    /// Memory is short: from now on, hold as little as possible.
    fn economise(&mut self) {}

    /// Hands over any rows that the collector still holds.
    fn flush(&mut self, _states: &mut [Self::State]) -> Result<isize> {
        Ok(0)
    }
}

/// Runs `change`, and returns how much the states of the batch's groups grew.
pub fn measured<S: State>(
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

/// The rows from `start` on, as (group, key, is bad).
#[inline]
pub fn grouped_rows<'a>(
    groups: &'a [usize],
    keys: &'a [Key],
    bad: &'a BooleanBuffer,
    start: usize,
) -> impl Iterator<Item = (usize, Key, bool)> + 'a {
    let (bits, offset) = (bad.values(), bad.offset() + start);
    let rows = groups[start..].iter().zip(&keys[start..]).zip(offset..);
    rows.map(move |((&group, &key), bit)| (group, key, bits[bit / 8] >> (bit % 8) & 1 == 1))
}

/// Adds the rows from `start` on to the tallies of their groups.
#[inline]
pub fn tally_rows<S>(
    batch: &Batch,
    (mut keys, bad): (Vec<Key>, &BooleanBuffer),
    start: usize,
    states: &mut [S],
    tally: impl Fn(&mut S) -> &mut Tally,
) -> Result<isize> {
    let mut grown = 0;
    match (&batch.groups, &batch.weights) {
        (None, None) => {
            // The rows' order is of no account, so only the bads are moved, and the goods remain.
            let bad_rows: Vec<usize> = bad.slice(start, keys.len() - start).set_indices().collect();
            let bads: Vec<Key> =
                bad_rows.into_iter().rev().map(|row| keys.swap_remove(start + row)).collect();
            grown += tally(&mut states[0]).class(false).extend(&keys[start..])?;
            grown += tally(&mut states[0]).class(true).extend(&bads)?;
        }
        (Some(groups), None) => {
            for (group, key, bad) in grouped_rows(groups, &keys, bad, start) {
                grown += tally(&mut states[group]).class(bad).push(key)?;
            }
        }
        (_, Some(weights)) => {
            for row in start..keys.len() {
                let side = tally(&mut states[batch.group(row)]).class(bad.value(row));
                grown += side.push_weighted(keys[row], weights[row])?;
            }
        }
    }
    Ok(grown)
}

/// The goods and bads at each of `count` places.
#[inline]
fn count_places(
    count: usize,
    place: impl Fn(usize) -> usize,
    bad: &BooleanBuffer,
) -> Vec<[f64; 2]> {
    let mut counts = vec![[0u64; 2]; count];
    (0..bad.len()).for_each(|row| counts[place(row)][0] += 1);
    bad.set_indices().for_each(|row| counts[place(row)][1] += 1);
    counts.into_iter().map(|[rows, bads]| [(rows - bads) as f64, bads as f64]).collect()
}

/// The lowest value, and the goods and bads from there on, if all are whole and close together.
fn count_whole_numbers(values: &[f64], bad: &BooleanBuffer) -> Option<(f64, Vec<[f64; 2]>)> {
    /// Adding this rounds a number of moderate size to a whole one, which then stands in the low bits of the sum.
    const ROUNDER: f64 = (3u64 << 51) as f64;
    let low_bits = |value: f64| (value + ROUNDER).to_bits() as i32;
    let is_whole = |value: f64| f64::from(low_bits(value)) == value;
    // A column of fractions is told from its first value. The other loops have no exit, so they are vectorised.
    if !is_whole(*values.first()?) || !values.iter().fold(true, |all, &value| all & is_whole(value))
    {
        return None;
    }
    let (lowest, highest) = values
        .iter()
        .map(|&value| low_bits(value))
        .fold((i32::MAX, i32::MIN), |(lowest, highest), whole| {
            (lowest.min(whole), highest.max(whole))
        });
    let span = highest.abs_diff(lowest) as usize;
    let place = |row: usize| low_bits(values[row]).wrapping_sub(lowest) as usize;
    (span < values.len() / 8).then(|| (lowest.into(), count_places(span + 1, place, bad)))
}

/// Adds one factor's values, with a 0/1 target, to the state that `pick` finds in each group's.
fn collect_binary<S>(
    batch: &Batch,
    (column, bad): (&FactorColumn, &BooleanBuffer),
    states: &mut [S],
    pick: impl Fn(&mut S) -> &mut Factor,
) -> Result<()> {
    let is_plain = batch.groups.is_none() && batch.weights.is_none();
    if let FactorColumn::Numbers(values) = column {
        if is_plain && let Some((lowest, counts)) = count_whole_numbers(values, bad) {
            let tally = &mut pick(&mut states[0]).tally;
            return counts.into_iter().enumerate().try_for_each(|(place, counts)| {
                tally.add_counts(key_of(lowest + place as f64), counts).map(drop)
            });
        }
        let keys: Vec<Key> = values.iter().map(|&value| key_or_missing(value)).collect();
        return tally_rows(batch, (keys, bad), 0, states, |state| &mut pick(state).tally).map(drop);
    }
    if is_plain && let Some(Dictionary { names, places }) = column.dictionary() {
        let counts = count_places(names.len(), |row| places[row] as usize, bad);
        for (name, counts) in names.into_iter().zip(counts).filter(|it| it.1 != [0.0; 2]) {
            add_row(pick(&mut states[0]), name.map_or(Datum::Missing, Datum::Category), counts)?;
        }
        return Ok(());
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
    factor.tally.add_counts(key, counts).map(drop)
}

#[inline]
fn add_with_target(factor: &mut Factor, datum: Datum, target: f64, weight: f64) -> Result<()> {
    match datum {
        Datum::Number(value) if weight == 1.0 && target != 0.0 && target != 1.0 => {
            factor.pairs.push(key_of(value), target, &mut factor.tally)
        }
        datum => add_row(factor, datum, [weight, weight * target]),
    }
}

/// (factor, target) rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FactorCollector {
    Binary,
    Continuous,
    /// Continuous, and the target's own values are kept too.
    ContinuousWithTargets,
}

impl FactorCollector {
    /// Numbers with a continuous target, in one group and without weights.
    fn collect_plain(self, values: &[f64], targets: &[f64], factor: &mut Factor) -> Result<()> {
        let Factor { tally, pairs, .. } = factor;
        for (&value, &target) in values.iter().zip(targets) {
            if target == 0.0 || target == 1.0 || value.is_nan() {
                tally.add_counts(key_or_missing(value), [1.0, target])?;
            } else {
                pairs.push(key_of(value), target, tally)?;
            }
        }
        if self == Self::ContinuousWithTargets {
            let mut keys = Vec::with_capacity(targets.len());
            keys.extend(
                targets.iter().filter(|&&target| target > 0.0).map(|&target| key_of(target)),
            );
            factor.targets.extend(&keys)?;
        }
        Ok(())
    }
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
            if let (FactorColumn::Numbers(values), None, None) =
                (&column, &batch.groups, &batch.weights)
            {
                return self.collect_plain(values, &targets, &mut states[0]);
            }
            for (row, &target) in targets.iter().enumerate() {
                let (factor, weight) = (&mut states[batch.group(row)], batch.weight(row));
                add_with_target(factor, column.datum(row), target, weight)?;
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
            for &group in batch.groups_met() {
                states[group].resize_with(self.0.len(), Factor::default);
            }
            self.0.iter().enumerate().try_for_each(|(place, &field)| {
                let column = FactorColumn::new(fields.column(field))?;
                collect_binary(batch, (&column, &bad), states, |factors| &mut factors[place])
            })
        })
    }
}

/// The same with a fraction or an amount. Each factor's "goods" are all the rows, and its "bads" the target's sum.
#[derive(Clone)]
pub struct TargetFieldsCollector(pub Vec<usize>, pub Target);

impl Collector for TargetFieldsCollector {
    type State = WithTargets<Vec<Factor>>;

    fn collect(&mut self, batch: &Batch, states: &mut [Self::State]) -> Result<isize> {
        let (fields, targets) = (batch.columns[0].as_struct(), batch.targets(self.1)?);
        measured(batch, states, |states| {
            for (row, &target) in targets.iter().enumerate() {
                let state = &mut states[batch.group(row)];
                state.state.resize_with(self.0.len(), Factor::default);
                state.add_target(target, batch.weight(row))?;
            }
            self.0.iter().enumerate().try_for_each(|(place, &field)| {
                let column = FactorColumn::new(fields.column(field))?;
                targets.iter().enumerate().try_for_each(|(row, &target)| {
                    let factor = &mut states[batch.group(row)].state[place];
                    add_with_target(factor, column.datum(row), target, batch.weight(row))
                })
            })
        })
    }
}

/// Whole rows: each argument's columns in order, then the weight. Of a struct, the fields at
/// these positions are kept.
#[derive(Clone, Default)]
pub struct TableCollector(pub Vec<usize>);

impl TableCollector {
    fn columns(&self, batch: &Batch) -> Result<Vec<FactorColumn>> {
        let mut columns = Vec::new();
        for (index, (param, array)) in batch.params().iter().zip(&batch.columns).enumerate() {
            match param.role {
                Role::Fields => {
                    for &field in &self.0 {
                        columns.push(FactorColumn::new(array.as_struct().column(field))?);
                    }
                }
                Role::Flag => columns.push(FactorColumn::Numbers(
                    batch.flags(index)?.iter().map(f64::from).collect(),
                )),
                _ => columns.push(FactorColumn::Numbers(batch.numbers(index)?)),
            }
        }
        columns.push(FactorColumn::Numbers((0..batch.rows).map(|row| batch.weight(row)).collect()));
        Ok(columns)
    }
}

impl Collector for TableCollector {
    type State = Table;

    fn collect(&mut self, batch: &Batch, states: &mut [Table]) -> Result<isize> {
        let columns = self.columns(batch)?;
        measured(batch, states, |states| {
            for &group in batch.groups_met() {
                states[group].widen_to(columns.len());
            }
            for (index, column) in columns.iter().enumerate() {
                (0..batch.rows).for_each(|row| {
                    states[batch.group(row)].columns[index].push(column.datum(row))
                });
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_numbers_that_lie_close_together_are_counted_in_place() {
        let counted = |usual: f64, last: f64| {
            let values: Vec<f64> = [usual; 31].into_iter().chain([last]).collect();
            count_whole_numbers(&values, &BooleanBuffer::collect_bool(32, |row| row == 31))
        };
        assert_eq!(counted(-2.0, -0.0), Some((-2.0, vec![[31.0, 0.0], [0.0; 2], [0.0, 1.0]])));
        // The last two of these would be 1 if they were cut to 32 bits.
        for last in [
            1.5,
            1.0 + f64::EPSILON,
            100.0,
            f64::NAN,
            f64::INFINITY,
            4_294_967_297.0,
            -4_294_967_295.0,
        ] {
            assert_eq!(counted(1.0, last), None, "{last}");
        }
        assert_eq!(counted(i32::MIN.into(), i32::MAX.into()), None);
    }
}
