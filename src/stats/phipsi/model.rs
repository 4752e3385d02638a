//! A fitted ΦΨ model: raw value to quantile to straightened score.

use serde::{Deserialize, Serialize};

use super::{QuantileMap, Transform};
use crate::base::checks::{Checked, ensure};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Model {
    #[serde(flatten)]
    pub transform: Transform,
    /// −1 if the factor is reversed, else 1.
    pub direction: i8,
    #[serde(flatten)]
    pub map: QuantileMap,
}

/// Raw values that fall in one band of the straightened factor.
pub struct Interval {
    pub band: usize,
    pub lower: f64,
    pub upper: f64,
}

impl Model {
    pub fn check(&self) -> Checked {
        ensure(self.transform.is_valid(), "param must lie in (0, 1]")?;
        ensure(matches!(self.direction, 1 | -1), "direction must be 1 or -1")?;
        self.map.check()
    }

    #[inline]
    pub fn orient(&self, quantile: f64) -> f64 {
        if self.direction < 0 { 1.0 - quantile } else { quantile }
    }

    /// The oriented quantile x of a value that is not NaN.
    #[inline]
    pub fn quantile(&self, value: f64) -> f64 {
        self.orient(self.map.quantile(value))
    }

    /// The straightened Y of a value that is not NaN. NaN for a rejected factor.
    #[inline]
    pub fn straighten(&self, value: f64) -> f64 {
        self.transform.straighten(self.quantile(value))
    }

    /// The raw intervals of each of `bands` equal parts of Y, riskiest first.
    pub fn intervals(&self, bands: usize) -> Vec<Interval> {
        let edge = |band: usize| band as f64 / bands as f64;
        let mut intervals = Vec::new();
        for band in 1..=bands {
            let start = intervals.len();
            for (from, to) in self.transform.preimage(edge(band - 1), edge(band)) {
                let [from, to] = [from, to].map(|x| self.map.value(self.orient(x)));
                if from != to {
                    intervals.push(Interval { band, lower: from.min(to), upper: from.max(to) });
                }
            }
            intervals[start..].sort_by(|a, b| a.lower.total_cmp(&b.lower));
        }
        intervals
    }
}
