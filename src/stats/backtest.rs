//! The t-test of a mean, here that of realised values less their estimates.

use crate::base::Result;
use crate::base::special::t_upper_p;
use crate::state::power_sums::PowerSums;
use crate::state::weights::{finite_total, rescaled};

pub struct MeanTest {
    pub mean: f64,
    /// None without more than one row, or without a finite variance above 0.
    pub t: Option<f64>,
    freedom: f64,
}

impl MeanTest {
    /// None without rows. `scale` multiplies every weight.
    pub fn of(sums: &PowerSums, scale: f64) -> Result<Option<Self>> {
        let total = finite_total(sums.weights.value())?;
        if total == 0.0 {
            return Ok(None);
        }
        let deviations = |centre: f64| {
            let mut deviations = sums.values.clone();
            deviations.add_multiple(&sums.weights, -centre);
            deviations
        };
        let (rough, freedom) = (sums.values.value() / total, rescaled(total, scale) - 1.0);
        if !rough.is_finite() {
            return Ok(Some(Self { mean: rough, t: None, freedom }));
        }
        // The step makes the mean of equal values that very value, and so their variance 0.
        let mean = rough + deviations(rough).value() / total;
        let (mut squares, left_over) = (sums.squares.clone(), deviations(mean));
        squares.add_multiple(&sums.values, -mean);
        squares.add_multiple(&left_over, -mean);
        let variance = squares.value() / total - (left_over.value() / total).powi(2);
        let defined = freedom > 0.0 && variance > 0.0 && variance.is_finite();
        Ok(Some(Self {
            mean,
            t: defined.then(|| mean / variance.sqrt() * freedom.sqrt()),
            freedom,
        }))
    }

    pub fn upper_p(&self) -> Option<f64> {
        self.t.map(|t| t_upper_p(t, self.freedom))
    }

    pub fn two_sided_p(&self) -> Option<f64> {
        self.t.map(|t| 2.0 * t_upper_p(t.abs(), self.freedom))
    }
}
