//! The pre-bins of a numeric factor: about 28, finer in the tails, at short decimals.

use crate::base::sum;

/// Where each tail is cut, before the twentieths.
const TAIL: [f64; 4] = [0.004, 0.01, 0.02, 0.035];
const PARTS: u32 = 20;
/// A factor with no more values gets a pre-bin for each.
const FEW_VALUES: usize = 28;
/// A value with this share has a pre-bin to itself.
const MASS_POINT: f64 = 0.05;
/// So have a few values that this many rows share, with this many times the table's bad rate.
const RISKY_ROWS: f64 = 15.0;
const RISKY_TIMES: f64 = 4.0;
const MOST_RISKY: usize = 3;
/// A mass point counts for no more than this, which leaves the other values their cuts.
const MOST_SHARE: f64 = 0.15;
/// To be a shorter decimal, an edge may move this much of the way to the next.
const SLACK: f64 = 0.25;

/// A distinct value of a sample.
#[derive(Clone, Copy, Debug)]
pub struct Value {
    pub number: f64,
    /// Of all the rows, and of the bads.
    pub share: f64,
    pub share_of_bads: f64,
    /// In the sample, whatever their weights.
    pub rows: f64,
    /// What those rows count as: their weights, if these are frequencies.
    pub loans: f64,
}

/// The edges for rising `values`.
pub fn edges(values: &[Value]) -> Vec<f64> {
    // Cut `at` lies between the values `at − 1` and `at`, and may lie from `first` to `last`.
    let edge = |first: usize, at: usize, last: usize| {
        short_decimal(values[first - 1].number, values[last].number, values[at].number)
    };
    if values.len() <= FEW_VALUES {
        return (1..values.len()).filter_map(|at| edge(at, at, at)).collect();
    }
    let below = shares_below(values);
    let risky = risky_values(values);
    let is_mass = |at: usize| below[at + 1] - below[at] >= MASS_POINT || risky.contains(&at);
    let beside_mass = |at: usize| is_mass(at - 1) || is_mass(at);
    let tails = TAIL.into_iter().flat_map(|share| [share, 1.0 - share]);
    let targets = tails.chain((1..PARTS).map(|part| f64::from(part) / f64::from(PARTS)));
    let nearest = |target: f64| {
        let after = below.partition_point(|&share| share < target);
        after - usize::from(target - below[after - 1] < below[after] - target)
    };
    let mut cuts: Vec<usize> = targets.map(nearest).collect();
    cuts.extend((1..values.len()).filter(|&at| beside_mass(at)).chain([0, values.len()]));
    cuts.sort_unstable();
    cuts.dedup();
    let place = |around: &[usize]| {
        let [before, at, after] = [around[0], around[1], around[2]];
        if beside_mass(at) {
            return edge(at, at, at);
        }
        let towards = |other: usize| below[at] + SLACK * (below[other] - below[at]);
        let first = below.partition_point(|&share| share < towards(before)).clamp(before + 1, at);
        let last = below.partition_point(|&share| share <= towards(after)) - 1;
        edge(first, at, last.clamp(at, after - 1))
    };
    let mut edges: Vec<f64> = cuts.windows(3).filter_map(place).collect();
    edges.sort_by(f64::total_cmp);
    edges.dedup();
    edges
}

/// Where the values are that are too rare for a mass point, and many times as risky as the rest.
fn risky_values(values: &[Value]) -> Vec<usize> {
    let is_risky = |value: &Value| {
        value.loans >= RISKY_ROWS && value.share_of_bads >= RISKY_TIMES * value.share
    };
    let mut risky: Vec<usize> = (0..values.len()).filter(|&at| is_risky(&values[at])).collect();
    risky.sort_by(|&a, &b| values[b].share_of_bads.total_cmp(&values[a].share_of_bads));
    risky.truncate(MOST_RISKY);
    risky
}

/// The share before each value, and then 1.
fn shares_below(values: &[Value]) -> Vec<f64> {
    let capped = |most: f64| values.iter().map(move |value| value.share.min(most));
    let most = (0..8).fold(f64::INFINITY, |most, _| MOST_SHARE * sum(capped(most)));
    let (total, mut below) = (sum(capped(most)), 0.0);
    let mut shares: Vec<f64> = capped(most)
        .map(|share| {
            below += share;
            ((below - share) / total).min(1.0)
        })
        .collect();
    shares[0] = 0.0;
    shares.push(1.0);
    shares
}

/// The finite number with the fewest digits that is above `low` and at most `high`, and of those
/// the nearest to `near`.
fn short_decimal(low: f64, high: f64, near: f64) -> Option<f64> {
    // An infinity is cut off by a number beside its finite neighbour.
    let (low, high) = match (low.is_finite(), high.is_finite()) {
        (true, true) => (low, high),
        (true, false) => (low, (low + low.abs().max(1.0)).min(f64::MAX)),
        (false, true) => ((high - high.abs().max(1.0)).max(f64::MIN), high),
        (false, false) => return Some(0.0),
    };
    if low < 0.0 && high >= 0.0 {
        return Some(0.0);
    }
    let (near, magnitude) =
        (near.clamp(low, high), low.abs().max(high.abs()).log10().floor() as i32);
    let with_last_digit_at = |power: i32| {
        let count = (near / 10f64.powi(power)).round();
        let spelt =
            [count, count - 1.0, count + 1.0].map(|count| format!("{count}e{power}").parse());
        spelt.into_iter().flatten().find(|&edge: &f64| edge > low && edge <= high)
    };
    (magnitude - 14..=magnitude).rev().find_map(with_last_digit_at).or((high > low).then_some(high))
}
