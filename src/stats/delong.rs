//! DeLong's standard errors of a Gini and of the difference of two.

use crate::base::{Result, Sum, sum};
use crate::state::outcomes::Outcomes;
use crate::state::tally::{Order, View};

/// The variance of a class's mean placement. It needs more than one row.
fn variance_of_mean(squares: f64, total: f64) -> Option<f64> {
    (total > 1.0).then(|| squares / (total - 1.0) / total)
}

fn gini_error(squares: [f64; 2], totals: [f64; 2]) -> Option<f64> {
    let variance =
        variance_of_mean(squares[0], totals[0])? + variance_of_mean(squares[1], totals[1])?;
    Some(2.0 * variance.sqrt())
}

/// The standard error of the Gini of a view that has both classes and this `auc`.
pub fn standard_error(view: &View, order: Order, auc: f64) -> Result<Option<f64>> {
    let [mut goods, mut bads, mut of_goods, mut of_bads] = [Sum::default(); 4];
    view.steps(order, |step| {
        of_goods += step.goods * ((bads.value() + step.bads / 2.0) / view.bads - auc).powi(2);
        of_bads +=
            step.bads * (1.0 - (goods.value() + step.goods / 2.0) / view.goods - auc).powi(2);
        goods += step.goods;
        bads += step.bads;
    })?;
    Ok(gini_error([of_goods.value(), of_bads.value()], [view.goods, view.bads]))
}

impl Outcomes<'_> {
    /// For each row, the share of the other class that it is ranked rightly against.
    fn placements(&self, scores: &[f64], totals: [f64; 2]) -> Vec<f64> {
        let mut ranked: Vec<(f64, usize)> = scores.iter().copied().zip(0..).collect();
        ranked.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut placements = vec![0.0; scores.len()];
        let mut below = [Sum::default(); 2];
        for tied in ranked.chunk_by(|a, b| a.0 == b.0) {
            let before = below;
            tied.iter()
                .for_each(|&(_, row)| below[usize::from(self.is_bad(row))] += self.weight[row]);
            let share =
                |class: usize| before[class].value().midpoint(below[class].value()) / totals[class];
            for &(_, row) in tied {
                placements[row] = if self.is_bad(row) { 1.0 - share(0) } else { share(1) };
            }
        }
        placements
    }
}

/// The Gini of `a` less that of `b`, with its standard error. None without both classes.
pub fn paired(a: &[f64], b: &[f64], outcomes: Outcomes) -> Option<(f64, Option<f64>)> {
    let totals = outcomes.totals()?;
    let mut changes = outcomes.placements(a, totals);
    changes
        .iter_mut()
        .zip(outcomes.placements(b, totals))
        .for_each(|(change, other)| *change -= other);
    let sums = outcomes.class_sums(|row| changes[row]);
    let mean = sum([sums[0] / totals[0], sums[1] / totals[1]]) / 2.0;
    let squares = outcomes.class_sums(|row| (changes[row] - mean).powi(2));
    Some((2.0 * mean, gini_error(squares, totals)))
}
