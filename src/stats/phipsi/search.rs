//! Finding the fold that raises the Gini most, equation (7).
//!
//! A fold of width f puts the rows ranked below f in order of their distance from f/2. Widths
//! are in rows here.

use super::gain::{Gain, measure};
use super::profile::Profile;

/// Up to this many levels, every pair of levels is tried.
const CELLS: f64 = 256.0;

#[derive(Clone, Copy, Debug)]
pub struct Fold {
    /// The share of rows that are folded, in (0, 1].
    pub share: f64,
    pub gain: Gain,
}

pub fn best_fold(profile: Profile) -> Fold {
    let rows = profile.rows();
    let (levels, heaviest) = profile.iter().fold((0.0, 0.0f64), |(levels, heaviest), stretch| {
        (levels + stretch.levels, heaviest.max(stretch.step()))
    });
    // The integral spreads a tie over its ranks, while the transformation keeps it at one.
    let few = levels <= 2.0 * CELLS;
    let from_pairs = (few || heaviest > rows / CELLS / 4.0)
        .then(|| by_pairs(profile, if few { 0.0 } else { rows / CELLS }));
    let from_integral = (!few).then(|| by_integral(profile));
    let narrowest = (profile.get(0).step() / 2.0).min(rows * 1e-9);
    let mut best = Fold { share: narrowest / rows, gain: Gain::default() };
    for width in [from_pairs, from_integral].into_iter().flatten() {
        // Narrowed a little, so that no two mid-ranks lie at the same distance from the middle.
        let width = if few { width } else { width * (1.0 - 1e-10) };
        let gain = measure(profile, width);
        if gain.gini > best.gain.gini {
            best = Fold { share: (width / rows).min(1.0), gain };
        }
    }
    best
}

/// A point that moves along e(x), the share of bads less the share of goods ranked below x.
struct Tracer<'a> {
    profile: Profile<'a>,
    per_class: (f64, f64),
    next: usize,
    /// Where the current straight piece ends.
    end: f64,
    slope: f64,
}

impl<'a> Tracer<'a> {
    fn new(profile: Profile<'a>) -> Self {
        let per_class = (1.0 / profile.goods, 1.0 / profile.bads);
        Self { profile, per_class, next: 0, end: 0.0, slope: 0.0 }
    }

    #[inline]
    fn turn(&mut self) -> bool {
        if self.next == self.profile.len() {
            return false;
        }
        let stretch = self.profile.get(self.next);
        self.next += 1;
        self.end += stretch.rows();
        self.slope =
            (stretch.bads * self.per_class.1 - stretch.goods * self.per_class.0) / stretch.step();
        true
    }
}

/// Maximises the appendix's AUC(φ) on the CAP curve. Its derivative e(f) − 2·e(f/2) is a broken
/// line, so each maximum is at a corner or where a piece crosses zero.
fn by_integral(profile: Profile) -> f64 {
    let (mut edge, mut middle) = (Tracer::new(profile), Tracer::new(profile));
    let (mut width, mut gain, mut rate) = (0.0, 0.0, 0.0);
    let mut best = (0.0, 0.0);
    loop {
        let turning = if edge.end <= 2.0 * middle.end { &mut edge } else { &mut middle };
        if !turning.turn() {
            return best.1;
        }
        let step = edge.end.min(2.0 * middle.end) - width;
        let bend = edge.slope - middle.slope;
        let next_rate = rate + bend * step;
        if rate > 0.0 && next_rate < 0.0 {
            let peak = -rate / bend;
            if gain + rate * peak / 2.0 > best.0 {
                best = (gain + rate * peak / 2.0, width + peak);
            }
        }
        gain += (rate + next_rate) / 2.0 * step;
        (width, rate) = (width + step, next_rate);
        if gain > best.0 {
            best = (gain, width);
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Cell {
    start: f64,
    goods: f64,
    bads: f64,
}

impl Cell {
    fn rows(&self) -> f64 {
        self.goods + self.bads
    }
}

/// Joins light levels into cells of about `size` rows. A heavier level is a cell of its own.
fn cells(profile: Profile, size: f64) -> Vec<Cell> {
    let mut cells = Vec::new();
    let mut open = Cell::default();
    let mut close = |open: &mut Cell| {
        if open.rows() > 0.0 {
            cells.push(*open);
            *open = Cell { start: open.start + open.rows(), ..Cell::default() };
        }
    };
    for stretch in profile.iter() {
        if stretch.step() >= size {
            close(&mut open);
        }
        let mut left = stretch.levels;
        while left > 0.0 {
            let taken = ((size - open.rows()) / stretch.step()).ceil().clamp(1.0, left);
            open.goods += taken * stretch.goods;
            open.bads += taken * stretch.bads;
            left -= taken;
            if open.rows() >= size {
                close(&mut open);
            }
        }
    }
    close(&mut open);
    cells
}

/// Two levels change places once the width passes the sum of their mid-ranks. Returns the
/// middle of the best range of widths, or 0.
fn by_pairs(profile: Profile, cell_size: f64) -> f64 {
    let rows = profile.rows();
    let cells = cells(profile, cell_size);
    let rank = |cell: &Cell| cell.start + cell.rows() / 2.0;
    let (per_good, per_bad) = (1.0 / profile.goods, 1.0 / profile.bads);
    let mut swaps = Vec::new();
    for (index, low) in cells.iter().enumerate() {
        for high in cells[index + 1..].iter().take_while(|high| rank(low) + rank(high) < rows) {
            let gain = low.goods * per_good * (high.bads * per_bad)
                - low.bads * per_bad * (high.goods * per_good);
            if gain != 0.0 {
                swaps.push((rank(low) + rank(high), gain));
            }
        }
    }
    swaps.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut gain, mut best) = (0.0, (0.0, 0.0));
    for (index, &(width, change)) in swaps.iter().enumerate() {
        gain += change;
        let next = swaps.get(index + 1).map_or(rows, |swap| swap.0);
        if next - width > rows * 1e-12 && gain > best.0 + 1e-14 {
            best = (gain, width.midpoint(next));
        }
    }
    best.1
}
