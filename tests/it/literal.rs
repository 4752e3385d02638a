//! The papers' formulas as printed, in slow loops: the expected values of other tests.

use crate::support::Row;

/// The paper's δ_u(w).
pub fn delta(u: f64, w: f64) -> f64 {
    if u == w { 0.5 } else { f64::from(u > w) }
}

/// The sorted scores of the goods and of the bads, each row as often as its whole weight says.
pub fn classes(rows: &[Row]) -> [Vec<f64>; 2] {
    [false, true].map(|bad| {
        let class = rows.iter().filter(|row| row.1 == bad);
        let mut scores: Vec<f64> =
            class.flat_map(|row| std::iter::repeat_n(row.0, row.2 as usize)).collect();
        scores.sort_by(f64::total_cmp);
        scores
    })
}

/// Equation (1), with any weights.
pub fn gini(rows: &[Row]) -> f64 {
    let (mut right, mut pairs) = (0.0, 0.0);
    for bad in rows.iter().filter(|row| row.1) {
        for good in rows.iter().filter(|row| !row.1) {
            right += good.2 * bad.2 * delta(good.0, bad.0);
            pairs += good.2 * bad.2;
        }
    }
    2.0 * right / pairs - 1.0
}

/// Equations (2) and (3).
pub fn lar_and_rar(rows: &[Row]) -> [f64; 2] {
    let [goods, bads] = classes(rows);
    let r: Vec<f64> =
        goods.iter().map(|&good| bads.iter().map(|&bad| delta(good, bad)).sum()).collect();
    let q: Vec<f64> =
        bads.iter().map(|&bad| goods.iter().map(|&good| delta(good, bad)).sum()).collect();
    let left = (0..r.len())
        .filter(|&k| r[k] > 0.0)
        .map(|k| r[..=k].iter().sum::<f64>() / ((k + 1) as f64 * r[k]));
    let right = (0..q.len())
        .filter(|&d| q[d] > 0.0)
        .map(|d| q[d..].iter().sum::<f64>() / ((q.len() - d) as f64 * q[d]));
    [
        2.0 * left.sum::<f64>() / r.len() as f64 - 1.0,
        2.0 * right.sum::<f64>() / q.len() as f64 - 1.0,
    ]
}

/// (score, share of goods, share of bads at or below it), for each distinct score.
pub fn curve(rows: &[Row]) -> Vec<(f64, f64, f64)> {
    let mut scores: Vec<f64> =
        rows.iter().filter(|row| row.2 > 0.0).map(|row| row.0 + 0.0).collect();
    scores.sort_by(f64::total_cmp);
    scores.dedup();
    let below = |score: f64, bad: bool| {
        rows.iter().filter(|row| row.1 == bad && row.0 <= score).map(|row| row.2).sum::<f64>()
    };
    let share = |score, bad| below(score, bad) / below(f64::INFINITY, bad);
    scores.into_iter().map(|score| (score, share(score, false), share(score, true))).collect()
}

pub fn ks(rows: &[Row]) -> f64 {
    curve(rows).iter().map(|point| (point.1 - point.2).abs()).fold(0.0, f64::max)
}

/// The interpolated LAR and RAR, by the midpoint rule on each segment.
pub fn interpolated(rows: &[Row]) -> [f64; 2] {
    const STEPS: usize = 4000;
    let ratio = |points: &[(f64, f64)]| {
        let (mut area, mut total) = (0.0, 0.0);
        for pair in points.windows(2).filter(|pair| pair[1].0 > pair[0].0) {
            let ((x, y), (width, rise)) = (pair[0], (pair[1].0 - pair[0].0, pair[1].1 - pair[0].1));
            for share in (0..STEPS).map(|step| (step as f64 + 0.5) / STEPS as f64) {
                let (c, height) = (x + share * width, y + share * rise);
                if height > 0.0 {
                    total += (area + share * width * (y + height) / 2.0) / (c * height) * width
                        / STEPS as f64;
                }
            }
            area += width * (y + rise / 2.0);
        }
        2.0 * total - 1.0
    };
    let points: Vec<_> = [(0.0, 0.0)]
        .into_iter()
        .chain(curve(rows).iter().map(|point| (point.1, point.2)))
        .collect();
    let mirrored: Vec<_> = points.iter().rev().map(|&(x, y)| (1.0 - y, 1.0 - x)).collect();
    [ratio(&points), ratio(&mirrored)]
}

/// Each row's mid-rank quantile.
pub fn mid_ranks(rows: &[Row]) -> Vec<f64> {
    let total: f64 = rows.iter().map(|row| row.2).sum();
    rows.iter()
        .map(|row| rows.iter().map(|other| other.2 * delta(row.0, other.0)).sum::<f64>() / total)
        .collect()
}

/// DeLong's standard error of the Gini of `a`, less that of `b` if it is given.
pub fn delong(a: &[Row], b: Option<&[Row]>) -> f64 {
    let kernel = |good: usize, bad: usize| {
        delta(a[good].0, a[bad].0) - b.map_or(0.0, |b| delta(b[good].0, b[bad].0))
    };
    let [goods, bads]: [Vec<usize>; 2] = [false, true].map(|bad| {
        (0..a.len())
            .filter(|&row| a[row].1 == bad)
            .flat_map(|row| std::iter::repeat_n(row, a[row].2 as usize))
            .collect()
    });
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let variance_of_mean = |values: Vec<f64>| {
        let (count, centre) = (values.len() as f64, mean(&values));
        values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (count - 1.0) / count
    };
    let of_goods = goods
        .iter()
        .map(|&good| mean(&bads.iter().map(|&bad| kernel(good, bad)).collect::<Vec<_>>()));
    let of_bads = bads
        .iter()
        .map(|&bad| mean(&goods.iter().map(|&good| kernel(good, bad)).collect::<Vec<_>>()));
    2.0 * (variance_of_mean(of_goods.collect()) + variance_of_mean(of_bads.collect())).sqrt()
}
