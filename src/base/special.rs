//! Distribution functions, made safe in the tails and for any argument.

use std::f64::consts::{SQRT_2, TAU};

use statrs::function::beta::{checked_beta_reg, ln_beta};
use statrs::function::erf::erfc_inv;
use statrs::function::gamma::{checked_gamma_lr, checked_gamma_ur, ln_gamma};

/// Below this statrs rounds an argument to 0, and a series' first terms are exact.
const TINY: f64 = 1e-10;

pub fn normal_cdf(z: f64) -> f64 {
    libm::erfc(-z / SQRT_2) / 2.0
}

pub fn ln_normal_cdf(z: f64) -> f64 {
    match z {
        0.0.. => (-normal_cdf(-z)).ln_1p(),
        -30.0.. => normal_cdf(z).ln(),
        _ => ln_normal_mills(z) - z * z / 2.0,
    }
}

/// ln Φ(z) + z²/2 for z ≤ 0, which stays small however far out z is.
pub fn ln_normal_mills(z: f64) -> f64 {
    if z >= -30.0 {
        return normal_cdf(z).ln() + z * z / 2.0;
    }
    let odd = [13.0, 11.0, 9.0, 7.0, 5.0, 3.0, 1.0];
    let series = odd.iter().fold(1.0, |rest, odd| 1.0 - odd * rest / (z * z));
    (series / -z).ln() - TAU.ln() / 2.0
}

pub fn normal_quantile(p: f64) -> f64 {
    -SQRT_2 * erfc_inv(2.0 * p)
}

pub fn two_sided_normal_p(z: f64) -> f64 {
    2.0 * normal_cdf(-z.abs())
}

pub fn two_sided_t_p(t: f64, freedom: f64) -> f64 {
    beta_cdf(freedom / 2.0, 0.5, freedom / (freedom + t * t))
}

/// P(T ≥ t), for as many degrees of freedom as there can be rows.
pub fn t_upper_p(t: f64, freedom: f64) -> f64 {
    if freedom > 1e5 {
        // Hill's normalising transformation, whose next term is lost in rounding here.
        let a = freedom - 0.5;
        let y = a * (t * t / freedom).ln_1p();
        normal_cdf(-(y.sqrt() * (1.0 + (y + 3.0) / (48.0 * a * a))).copysign(t))
    } else if t.abs() < 1.0 {
        0.5 - beta_cdf(0.5, freedom / 2.0, t * t / (freedom + t * t)).copysign(t) / 2.0
    } else if t > 0.0 {
        two_sided_t_p(t, freedom) / 2.0
    } else {
        1.0 - two_sided_t_p(t, freedom) / 2.0
    }
}

pub fn chi_square_p(statistic: f64, freedom: f64) -> f64 {
    match statistic / 2.0 {
        f64::INFINITY => 0.0,
        x if x < TINY => 1.0 - gamma_cdf(freedom / 2.0, x),
        x => checked_gamma_ur(freedom / 2.0, x).unwrap_or(f64::NAN),
    }
}

#[inline]
pub fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

pub fn logit(p: f64) -> f64 {
    (p / (1.0 - p)).ln()
}

/// The regularised incomplete beta function.
pub fn beta_cdf(a: f64, b: f64, x: f64) -> f64 {
    if x <= 0.0 || x >= 1.0 {
        x.clamp(0.0, 1.0)
    } else if a + b > 2e3 && x >= TINY / (a + b) {
        large_beta_cdf(a, b, x)
    } else if x < TINY {
        (a * x.ln() - ln_beta(a, b)).exp() / a * (1.0 + a * (1.0 - b) * x / (a + 1.0))
    } else {
        checked_beta_reg(a, b, x).unwrap_or(f64::NAN)
    }
}

/// ln Γ(v) less Stirling's approximation of it.
fn stirling(v: f64) -> f64 {
    match v {
        ..30.0 => ln_gamma(v) - (v - 0.5) * v.ln() + v - TAU.ln() / 2.0,
        _ => (1.0 / 12.0 - (1.0 / 360.0 - 1.0 / (1260.0 * v * v)) / (v * v)) / v,
    }
}

/// The logarithm of xᵃ·(1 − x)ᵇ / B(a, b) at its peak, x = a / (a + b).
pub fn ln_beta_peak(a: f64, b: f64) -> f64 {
    (a * (b / (a + b)) / TAU).ln() / 2.0 + stirling(a + b) - stirling(a) - stirling(b)
}

/// For shapes as large as row counts, where statrs stops its continued fraction too early and
/// its differences of log-gammas cancel.
fn large_beta_cdf(a: f64, b: f64, x: f64) -> f64 {
    let n = a + b;
    let excess = x * n - a;
    let log_ratio = |change: f64, share: f64, shape: f64| match (change / shape).abs() {
        ..0.5 => (change / shape).ln_1p(),
        _ => (share * n / shape).ln(),
    };
    let exponent = a * log_ratio(excess, x, a) + b * log_ratio(-excess, 1.0 - x, b);
    let front =
        (a * b / n / TAU).sqrt() * (exponent + stirling(n) - stirling(a) - stirling(b)).exp();
    if x < (a + 1.0) / (n + 2.0) {
        front * beta_fraction(a, b, x) / a
    } else {
        1.0 - front * beta_fraction(b, a, 1.0 - x) / b
    }
}

/// The incomplete beta function's continued fraction, by Lentz's method.
fn beta_fraction(a: f64, b: f64, x: f64) -> f64 {
    let nonzero = |value: f64| if value.abs() < 1e-300 { 1e-300 } else { value };
    let (mut c, mut d) = (1.0, 1.0 / nonzero(1.0 - (a + b) * x / (a + 1.0)));
    let mut fraction = d;
    for m in (1..10_000_000).map(f64::from) {
        let even = m * (b - m) * x / ((a + 2.0 * m - 1.0) * (a + 2.0 * m));
        let odd = -(a + m) * (a + b + m) * x / ((a + 2.0 * m) * (a + 2.0 * m + 1.0));
        for term in [even, odd] {
            d = 1.0 / nonzero(1.0 + term * d);
            c = nonzero(1.0 + term / c);
            fraction *= c * d;
        }
        if (c * d - 1.0).abs() < 1e-15 || fraction.is_nan() {
            break;
        }
    }
    fraction
}

/// The beta CDF at `logistic(t)`, which keeps its precision near both ends.
pub fn beta_cdf_at_logit(a: f64, b: f64, t: f64) -> f64 {
    match t {
        ..-600.0 => (a * t - ln_beta(a, b)).exp() / a,
        ..=0.0 => beta_cdf(a, b, logistic(t)),
        0.0.. => 1.0 - beta_cdf_at_logit(b, a, -t),
        _ => f64::NAN,
    }
}

/// The regularised lower incomplete gamma function.
fn gamma_cdf(shape: f64, x: f64) -> f64 {
    gamma_cdf_at_log(shape, x.ln())
}

/// The gamma CDF at `exp(t)`.
pub fn gamma_cdf_at_log(shape: f64, t: f64) -> f64 {
    match t.exp() {
        f64::INFINITY => 1.0,
        x if x < TINY => {
            (shape * t - ln_gamma(shape + 1.0)).exp() * (1.0 - shape * x / (shape + 1.0))
        }
        x => checked_gamma_lr(shape, x).unwrap_or(f64::NAN),
    }
}

/// The logit of the beta quantile of `p`, searched for from `near`.
pub fn beta_quantile_logit(a: f64, b: f64, p: f64, near: Option<f64>) -> f64 {
    let scale = ln_beta(a, b);
    let density = |t: f64| {
        (a * t.min(0.0) - b * t.max(0.0) - (a + b) * (-t.abs()).exp().ln_1p() - scale).exp()
    };
    invert(|t| beta_cdf_at_logit(a, b, t), density, p, near.unwrap_or((a / b).ln()))
}

/// The logarithm of the gamma quantile of `p`, searched for from `near`.
pub fn gamma_quantile_log(shape: f64, p: f64, near: Option<f64>) -> f64 {
    let scale = ln_gamma(shape);
    let density = |t: f64| (shape * t - t.exp() - scale).exp();
    invert(|t| gamma_cdf_at_log(shape, t), density, p, near.unwrap_or(shape.ln()))
}

/// Newton's method on the logit of a CDF, held inside a shrinking bracket.
fn invert(cdf: impl Fn(f64) -> f64, density: impl Fn(f64) -> f64, p: f64, mut t: f64) -> f64 {
    let (mut low, mut high) = (f64::NEG_INFINITY, f64::INFINITY);
    let target = logit(p);
    for _ in 0..200 {
        let at = cdf(t);
        let step = (target - logit(at)) * at * (1.0 - at) / density(t);
        if step.abs() < 1e-8 {
            return t + step;
        }
        *(if at < p { &mut low } else { &mut high }) = t;
        t = match t + step {
            next if next > low && next < high => next,
            _ if low.is_finite() && high.is_finite() => low.midpoint(high),
            _ => t + (1.0 + t.abs()).copysign(p - at),
        };
        if high - low < 1e-13 {
            break;
        }
    }
    t
}

/// H(k + m) − H(k), with H(x) = digamma(x + 1), without the cancellation of a difference.
#[inline]
pub fn harmonic_gap(k: f64, m: f64) -> f64 {
    let mut x = k + 1.0;
    if m == 1.0 {
        return 1.0 / x;
    }
    let mut gap = 0.0;
    while x < 16.0 {
        gap += m / x / (x + m);
        x += 1.0;
    }
    // digamma(x) = ln x − 1/(2x) − tail(1/x²)
    let (near, far) = (1.0 / x, 1.0 / (x + m));
    let tail = |r: f64| {
        r * (1.0 / 12.0 - r * (1.0 / 120.0 - r * (1.0 / 252.0 - r * (1.0 / 240.0 - r / 132.0))))
    };
    gap + ln_1p(m * near) + m * near * far / 2.0 + (tail(near * near) - tail(far * far))
}

/// Below this, six terms of the series of ln(1 + x) are exact but for rounding.
const TINY_STEP: f64 = 1e-3;

/// ln(1 + x), quickly for the tiny steps of a long curve.
#[inline]
fn ln_1p(x: f64) -> f64 {
    if x.abs() < TINY_STEP { x * log_slope(x) } else { x.ln_1p() }
}

/// ln(1 + x) / x, and its limits at 0 and at infinity. A tiny step needs no division.
#[inline(always)]
pub fn log_slope(x: f64) -> f64 {
    if x.abs() < TINY_STEP {
        1.0 - x * (0.5 - x * (1.0 / 3.0 - x * (0.25 - x * (0.2 - x * (1.0 / 6.0)))))
    } else if x == f64::INFINITY {
        0.0
    } else {
        x.ln_1p() / x
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn harmonic_gaps_equal_the_literal_sums() {
        for (k, m) in [(0, 2), (0, 1000), (3, 7), (15, 2), (16, 3), (1_000_000, 50)] {
            let literal: f64 = (k + 1..=k + m).map(|i| 1.0 / f64::from(i)).sum();
            let gap = harmonic_gap(f64::from(k), f64::from(m));
            assert!((gap / literal - 1.0).abs() < 1e-14, "{k} {m}");
        }
        // H(1/2) = 2 − 2 ln 2
        assert!((harmonic_gap(0.0, 0.5) - (2.0 - 2.0 * 2f64.ln())).abs() < 1e-14);
    }

    #[test]
    fn tails_equal_scipy() {
        let cases = [
            (normal_cdf(-20.0), 2.75362411861e-89),
            (normal_quantile(1e-12), -7.03448382530e+00),
            (normal_quantile(0.975), 1.95996398454e+00),
            (two_sided_t_p(30.0, 16.0), 1.71511468674e-15),
            (chi_square_p(300.0, 10.0), 1.55467475438e-58),
            (beta_cdf(0.05, 3.0, 1e-30), 3.40340133176e-02),
            (beta_cdf(5e7, 9.5e8, 0.049_99), 7.33898437003e-02),
            (beta_cdf(1e6, 1.9e7, 0.05), 5.00122791845e-01),
            (beta_cdf(0.5, 1e6, 1e-6), 8.42700844838e-01),
            (beta_cdf(300.0, 5000.0, 0.02), 4.49570856577e-55),
            (beta_quantile_logit(0.05, 200.0, 0.01, None), -9.79364057556e+01),
            (gamma_quantile_log(0.05, 0.01, None), -9.26404651698e+01),
            (gamma_quantile_log(500.0, 0.999, None), 6.34906651727e+00),
        ];
        for (index, (ours, scipy)) in cases.into_iter().enumerate() {
            assert!((ours / scipy - 1.0f64).abs() < 1e-8, "case {index}: {ours} against {scipy}");
        }
    }
}
