//! A fitted ΦΨ model: raw value to quantile to straightened score.

use serde::{Deserialize, Serialize};

use super::{QuantileMap, Transform};
use crate::base::checks::{Checked, ensure, extended};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Model {
    #[serde(flatten)]
    pub transform: Transform,
    /// −1 if the factor is reversed, else 1.
    pub direction: i8,
    #[serde(flatten)]
    pub map: QuantileMap,
    /// Codes that are no measurements, and have no quantile.
    #[serde(default, with = "extended", skip_serializing_if = "Vec::is_empty")]
    pub special: Vec<f64>,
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

    /// Whether a value is neither missing nor a special code.
    #[inline]
    pub fn is_ordinary(&self, value: f64) -> bool {
        !value.is_nan() && !self.special.contains(&value)
    }

    #[inline]
    pub fn orient(&self, quantile: f64) -> f64 {
        if self.direction < 0 { 1.0 - quantile } else { quantile }
    }

    /// The oriented quantile x of an ordinary value.
    #[inline]
    pub fn quantile(&self, value: f64) -> f64 {
        self.orient(self.map.quantile(value))
    }

    /// The straightened Y of an ordinary value. NaN for a rejected factor.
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
