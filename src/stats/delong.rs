//! DeLong's standard error of a Gini.

use crate::base::{Result, Sum};
use crate::state::tally::{Order, View};

/// The variance of a class's mean placement. It needs more than one row.
fn variance_of_mean(squares: f64, total: f64) -> Option<f64> {
    (total > 1.0).then(|| squares / (total - 1.0) / total)
}

/// From the squared deviations of the goods' and the bads' placements, and those classes' totals.
pub fn gini_error(squares: [f64; 2], totals: [f64; 2]) -> Option<f64> {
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
