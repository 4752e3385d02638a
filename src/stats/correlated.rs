//! Defaults that share one normal risk factor (Vasicek), and the prudent PD that follows.
//!
//! At least d of n loans default if the d-th lowest of n uniform draws, which has a beta
//! distribution, is below the PD that the factor leaves them. So the integral of the binomial tail
//! over the factor is also that of the factor's tail over that draw's normal quantile. The second
//! needs no incomplete beta function, and its logarithm is concave.

use std::f64::consts::TAU;

use crate::base::quadrature::log_concave_integral;
use crate::base::roots::root;
use crate::base::special::{
    beta_cdf, beta_quantile_logit, ln_beta_peak, ln_normal_cdf, ln_normal_mills, logistic,
    normal_cdf, normal_quantile,
};

/// A smaller correlation changes nothing that a float shows.
const LEAST_CORRELATION: f64 = 1e-28;
/// With this many defaults and survivors the draw's quantile is normal.
const NORMAL_FROM: f64 = 1e14;
/// Up to this many loans, the beta quantile has all its digits.
const FEW_LOANS: f64 = 1e6;

/// P(at least `bads` defaults) among `goods + bads` loans.
pub fn at_least(bads: f64, goods: f64, pd: f64, correlation: f64) -> f64 {
    if bads == 0.0 {
        1.0
    } else if correlation == 0.0 || pd <= 0.0 || pd >= 1.0 {
        beta_cdf(bads, goods + 1.0, pd)
    } else {
        draw_is_below(bads, goods + 1.0, normal_quantile(pd), correlation)
    }
}

/// The chance that a Beta(a, b) draw is below the conditional PD of loans whose PD is Φ(`threshold`).
fn draw_is_below(a: f64, b: f64, threshold: f64, correlation: f64) -> f64 {
    if a > b {
        // The same integral mirrored, so that the draw's mean is small and keeps its digits.
        return normal_mixture(b, a, -threshold, correlation, -1.0);
    }
    normal_mixture(a, b, threshold, correlation, 1.0)
}

/// E Φ(`sign`·(`threshold` − √(1 − ρ)·Z) / √ρ), where Φ(Z) is Beta(a, b) and a ≤ b.
fn normal_mixture(a: f64, b: f64, threshold: f64, correlation: f64, sign: f64) -> f64 {
    let edge = threshold / (1.0 - correlation).sqrt();
    let blur = (correlation.max(LEAST_CORRELATION) / (1.0 - correlation)).sqrt();
    let (mean, rest) = (a / (a + b), b / (a + b));
    if a >= NORMAL_FROM {
        let centre = normal_quantile(mean);
        let spread = (mean * rest * TAU).sqrt() / (a + b).sqrt() * (centre * centre / 2.0).exp();
        return normal_cdf(sign * (edge - centre) / blur.hypot(spread));
    }
    let front = ln_beta_peak(a, b) - TAU.ln() / 2.0;
    let log = |z: f64| {
        // Near the mean the two powers nearly cancel, so both are taken from one difference.
        let excess = normal_cdf(z) - mean;
        let log_ratio = |change: f64, share: f64, z: f64| match (change / share).abs() {
            ..0.5 => (change / share).ln_1p(),
            _ => ln_normal_cdf(z) - share.ln(),
        };
        let powers = a * log_ratio(excess, mean, z) + b * log_ratio(-excess, rest, -z);
        let density = front + powers - ln_normal_mills(-z.abs()) - ln_normal_cdf(z.abs());
        density + ln_normal_cdf(sign * (edge - z) / blur)
    };
    let bends = [-8.0, -4.0, 0.0, 4.0, 8.0].map(|steps| edge + steps * blur);
    log_concave_integral(log, 45.0 / a.min(1.0).sqrt(), &bends).min(1.0)
}

/// Pluto and Tasche's bound: the PD at which at most `defaults` have the chance 1 − `confidence`.
pub fn prudent_pd(loans: f64, defaults: f64, confidence: f64, correlation: f64) -> f64 {
    let (a, b) = (defaults + 1.0, loans - defaults);
    if b == 0.0 {
        return 1.0;
    } else if correlation == 0.0 && loans <= FEW_LOANS {
        return logistic(beta_quantile_logit(a, b, confidence, None));
    }
    // The smaller of the two tails is the precise one, and its normal quantile is nearly straight.
    let target = normal_quantile(confidence);
    let miss = |threshold: f64| match confidence {
        ..0.5 => normal_quantile(draw_is_below(a, b, threshold, correlation)) - target,
        _ => -normal_quantile(draw_is_below(b, a, -threshold, correlation)) - target,
    };
    normal_cdf(root(miss, [-38.0, 9.0], 1e-11))
}
