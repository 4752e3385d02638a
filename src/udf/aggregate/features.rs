//! How lists of features, and pairs of scores, get into their states.

use super::batch::Batch;
use super::collect::{Collector, measured, tally_rows};
use crate::base::Result;
use crate::base::error::invalid;
use crate::state::key::key_of;
use crate::state::moments::{Moments, UNEVEN_LISTS};
use crate::state::observations::{PairedScores, RowFormat};
use crate::state::rows::Rows;
use crate::udf::columns::Lists;

/// A regression takes at most this many features.
pub const MOST_FEATURES: usize = 2000;
/// Products are summed over this many rows at a time, which stay in the cache.
const CHUNK: usize = 512;

/// Calls `each` with every group's rows.
pub fn by_group(
    batch: &Batch,
    mut rows: Vec<usize>,
    mut each: impl FnMut(usize, &[usize]) -> Result<()>,
) -> Result<()> {
    if batch.groups.is_some() {
        rows.sort_by_key(|&row| batch.group(row));
    }
    let mut groups = rows.chunk_by(|&a, &b| batch.group(a) == batch.group(b));
    groups.try_for_each(|rows| each(batch.group(rows[0]), rows))
}

/// The first argument's lists, the rows in which they are complete, and their one length.
fn complete_lists(batch: &Batch) -> Result<(Lists, Vec<usize>, usize)> {
    let lists = Lists::new(&batch.columns[0])?;
    let (mut rows, mut width) = (Vec::with_capacity(batch.rows), None);
    for row in 0..batch.rows {
        let Some(items) = lists.get(row) else { continue };
        let width = *width.get_or_insert(items.len());
        if !(1..=MOST_FEATURES).contains(&width) {
            invalid!("the list takes 1 to {MOST_FEATURES} features, got {width}");
        } else if items.len() != width {
            invalid!("{UNEVEN_LISTS}, got {width} and {}", items.len());
        } else if let Some(index) = items.iter().position(|item| item.is_infinite()) {
            invalid!("feature {} must be finite, got {}", index + 1, items[index]);
        }
        rows.push(row);
    }
    Ok((lists, rows, width.unwrap_or(0)))
}

/// (features) rows.
#[derive(Clone)]
pub struct MomentCollector;

impl Collector for MomentCollector {
    type State = Moments;

    fn collect(&mut self, batch: &Batch, states: &mut [Moments]) -> Result<isize> {
        let (lists, rows, width) = complete_lists(batch)?;
        let columns = |rows: &[usize]| {
            let items: Vec<_> = rows.iter().flat_map(|&row| lists.get(row)).collect();
            let features = (0..width).map(|index| items.iter().map(|items| items[index]).collect());
            let weights: Vec<f64> = rows.iter().map(|&row| batch.weight(row)).collect();
            [weights].into_iter().chain(features).collect::<Vec<_>>()
        };
        measured(batch, states, |states| {
            by_group(batch, rows, |group, rows| {
                rows.chunks(CHUNK).try_for_each(|rows| states[group].add(&columns(rows)))
            })
        })
    }
}

/// (features, bad) rows.
#[derive(Clone)]
pub struct FeatureCollector;

impl Collector for FeatureCollector {
    type State = Rows;

    fn collect(&mut self, batch: &Batch, states: &mut [Rows]) -> Result<isize> {
        let ((lists, rows, count), bad) = (complete_lists(batch)?, batch.flags(1)?);
        let (width, mut bytes) = (RowFormat::width(count, batch.weights.is_some()), Vec::new());
        measured(batch, states, |states| {
            by_group(batch, rows, |group, rows| {
                bytes.clear();
                for &row in rows {
                    let weight = batch.weights.as_ref().map(|weights| weights[row]);
                    RowFormat::append(
                        &mut bytes,
                        lists.get(row).unwrap_or_default(),
                        weight,
                        bad.value(row),
                    );
                }
                states[group].extend(width, &bytes)
            })
        })
    }
}

/// (score, score, bad) rows.
#[derive(Clone)]
pub struct PairCollector;

impl Collector for PairCollector {
    type State = PairedScores;

    fn collect(&mut self, batch: &Batch, states: &mut [PairedScores]) -> Result<isize> {
        let (scores, bad) = ([batch.numbers(0)?, batch.numbers(1)?], batch.flags(2)?);
        let width = RowFormat::width(2, batch.weights.is_some());
        let mut bytes = Vec::with_capacity(batch.rows * width);
        measured(batch, states, |states| {
            for (index, scores) in scores.iter().enumerate() {
                let keys: Vec<_> = scores.iter().map(|&score| key_of(score)).collect();
                tally_rows(batch, (keys, &bad), 0, states, |state| &mut state.tallies[index])?;
            }
            by_group(batch, (0..batch.rows).collect(), |group, rows| {
                bytes.clear();
                for &row in rows {
                    let weight = batch.weights.as_ref().map(|weights| weights[row]);
                    RowFormat::append(
                        &mut bytes,
                        &[scores[0][row], scores[1][row]],
                        weight,
                        bad.value(row),
                    );
                }
                states[group].rows.extend(width, &bytes)
            })
        })
    }
}
