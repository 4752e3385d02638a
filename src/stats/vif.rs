//! Variance inflation factors.

use nalgebra::DMatrix;

use super::design::COLLINEAR;

/// Each feature's 1 / (1 − R²) on the others and an intercept: infinite if they explain it
/// wholly, and NaN if it is constant.
pub fn inflation_factors(correlations: &DMatrix<f64>) -> Vec<f64> {
    let Some(eigen) = correlations.clone().try_symmetric_eigen(f64::EPSILON, 100_000) else {
        return vec![f64::NAN; correlations.nrows()];
    };
    let factor = |feature: usize| -> f64 {
        let parts = eigen.eigenvalues.iter().enumerate().map(|(axis, &variance)| {
            match eigen.eigenvectors[(feature, axis)].powi(2) {
                loading if variance > COLLINEAR => loading / variance,
                loading if loading > COLLINEAR => f64::INFINITY,
                _ => 0.0,
            }
        });
        if correlations[(feature, feature)] > 0.0 { parts.sum::<f64>().max(1.0) } else { f64::NAN }
    };
    (0..correlations.nrows()).map(factor).collect()
}
