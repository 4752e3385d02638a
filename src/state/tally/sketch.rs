//! The fixed-size state behind `'approx'`.
//!
//! Scores share a cell when their keys agree but for the last `shift` bits, and `shift` is the
//! least that leaves at most [`MOST_CELLS`] cells. That depends on the set of scores alone, so
//! any row order gives the same sketch. Mass points would make a cell's order uncertain, so the
//! likely ones stay exact: the lowest score, the highest, round numbers, and any score that is
//! alone in its cell.

use crate::base::{sum, unit_scale};
use crate::state::key::Key;

const MOST_CELLS: usize = 1 << 15;
/// With 24 bytes a slot, just under 1 MiB.
const MOST_SLOTS: usize = 43_000;

/// The rows of one or more neighbouring scores.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cell {
    /// The lowest key in the cell. 0 marks a free slot.
    pub key: Key,
    /// The goods, with the sign bit set if the cell holds several scores.
    flagged_goods: f64,
    pub bads: f64,
}

impl Cell {
    pub fn new(key: Key, goods: f64, bads: f64, mixed: bool) -> Self {
        Self { key, flagged_goods: if mixed { -goods } else { goods }, bads }
    }

    pub fn goods(&self) -> f64 {
        self.flagged_goods.abs()
    }

    pub fn mixed(&self) -> bool {
        self.flagged_goods.is_sign_negative()
    }

    #[inline]
    fn absorb(&mut self, other: Self) {
        let mixed = self.mixed() | other.mixed() | (self.key != other.key);
        let key = self.key.min(other.key);
        *self = Self::new(key, self.goods() + other.goods(), self.bads + other.bads, mixed);
    }
}

#[derive(Default)]
pub struct Sketch {
    shift: u8,
    lowest: Option<Cell>,
    highest: Option<Cell>,
    slots: Vec<Cell>,
    used: usize,
}

impl Sketch {
    pub fn heap_bytes(&self) -> usize {
        self.slots.capacity() * size_of::<Cell>()
    }

    pub fn shift(&self) -> u8 {
        self.shift
    }

    /// Takes at least the `shift` of a sketch whose cells are about to be added.
    pub fn coarsen_to(&mut self, shift: u8) {
        if shift > self.shift {
            self.shift = shift;
            self.rebuild(self.slots.len());
        }
    }

    #[inline]
    pub fn add(&mut self, mut cell: Cell) {
        if !cell.mixed() {
            for (end, lower) in [(&mut self.lowest, true), (&mut self.highest, false)] {
                match end {
                    None => return *end = Some(cell),
                    Some(end) if end.key == cell.key => return end.absorb(cell),
                    Some(end) if (cell.key < end.key) == lower => std::mem::swap(end, &mut cell),
                    Some(_) => {}
                }
            }
        }
        if self.slots.len() < MOST_SLOTS && self.used * 2 >= self.slots.len() {
            self.rebuild((self.slots.len() * 2).clamp(8, MOST_SLOTS));
        }
        self.insert(cell);
        while self.used > MOST_CELLS {
            self.coarsen_to(self.shift + 1);
        }
    }

    /// Equal for keys that share a cell. A key on a cell's boundary is a cell of its own.
    #[inline]
    fn name(&self, key: Key) -> Key {
        let dropped = (1 << self.shift) - 1;
        (key & !dropped) | Key::from(key & dropped != 0)
    }

    #[inline]
    fn insert(&mut self, cell: Cell) {
        let name = self.name(cell.key);
        let hash = (name ^ (name >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        let mut at = ((hash * self.slots.len() as u64) >> 32) as usize;
        while self.slots[at].key != 0 {
            if self.name(self.slots[at].key) == name {
                return self.slots[at].absorb(cell);
            }
            at = if at + 1 == self.slots.len() { 0 } else { at + 1 };
        }
        self.slots[at] = cell;
        self.used += 1;
    }

    #[cold]
    fn rebuild(&mut self, slots: usize) {
        let old = std::mem::replace(&mut self.slots, vec![Cell::default(); slots]);
        self.used = 0;
        old.into_iter().filter(|cell| cell.key != 0).for_each(|cell| self.insert(cell));
    }

    /// The cells by rising key.
    pub fn cells(&self) -> Vec<Cell> {
        let inner = self.slots.iter().copied().filter(|cell| cell.key != 0);
        let mut cells: Vec<Cell> = inner.chain(self.lowest).chain(self.highest).collect();
        cells.sort_unstable_by_key(|cell| cell.key);
        cells
    }
}

/// The most by which the Gini of `cells` differs from that of their rows: each good-bad pair
/// inside a mixed cell is counted as a tie, and may be in either order.
pub fn gini_error(cells: &[Cell]) -> f64 {
    let goods = sum(cells.iter().map(Cell::goods));
    let bads = sum(cells.iter().map(|cell| cell.bads));
    let (per_good, per_bad) = (unit_scale(goods), unit_scale(bads));
    let mixed = cells.iter().filter(|cell| cell.mixed());
    let pairs = sum(mixed.map(|cell| (cell.goods() * per_good) * (cell.bads * per_bad)));
    if pairs == 0.0 {
        return 0.0;
    }
    // The bound can be reached, so it allows for the rounding of the two Ginis.
    pairs / ((goods * per_good) * (bads * per_bad)) + 4.0 * f64::EPSILON
}
