//! Whether PDs agree with the defaults that followed.

use super::scale::bin;
use crate::base::error::invalid;
use crate::base::special::{beta_cdf, chi_square_p};
use crate::base::{Result, Sum, sum};
use crate::state::tally::{Order, View};

pub struct Calibration {
    pub brier: f64,
    pub expected: f64,
    pub binomial_p: f64,
    pub jeffreys_p: f64,
    pub hosmer_lemeshow_p: Option<f64>,
}

/// Tests a view of PDs that has rows. `fitted` says that the PDs were fitted on these rows,
/// which costs the Hosmer-Lemeshow test two degrees of freedom.
pub fn calibration(view: &View, bins: usize, fitted: bool) -> Result<Calibration> {
    let (mut squares, mut expected, mut outside) = (Sum::default(), Sum::default(), None);
    view.levels(Order::Rising, |level| {
        let pd = level.score;
        if !(0.0..=1.0).contains(&pd) {
            outside = Some(pd);
        }
        squares += level.goods * pd * pd + level.bads * (1.0 - pd).powi(2);
        expected += level.rows() * pd;
    })?;
    if let Some(pd) = outside {
        invalid!("pd must lie in [0, 1], got {pd}; divide a percentage by 100");
    }
    let mean_pd = expected.value() / view.rows();
    let groups = bin(view, bins)?.map_or(Vec::new(), |binned| binned.bins);
    let statistic: f64 = groups
        .iter()
        .map(|group| {
            let rows = sum([group.goods, group.bads]);
            let miss = group.bads - rows * group.mean;
            if miss == 0.0 { 0.0 } else { miss * miss / (rows * group.mean * (1.0 - group.mean)) }
        })
        .sum();
    let freedom = groups.len() as f64 - if fitted { 2.0 } else { 0.0 };
    Ok(Calibration {
        brier: squares.value() / view.rows(),
        expected: expected.value(),
        binomial_p: if view.bads > 0.0 {
            beta_cdf(view.bads, view.goods + 1.0, mean_pd)
        } else {
            1.0
        },
        jeffreys_p: beta_cdf(view.bads + 0.5, view.goods + 0.5, mean_pd),
        hosmer_lemeshow_p: (freedom > 0.0).then(|| chi_square_p(statistic, freedom)),
    })
}
