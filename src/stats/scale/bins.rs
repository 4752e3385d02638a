//! Equal-population bins of a score, which never split a tie.

use crate::stats::tally::{Order, View};
use crate::stats::{Result, Sum, unit_scale};

#[derive(Clone, Copy, Debug)]
pub struct Bin {
    pub mean: f64,
    pub goods: f64,
    pub bads: f64,
}

impl Bin {
    /// ln(goods / bads), with ½ added to both if one is 0.
    pub fn log_odds(&self) -> f64 {
        let added = if self.goods == 0.0 || self.bads == 0.0 { 0.5 } else { 0.0 };
        ((self.goods + added) / (self.bads + added)).ln()
    }
}

pub struct Binned {
    /// The bins that have rows, by rising score.
    pub bins: Vec<Bin>,
    /// The lowest and highest finite scores.
    pub range: (f64, f64),
}

#[derive(Clone, Copy, Default)]
struct Sums {
    scores: Sum,
    goods: Sum,
    bads: Sum,
}

/// A row's bin is floor(count·x), x its mid-rank quantile. In a bin's mean, an infinite score
/// counts as the nearest finite one. None if no score is finite.
pub fn bin(view: &View, count: usize) -> Result<Option<Binned>> {
    let (total, unit) = (view.rows(), unit_scale(view.rows()) / 2.0);
    let mut closed = Vec::new();
    let (mut open, mut below, mut next_bin) = (Sums::default(), Sum::default(), 0.0);
    let mut range = (f64::INFINITY, f64::NEG_INFINITY);
    let mut infinite = [0.0; 2];
    view.levels(Order::Rising, |level| {
        let place = (below.value() + level.rows() / 2.0) * count as f64;
        below += level.rows();
        if place >= next_bin * total && next_bin < count as f64 {
            closed.push(std::mem::take(&mut open));
            next_bin = (place / total).floor().max(next_bin) + 1.0;
        }
        open.goods += level.goods;
        open.bads += level.bads;
        if level.score.is_finite() {
            open.scores += level.score * (level.rows() * unit);
            range = (if level.score < range.0 { level.score } else { range.0 }, level.score);
        } else {
            infinite[usize::from(level.score > 0.0)] = level.rows() * unit;
        }
    })?;
    if range.0 > range.1 {
        return Ok(None);
    }
    open.scores += infinite[1] * range.1;
    closed.push(open);
    closed[1].scores += infinite[0] * range.0;
    let bins = closed[1..].iter().map(|sums| {
        let (goods, bads) = (sums.goods.value(), sums.bads.value());
        let mean = sums.scores.value() / ((goods + bads) * unit);
        Bin { mean: mean.clamp(range.0, range.1), goods, bads }
    });
    Ok(Some(Binned { bins: bins.collect(), range }))
}
