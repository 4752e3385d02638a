//! DeLong's standard error of the difference between two Ginis of the same loans.
//!
//! A row's placement is the share of the other class that it is ranked rightly against. It is
//! looked up among the bads' distinct scores, so the rows are never sorted.

use super::delong::gini_error;
use super::rank;
use crate::base::memory::MemoryBudget;
use crate::base::{Result, Sum};
use crate::state::observations::{Observation, PairedScores, RowFormat};
use crate::state::rows::BLOCK_ROWS;
use crate::state::tally::{Order, View};
use crate::state::weights::Weights;

/// The least memory that is worth working in.
const LEAST_BYTES: usize = 1 << 18;
/// Rows are looked up this many at a time, so that their cache misses overlap.
const LANES: usize = 64;

/// A score of the bads, with the placement of a good just below it and that of a bad at it.
#[derive(Clone, Copy)]
struct Entry {
    score: f64,
    good_below: f64,
    bad: f64,
}

/// The entries for a range of scores. The last only gives the placement of a good above the others.
struct Placements {
    entries: Vec<Entry>,
    /// The range lies above this, or starts at −infinity.
    after: Option<f64>,
    is_last: bool,
    /// The first entry in each of equal cells of the scores, from `origin` on.
    cells: Vec<u32>,
    origin: f64,
    density: f64,
}

impl Placements {
    const ENTRY_BYTES: usize = size_of::<Entry>() + size_of::<u32>();

    fn new(entries: Vec<Entry>, after: Option<f64>, is_last: bool) -> Self {
        let count = entries.len() - 1;
        let (origin, end) =
            (entries[count / 100].score, entries[count.saturating_sub(1 + count / 100)].score);
        let density =
            Some(count as f64 / (end - origin)).filter(|it| it.is_finite()).unwrap_or(0.0);
        let mut placements =
            Self { cells: vec![0; count + 2], entries, after, is_last, origin, density };
        for index in 0..count {
            let cell = placements.cell(placements.entries[index].score);
            placements.cells[cell + 1] += 1;
        }
        (1..count + 2).for_each(|cell| placements.cells[cell] += placements.cells[cell - 1]);
        placements
    }

    /// Calls `each` with the view's placements, in ranges of at most `most` entries.
    fn in_ranges(view: &View, most: usize, mut each: impl FnMut(Self) -> Result<()>) -> Result<()> {
        let (mut goods, mut bads) = (Sum::default(), Sum::default());
        let (mut entries, mut after, mut outcome) = (Vec::with_capacity(most + 1), None, Ok(()));
        let above =
            |bads: Sum| Entry { score: f64::NAN, good_below: bads.value() / view.bads, bad: 0.0 };
        view.steps(Order::Rising, |step| {
            if step.bads > 0.0 && outcome.is_ok() {
                if entries.len() == most {
                    let last = entries.last().map(|entry: &Entry| entry.score);
                    entries.push(above(bads));
                    outcome = each(Self::new(std::mem::take(&mut entries), after, false));
                    (after, entries) = (last, Vec::with_capacity(most + 1));
                }
                let bad = 1.0 - (goods.value() + step.goods / 2.0) / view.goods;
                entries.push(Entry { score: step.score, bad, ..above(bads) });
            }
            goods += step.goods;
            bads += step.bads;
        })?;
        entries.push(above(bads));
        outcome.and_then(|()| each(Self::new(entries, after, true)))
    }

    #[inline]
    fn cell(&self, score: f64) -> usize {
        (((score - self.origin) * self.density) as usize).min(self.cells.len() - 2)
    }

    /// Adds `sign` times its placement to the change of each row whose score is in the range.
    fn add_to<'a>(
        &self,
        changes: &mut [f64],
        sign: f64,
        mut rows: impl Iterator<Item = (f64, bool)> + 'a,
    ) {
        let count = self.entries.len() - 1;
        for changes in changes.chunks_mut(LANES) {
            let lanes: [_; LANES] = std::array::from_fn(|_| rows.next().unwrap_or_default());
            let spans = lanes
                .map(|(score, _)| self.cell(score))
                .map(|cell| [self.cells[cell], self.cells[cell + 1]]);
            let firsts = spans.map(|span| self.entries[span[0] as usize].score);
            for (lane, change) in changes.iter_mut().enumerate() {
                let ((score, bad), [start, end]) = (lanes[lane], spans[lane].map(|it| it as usize));
                let start = (start + usize::from(firsts[lane] < score)).min(end);
                let place =
                    start + self.entries[start..end].partition_point(|entry| entry.score < score);
                if self.after.is_some_and(|after| score <= after)
                    || (place == count && !self.is_last)
                {
                    continue;
                }
                let entry = &self.entries[place];
                *change += sign
                    * match (bad, entry.score == score) {
                        (true, _) => entry.bad,
                        (false, true) => {
                            entry.good_below.midpoint(self.entries[place + 1].good_below)
                        }
                        (false, false) => entry.good_below,
                    };
            }
        }
    }
}

/// The Gini of the first score less that of the second, with its standard error. None without
/// both classes.
pub fn difference(
    state: &PairedScores,
    weights: Weights,
    memory: &dyn MemoryBudget,
) -> Result<Option<(f64, Option<f64>)>> {
    let views = [
        state.tallies[0].view()?.scaled(weights.scale()),
        state.tallies[1].view()?.scaled(weights.scale()),
    ];
    if !views[0].has_both_classes() {
        return Ok(None);
    }
    let difference = rank::gini(&views[0], Order::Rising)? - rank::gini(&views[1], Order::Rising)?;
    let (rows, format) =
        (&state.rows, RowFormat::of(&state.rows, weights.rows().is_some(), weights.scale()));
    let look_up = |placements: &Placements, score: usize, block: &[u8], changes: &mut [f64]| {
        let rows = format.rows(block).map(|row| (row.number(score), row.bad));
        placements.add_to(changes, [1.0, -1.0][score], rows);
    };
    let squares_of = |block: &[u8], changes: &[f64]| {
        let mut squares = [Sum::default(); 2];
        for (Observation { bad, weight, .. }, change) in format.rows(block).zip(changes) {
            squares[usize::from(bad)] += weight * (change - difference / 2.0).powi(2);
        }
        squares
    };
    let mut squares = [Sum::default(); 2];
    let mut add =
        |more: [Sum; 2]| squares.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);

    let entries = state.tallies.each_ref().map(|tally| tally.entries(true));
    let wanted = (entries[0] + entries[1]) * Placements::ENTRY_BYTES;
    let bytes = memory.claim_up_to(wanted, LEAST_BYTES)?;
    if bytes == wanted && entries[0].max(entries[1]) < u32::MAX as usize {
        let mut both = Vec::new();
        for (view, entries) in views.iter().zip(entries) {
            Placements::in_ranges(view, entries, |placements| {
                both.push(placements);
                Ok(())
            })?;
        }
        let of_block = |block: &[u8]| {
            let mut changes = vec![0.0; format.rows(block).len()];
            (0..2).for_each(|score| look_up(&both[score], score, block, &mut changes));
            squares_of(block, &changes)
        };
        rows.scan(of_block, &mut add)?;
    } else {
        // Half the memory holds the changes of some blocks, and half a range of placements.
        let (most, step) = (
            (bytes / 2 / Placements::ENTRY_BYTES).min(1 << 30),
            (bytes / 2 / 8 / BLOCK_ROWS).max(1),
        );
        for start in (0..rows.blocks()).step_by(step) {
            let blocks = start..rows.blocks().min(start + step);
            let mut changes = vec![Vec::new(); blocks.len()];
            for (score, view) in views.iter().enumerate() {
                Placements::in_ranges(view, most, |placements| {
                    blocks.clone().zip(&mut changes).try_for_each(|(index, changes)| {
                        let block = rows.block(index)?;
                        changes.resize(format.rows(&block).len(), 0.0);
                        look_up(&placements, score, &block, changes);
                        Ok(())
                    })
                })?;
            }
            for (index, changes) in blocks.zip(&changes) {
                add(squares_of(&rows.block(index)?, changes));
            }
        }
    }
    Ok(Some((difference, gini_error(squares.map(Sum::value), [views[0].goods, views[0].bads]))))
}
