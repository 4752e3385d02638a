//! Comparing each pair of a strip with all the pairs that there are.

use bytemuck::{Pod, Zeroable};

use super::strips::Strip;
use super::tree::SignedTree;
use crate::base::{Result, Sum, unit_scale};
use crate::state::key::{Entry, Key};
use crate::state::pairs::{Pair, PairRows};
use crate::state::tally::{drain_sorted, sort};

/// A cell, its copy in a sort, and its share of the tree.
pub const BYTES_PER_PAIR: usize = 64;
/// The tree's nodes are fetched for this many cells at a time.
const LANES: usize = 64;

/// Weights as whole numbers that total below 2⁶⁰. Whole weights stay exact.
#[derive(Clone, Copy)]
pub struct Units(f64);

impl Units {
    const PER_TOTAL: f64 = (1u64 << 59) as f64;

    pub fn new(total: f64) -> Self {
        // `unit_scale` stops short of the very largest totals.
        let unit = unit_scale(total);
        Self(unit * unit_scale(total * unit).min(1.0))
    }

    #[inline]
    fn of(self, weight: f64) -> i64 {
        (weight * self.0 * Self::PER_TOTAL + 0.5) as i64
    }

    /// The square root of the units in a row, where a weight of 1 counts for `scale` rows.
    pub fn root_per_row(self, scale: f64) -> f64 {
        (self.0 / scale).sqrt() * Self::PER_TOTAL.sqrt()
    }
}

/// A pair, ordered by one of its numbers.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Cell {
    key: Key,
    other: u64,
    weight: i64,
}

impl Entry for Cell {
    #[inline]
    fn key(&self) -> Key {
        self.key
    }

    fn total(cells: &[Self]) -> Sum {
        Sum::from(weight_of(cells) as f64)
    }
}

#[inline]
fn weight_of(cells: &[Cell]) -> i64 {
    cells.iter().map(|cell| cell.weight).sum()
}

/// What a [`Cell`] becomes, in place.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Compared {
    /// The weight that is concordant with the pair, less that which is discordant.
    pub balance: i64,
    /// The weight with another estimate.
    pub untied: i64,
    pub weight: i64,
}

/// The pairs with an estimate that `wanted` accepts, keyed by their realised values.
fn cells(pairs: Vec<Pair>, units: Units, wanted: impl Fn(&Key) -> bool) -> Vec<Cell> {
    let cell =
        |Pair { keys, weight }| Cell { key: keys[1], other: keys[0], weight: units.of(weight) };
    pairs.into_iter().filter(|pair| wanted(&pair.keys[0])).map(cell).collect()
}

/// The strip's cells, by rising realised value.
fn load(pairs: &PairRows, strip: &Strip, units: Units) -> Result<Vec<Cell>> {
    let (mut loaded, mut seen) = (Vec::with_capacity(strip.places.len()), 0);
    pairs.scan(
        |pairs| cells(pairs, units, |estimate| strip.estimates.contains(estimate)),
        |found| {
            let within = |place: usize| place.saturating_sub(seen).min(found.len());
            loaded.extend_from_slice(&found[within(strip.places.start)..within(strip.places.end)]);
            seen += found.len();
        },
    )?;
    Ok(drain_sorted(&mut loaded))
}

/// Notes in `steps`, the differences between neighbouring ranks, a weight that counts against the
/// ranks below `tied` and for those above.
#[inline]
fn note(steps: &mut [i64], tied: [usize; 2], weight: i64) {
    steps[0] -= weight;
    tied.into_iter().for_each(|rank| steps[rank] += weight);
}

/// Notes the pairs with estimates below the strip's, and negated those above. Returns their weight.
fn note_others(
    pairs: &PairRows,
    strip: &Strip,
    units: Units,
    values: &[Key],
    steps: &mut [i64],
) -> Result<i64> {
    let ranked = |pairs| {
        let mut others = cells(pairs, units, |estimate| !strip.estimates.contains(estimate));
        // Neighbouring searches then share most of their path.
        sort(&mut others);
        let rank = |cell: Cell| {
            let below = values.partition_point(|&value| value < cell.key);
            let tied = [below, below + usize::from(values.get(below) == Some(&cell.key))];
            (tied, if cell.other < *strip.estimates.start() { cell.weight } else { -cell.weight })
        };
        others.into_iter().map(rank).collect::<Vec<_>>()
    };
    let mut total = 0;
    pairs.scan(ranked, |others| {
        for (tied, weight) in others {
            note(steps, tied, weight);
            total += weight.abs();
        }
    })?;
    Ok(total)
}

/// Each of the strip's pairs against all the pairs.
pub fn compare(pairs: &PairRows, strip: &Strip, units: Units) -> Result<Vec<Compared>> {
    let mut cells = load(pairs, strip, units)?;
    let same_key = |a: &Cell, b: &Cell| a.key == b.key;
    let ranks = cells.chunk_by(same_key).count();
    let (mut tree, mut total) = (SignedTree::new(ranks + 1), weight_of(&cells));
    let steps = tree.offsets();
    if !strip.has_all_estimates() {
        let values: Vec<_> = cells.chunk_by(same_key).map(|tied| tied[0].key).collect();
        total += note_others(pairs, strip, units, &values, steps)?;
    }
    // The strip's own pairs all start out as above the sweep.
    for (rank, tied) in cells.chunk_by_mut(same_key).enumerate() {
        note(steps, [rank, rank + 1], -weight_of(tied));
        tied.iter_mut().for_each(|cell| (cell.key, cell.other) = (cell.other, rank as u64));
    }
    (1..ranks).for_each(|rank| steps[rank] += steps[rank - 1]);
    cells = drain_sorted(&mut cells);
    sweep(&mut cells, tree, total);
    Ok(bytemuck::cast_vec(cells))
}

/// Passes over cells by rising estimate, whose `other` is the rank of the realised value, and makes
/// each a [`Compared`]. A cell that is passed turns from above to below, so it is added twice. Ties
/// on the estimate count one way before they are passed and the other way after, and so cancel.
fn sweep(cells: &mut [Cell], mut tree: SignedTree, total: i64) {
    let (mut start, mut fetched) = (0, 0);
    while let Some(&Cell { key, .. }) = cells.get(start) {
        if start >= fetched {
            fetched = cells.len().min(start + LANES);
            tree.prefetch(cells[start..fetched].iter().map(|cell| cell.other as usize));
        }
        let count = cells[start..].iter().take_while(|cell| cell.key == key).count();
        let tied = &mut cells[start..start + count];
        let untied = total - weight_of(tied);
        tied.iter_mut().for_each(|cell| cell.key = tree.at(cell.other as usize) as u64);
        tied.iter().for_each(|cell| tree.add(cell.other as usize, 2 * cell.weight));
        for cell in tied {
            if count > 1 {
                cell.key = ((cell.key as i64 + tree.at(cell.other as usize)) / 2) as u64;
            }
            cell.other = untied as u64;
        }
        start += count;
    }
}
