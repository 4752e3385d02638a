//! Score scaling: binned log-odds regressed on the raw score (Sinay et al.).

mod bins;
mod model;
mod regression;

use nalgebra::DMatrix;

pub use self::bins::{Bin, bin};
pub use self::model::{Model, Scale, polynomial};
use self::regression::{Regression, is_monotone, slope};
use crate::base::special::two_sided_t_p;
use crate::base::{Result, sum};
use crate::state::tally::View;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub degree: usize,
    pub bins: usize,
    /// None chooses the penalty by leave-one-out.
    pub ridge: Option<f64>,
}

pub struct Fit {
    pub model: Model,
    /// For powers of the raw score, constant first.
    pub coefficients: Vec<f64>,
    /// None for a constrained fit, or one with no residual freedom.
    pub tests: Option<Tests>,
    pub adj_r2: Option<f64>,
    pub constrained: bool,
    pub ridge: f64,
    pub bins: Vec<Bin>,
}

pub struct Tests {
    pub std_errors: Vec<f64>,
    pub t_values: Vec<f64>,
    pub p_values: Vec<f64>,
}

/// None if there are fewer bins than coefficients.
pub fn fit(view: &View, settings: Settings) -> Result<Option<Fit>> {
    Ok(bin(view, settings.bins)?.and_then(|binned| fit_bins(binned.bins, binned.range, settings)))
}

fn fit_bins(bins: Vec<Bin>, (lower, upper): (f64, f64), settings: Settings) -> Option<Fit> {
    if bins.chunk_by(|a, b| a.mean == b.mean).count() <= settings.degree {
        return None;
    }
    let count = bins.len() as f64;
    let centre = sum(bins.iter().map(|bin| bin.mean / count));
    let spread = bins.iter().fold(0.0, |norm, bin| (bin.mean - centre).hypot(norm)) / count.sqrt();
    let standard = |raw: f64| (raw - centre) / spread;
    let scores: Vec<f64> = bins.iter().map(|bin| standard(bin.mean)).collect();
    let targets: Vec<f64> = bins.iter().map(Bin::log_odds).collect();
    let (low, high) = (standard(lower), standard(upper));

    let regression = Regression::new(&scores, &targets, settings.degree);
    let ridge = settings.ridge.unwrap_or_else(|| regression.best_ridge());
    let free = regression.free(ridge)?;
    let constrained = !is_monotone(free.coefficients.as_slice(), low, high);
    let solution = if constrained { regression.monotone(ridge, low, high)? } else { free };

    // Column k holds ((raw − centre) / spread)^k in powers of raw.
    let terms = settings.degree + 1;
    let mut to_raw = DMatrix::identity(terms, terms);
    for power in 1..terms {
        for row in 0..=power {
            let shifted = if row > 0 { to_raw[(row - 1, power - 1)] } else { 0.0 };
            to_raw[(row, power)] = (shifted - centre * to_raw[(row, power - 1)]) / spread;
        }
    }
    let coefficients: Vec<f64> = (&to_raw * &solution.coefficients).data.into();

    let used = if ridge > 0.0 && !constrained {
        sum(regression.leverages(&solution))
    } else {
        terms as f64
    };
    let freedom = count - used;
    let variance = (freedom > 1e-9).then(|| solution.squared_error / freedom);
    let mean = sum(targets.iter().copied()) / count;
    let total_variance = sum(targets.iter().map(|target| (target - mean).powi(2))) / (count - 1.0);
    let tests = variance.filter(|_| !constrained).map(|variance| {
        let solver = &to_raw * &solution.solver;
        let std_errors: Vec<f64> =
            solver.row_iter().map(|row| row.norm() * variance.sqrt()).collect();
        let t_values: Vec<f64> =
            coefficients.iter().zip(&std_errors).map(|(c, error)| c / error).collect();
        let p_values = t_values.iter().map(|&t| two_sided_t_p(t, freedom)).collect();
        Tests { std_errors, t_values, p_values }
    });

    let standardised: Vec<f64> = solution.coefficients.data.into();
    // Beyond the range the curve goes straight on, at no less than a tenth of its mean slope,
    // so that scores there stay ranked even where the cubic ends flat.
    let least =
        (polynomial(&standardised, high) - polynomial(&standardised, low)) / (high - low) / 10.0;
    let [slope_below, slope_above] = [low, high]
        .map(|end| slope(&standardised, end).abs().max(least.abs()).copysign(least) / spread);
    let model = Model {
        centre,
        spread,
        coefficients: standardised,
        lower,
        upper,
        slope_below,
        slope_above,
    };
    let adj_r2 =
        variance.filter(|_| total_variance > 1e-24).map(|variance| 1.0 - variance / total_variance);
    Some(Fit { model, coefficients, tests, adj_r2, constrained, ridge, bins })
}

/// The odds at `base` and the points that double the odds, from the straight line through the
/// bins. None if there is no such line or it is level.
pub fn odds_and_pdo(view: &View, bins: usize, base: f64) -> Result<Option<(f64, f64)>> {
    let line = fit(view, Settings { degree: 1, bins, ridge: Some(0.0) })?.map(|fit| fit.model);
    Ok(line.filter(|line| line.coefficients[1].abs() > 1e-13).map(|line| {
        let log_odds = polynomial(&line.coefficients, (base - line.centre) / line.spread);
        (log_odds.exp(), std::f64::consts::LN_2 * line.spread / line.coefficients[1])
    }))
}
