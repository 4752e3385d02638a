//! The Gini of a continuous target, from its Lorenz curve.

use crate::base::{Result, Sum, unit_scale};
use crate::state::tally::{Order, Side, View};

/// The Lorenz-curve Gini of a target ranked by itself, from its positive values and the weight
/// of all rows. None for a constant target, which nothing can rank.
pub fn own_gini(targets: &Side, rows: f64) -> Result<Option<f64>> {
    let nothing = Side::default();
    let view = View::new(targets.runs(), nothing.runs())?;
    let unit = unit_scale(rows);
    let (mut above, mut total, mut spread) = (Sum::default(), Sum::default(), Sum::default());
    view.levels(Order::Falling, |level| {
        let (weight, amount) = (level.goods * unit, level.goods * unit * level.score);
        spread += amount * (rows * unit - 2.0 * above.value() - weight);
        total += amount;
        above += weight;
    })?;
    let gini = spread.value() / (total.value() * rows * unit);
    Ok((gini > 1e-13).then_some(gini))
}
