//! The likelihood's curvature by the parameters, and the penalised minimum that it points to.

use super::Layout;
use super::passes::Slope;
use super::penalty::Term;

const MOST_SWEEPS: usize = 400;
const MOST_ROUNDS: usize = 8;

pub struct Quadratic {
    size: usize,
    /// With the intercept at its best for each value of the parameters.
    matrix: Vec<f64>,
    /// The curvature by the intercept and each parameter, over that by the intercept.
    pub means: Vec<f64>,
    /// The curvature by the intercept.
    pub total: f64,
}

impl Quadratic {
    /// The memory of one, and of solving it on a few threads.
    pub fn bytes(slots: usize) -> usize {
        2 * slots * slots * size_of::<f64>()
    }

    /// From the lower triangle of a sample's Hessian by the levels. Where `exact` shows that the
    /// sample has too little of a code, the rest is added, or steps there would go too far.
    pub fn new(layout: &Layout, mut matrix: Vec<f64>, exact: Option<&Slope>) -> Self {
        let size = layout.slots();
        let mut means: Vec<f64> = (0..size).map(|slot| matrix[slot * size + slot]).collect();
        let total = means[layout.parts[0].slots()].iter().sum::<f64>().max(f64::MIN_POSITIVE);
        for slot in 0..size {
            let wanted = exact.map_or(0.0, |slope| slope.curvature[slot]);
            let lacking = if wanted > 1.25 * means[slot] { wanted - means[slot] } else { 0.0 };
            matrix[slot * size + slot] += lacking + layout.level_ridges[slot];
        }
        mirror(&mut matrix, size, |lower, upper| *upper = *lower);
        matrix.chunks_exact_mut(size).for_each(|row| layout.contract(row));
        mirror(&mut matrix, size, std::mem::swap);
        layout.contract(&mut means);
        for (row, &own) in matrix.chunks_exact_mut(size).zip(&means) {
            layout.contract(row);
            row.iter_mut().zip(&means).for_each(|(cell, other)| *cell -= own / total * other);
        }
        means.iter_mut().for_each(|mean| *mean /= total);
        Self { size, matrix, means, total }
    }

    pub fn row(&self, slot: usize) -> &[f64] {
        &self.matrix[slot * self.size..][..self.size]
    }

    /// Moves `steps` to the minimum of the penalties plus `share` of this quadratic, whose
    /// negated gradient at the start is `pull`. Coordinate descent goes on until a sweep gains
    /// less than `tolerance`.
    pub fn descend(
        &self,
        terms: &[Term],
        steps: &mut [f64],
        mut pull: Vec<f64>,
        share: f64,
        tolerance: f64,
    ) {
        let curvature = |slot: usize| share * self.row(slot)[slot].max(0.0);
        for round in 0..MOST_ROUNDS {
            let would_gain = |slot: usize| {
                let moved = terms[slot].minimum(0.0, pull[slot], curvature(slot));
                moved * moved * (curvature(slot) + terms[slot].ridge) > tolerance
            };
            let is_new = |slot: &usize| steps[*slot] == 0.0 && would_gain(*slot);
            if round > 0 && !(0..self.size).any(|slot| is_new(&slot)) {
                return;
            }
            let active: Vec<usize> =
                (0..self.size).filter(|slot| steps[*slot] != 0.0 || is_new(slot)).collect();
            let moves = self.sweep(&active, terms, steps, &pull, share, tolerance);
            for (&slot, change) in active.iter().zip(moves).filter(|moved| moved.1 != 0.0) {
                steps[slot] += change;
                pull.iter_mut()
                    .zip(self.row(slot))
                    .for_each(|(pull, cell)| *pull -= share * change * cell);
            }
        }
    }

    /// How the `active` parameters move, on a copy of their own rows and columns.
    fn sweep(
        &self,
        active: &[usize],
        terms: &[Term],
        steps: &[f64],
        pull: &[f64],
        share: f64,
        tolerance: f64,
    ) -> Vec<f64> {
        let pick = |values: &[f64]| active.iter().map(|&slot| values[slot]).collect::<Vec<_>>();
        let rows: Vec<_> = active.iter().map(|&slot| pick(self.row(slot))).collect();
        let (start, mut pull) = (pick(steps), pick(pull));
        let mut values = start.clone();
        for _ in 0..MOST_SWEEPS {
            let mut gain = 0.0;
            for (at, row) in rows.iter().enumerate() {
                let (term, curvature) = (&terms[active[at]], share * row[at].max(0.0));
                let moved = term.minimum(values[at], pull[at], curvature);
                let change = moved - std::mem::replace(&mut values[at], moved);
                if change != 0.0 {
                    gain += change * change * (curvature + term.ridge);
                    for (pull, cell) in pull.iter_mut().zip(row) {
                        *pull -= share * change * cell;
                    }
                }
            }
            if gain <= tolerance {
                break;
            }
        }
        values.iter().zip(start).map(|(value, start)| value - start).collect()
    }
}

/// Calls `pair` with each cell below the diagonal and its mirror image, tile by tile.
fn mirror(matrix: &mut [f64], size: usize, pair: impl Fn(&mut f64, &mut f64)) {
    const TILE: usize = 32;
    for top in (0..size).step_by(TILE) {
        for left in (0..=top).step_by(TILE) {
            for row in top..size.min(top + TILE) {
                let (above, own) = matrix.split_at_mut(row * size);
                for column in left..row.min(left + TILE) {
                    pair(&mut own[column], &mut above[column * size + row]);
                }
            }
        }
    }
}
