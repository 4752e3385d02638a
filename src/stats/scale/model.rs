//! From a raw score to log-odds, and from log-odds to points.

use std::f64::consts::LN_2;

use serde::{Deserialize, Serialize};

use crate::base::checks::{Checked, all_finite, ensure};

/// The fundamental scaling equation. Odds are good to bad.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Scale {
    pub base_score: f64,
    pub base_odds: f64,
    pub pdo: f64,
}

impl Default for Scale {
    fn default() -> Self {
        Self { base_score: 600.0, base_odds: 50.0, pdo: 20.0 }
    }
}

impl Scale {
    pub fn check(&self) -> Checked {
        let Self { base_score, base_odds, pdo } = *self;
        if !base_score.is_finite() {
            Err(format!("base_score must be finite, got {base_score}"))
        } else if !(base_odds > 0.0 && base_odds.is_finite()) {
            Err(format!("base_odds must be positive and finite, got {base_odds}"))
        } else if !(pdo > 0.0 && pdo.is_finite()) {
            Err(format!("pdo must be positive and finite, got {pdo}"))
        } else {
            Ok(())
        }
    }

    pub fn points_per_log_odds(&self) -> f64 {
        self.pdo / LN_2
    }

    /// The score as a function of the log-odds.
    pub fn scorer(&self) -> impl Fn(f64) -> f64 + use<> {
        let (base, slope, origin) =
            (self.base_score, self.points_per_log_odds(), self.base_odds.ln());
        move |log_odds| base + slope * (log_odds - origin)
    }

    pub fn log_odds(&self, score: f64) -> f64 {
        (score - self.base_score) / self.points_per_log_odds() + self.base_odds.ln()
    }
}

/// A polynomial with its constant term first. It is right at the infinities too.
#[inline]
pub fn polynomial(coefficients: &[f64], x: f64) -> f64 {
    let step =
        |sum: f64, &coefficient: &f64| if sum == 0.0 { coefficient } else { sum * x + coefficient };
    coefficients.iter().rev().fold(0.0, step)
}

/// Log-odds as a polynomial in (raw − centre) / spread on the fitted range, and as straight
/// lines beyond it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Model {
    pub centre: f64,
    pub spread: f64,
    pub coefficients: Vec<f64>,
    pub lower: f64,
    pub upper: f64,
    pub slope_below: f64,
    pub slope_above: f64,
}

impl Model {
    pub fn check(&self) -> Checked {
        let numbers =
            [self.centre, self.spread, self.lower, self.upper, self.slope_below, self.slope_above];
        ensure(
            all_finite(&numbers) && all_finite(&self.coefficients),
            "its numbers must be finite",
        )?;
        ensure((1..=4).contains(&self.coefficients.len()), "it must have 1 to 4 coefficients")?;
        ensure(
            self.spread > 0.0 && self.lower <= self.upper,
            "spread must be positive and lower at most upper",
        )
    }

    #[inline]
    pub fn log_odds(&self, raw: f64) -> f64 {
        let inside = raw.clamp(self.lower, self.upper);
        let fitted = polynomial(&self.coefficients, (inside - self.centre) / self.spread);
        if raw == inside {
            return fitted;
        }
        let slope = if raw < inside { self.slope_below } else { self.slope_above };
        polynomial(&[fitted, slope], raw - inside)
    }
}
