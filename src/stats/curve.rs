//! Points of the empirical ROC curve.

use crate::base::{Result, Sum};
use crate::state::tally::{Order, View};

/// The shares of goods, bads and all rows at a threshold or on its risky side.
#[derive(Clone, Copy, Debug)]
pub struct Vertex {
    /// NaN at the origin, before any score.
    pub threshold: f64,
    pub fpr: f64,
    pub tpr: f64,
    pub population: f64,
}

/// The vertex of every distinct score or, if there are more than `most`, of those that first
/// pass `most` even steps along the curve. The last is always kept.
pub fn vertices(view: &View, order: Order, most: usize) -> Result<Vec<Vertex>> {
    let (mut goods, mut bads) = (Sum::default(), Sum::default());
    let (mut all, mut thinned) = (Vec::new(), Vec::new());
    let (mut last, mut next_step) = (None, 1.0);
    let steps_per_good = most as f64 / 2.0 / view.goods;
    let steps_per_bad = most as f64 / 2.0 / view.bads;
    view.levels(order, |level| {
        // A vertex is judged when the next one comes, so the last is never among them.
        if let Some(score) = last.replace(level.score) {
            let (goods, bads) = (goods.value(), bads.value());
            let vertex = || Vertex {
                threshold: score,
                fpr: (goods / view.goods).min(1.0),
                tpr: (bads / view.bads).min(1.0),
                population: ((goods + bads) / view.rows()).min(1.0),
            };
            if all.len() < most {
                all.push(vertex());
            }
            let steps = goods * steps_per_good + bads * steps_per_bad;
            if steps >= next_step && thinned.len() + 1 < most {
                thinned.push(vertex());
                next_step = steps.floor() + 1.0;
            }
        }
        goods += level.goods;
        bads += level.bads;
    })?;
    let mut vertices = if all.len() < most { all } else { thinned };
    vertices.extend(last.map(|threshold| Vertex {
        threshold,
        fpr: 1.0,
        tpr: 1.0,
        population: 1.0,
    }));
    Ok(vertices)
}

/// The points (x, y) that a ROC model is fitted to: the vertices with 0 < x < 1, or the
/// interpolated curve at `most` evenly spaced x if there are more vertices than that, or none.
pub fn fitting_points(view: &View, order: Order, most: usize) -> Result<Vec<(f64, f64)>> {
    if view.fewest_levels() <= most {
        let vertices = vertices(view, order, view.entries().max(1))?;
        let inner = vertices.iter().filter(|vertex| vertex.fpr > 0.0 && vertex.fpr < 1.0 - 1e-13);
        let points: Vec<_> = inner.map(|vertex| (vertex.fpr, vertex.tpr)).collect();
        if vertices.len() <= most && !points.is_empty() {
            return Ok(points);
        }
    }
    let mut points = Vec::with_capacity(most);
    let (mut goods, mut bads) = (Sum::default(), Sum::default());
    let x_of = |index: usize| (index as f64 + 0.5) / most as f64;
    let mut next = x_of(0) * view.goods;
    view.steps(order, |step| {
        while points.len() < most && next < goods.value() + step.goods {
            let y = bads.value() + step.bads * (next - goods.value()) / step.goods;
            points.push((x_of(points.len()), (y / view.bads).min(1.0)));
            next = x_of(points.len()) * view.goods;
        }
        goods += step.goods;
        bads += step.bads;
    })?;
    Ok(points)
}
