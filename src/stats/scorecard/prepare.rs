//! One factor on its own: its transformations and its strength.

use super::{Settings, Transforms};
use crate::stats::categories::too_many_categories;
use crate::stats::delong::Outcomes;
use crate::stats::factor::{Datum, Factor, Values};
use crate::stats::special::{chi_square_p, two_sided_normal_p};
use crate::stats::table::Column;
use crate::stats::tally::key_or_missing;
use crate::stats::wire::State;
use crate::stats::woe::{Binning, Limits};
use crate::stats::{Result, Sum, Unlimited, phipsi, rank, screen, woe};

/// Without `min_iv`, a factor is dropped if pure noise would look as strong this often.
const NOISE_LEVEL: f64 = 0.1;
/// The quantile maps of a scorecard have about a hundred knots.
const QUANTILE_TOLERANCE: f64 = 0.01;
/// Finer pre-bins than these only fit more noise.
const PREBINS: usize = 40;

pub struct Prepared {
    pub curve: Option<phipsi::Model>,
    /// Missing values have their own term, so these bins give them 0.
    pub bins: Option<woe::Model>,
    pub has_missing: bool,
    pub missing_share: f64,
    pub iv: f64,
    /// An information value times this is a chi-square statistic.
    pub information: f64,
    /// Of the better transformation.
    pub gini: f64,
}

/// The factor's transformations, or why it is dropped.
pub fn prepare(
    column: &Column,
    values: Values,
    outcomes: Outcomes,
    settings: &Settings,
) -> Result<Result<Prepared, String>> {
    if column.overflowed {
        return Ok(Err(too_many_categories()));
    }
    let counted = count(column, outcomes)?;
    let factor = counted.view(Default::default())?;
    let Some(deciles) = woe::fit(&factor, values, &woe::Settings::default())? else {
        return Ok(Err("the rows do not have both goods and bads".to_owned()));
    };
    if let Some(reason) = screen::unfit(&factor, &deciles)? {
        return Ok(Err(reason));
    }
    let (total, iv) = (deciles.evidence.total, deciles.iv());
    let information = total.goods * total.bads / total.rows();

    let view = &factor.numbers;
    let forced = (settings.transforms == Transforms::Quantile).then_some(phipsi::Kind::Identity);
    let straightening =
        phipsi::Settings { forced, tolerance: QUANTILE_TOLERANCE, ..phipsi::Settings::default() };
    let mut curve = view
        .has_both_classes()
        .then(|| phipsi::fit(view, straightening, &Unlimited))
        .transpose()?;

    if let Some(least) = settings.min_iv {
        if iv < least {
            return Ok(Err(format!("has an information value of {iv:.4}, below min_iv={least}")));
        }
    } else {
        let by_bins = chi_square_p(iv * information, (deciles.bins.len() as f64 - 1.0).max(1.0));
        let by_rank = curve.as_ref().map_or(1.0, |fit| {
            two_sided_normal_p(fit.gini_before / rank::sigma(0.0, view.goods, view.bads))
                .min(fit.p_value)
        });
        if by_bins.min(by_rank) > NOISE_LEVEL {
            return Ok(Err(format!(
                "has an information value ({iv:.4}) and a Gini that pure noise could give"
            )));
        }
    }

    if let Some(fit) = curve.as_mut().filter(|fit| fit.model.transform == phipsi::Transform::Reject)
    {
        if settings.transforms == Transforms::Phipsi {
            return Ok(Err("bends at both ends, so the ΦΨ criterion rejects it".to_owned()));
        }
        fit.model.transform = phipsi::Transform::Identity;
    }
    let curve = curve
        .filter(|fit| settings.transforms != Transforms::Woe && fit.model.map.values.len() > 1);
    let wants_bins = curve.is_none() || settings.transforms == Transforms::Auto;
    // Akaike's criterion: a bin must add 2 to the chi-square.
    let limits = Limits { prebins: PREBINS, bin_cost: 2.0 / information, ..Limits::default() };
    let binning = woe::Settings { binning: Binning::Optimal(limits), ..woe::Settings::default() };
    let bins = wants_bins.then(|| woe::fit(&factor, values, &binning)).transpose()?.flatten();

    let of_curve = curve.as_ref().map_or(0.0, |fit| fit.gini_after.unwrap_or(fit.gini_before));
    let gini = bins.as_ref().map_or(of_curve, |fit| fit.gini().max(of_curve));
    let has_missing = view.missing.rows() > 0.0;
    // One bin is of use only beside missing values, where it records the factor's type.
    let useful = |fit: &woe::Fit| fit.model.woe.len() > 1 || (has_missing && curve.is_none());
    let bins = bins.filter(useful).map(|fit| woe::Model { missing: None, ..fit.model });
    if curve.is_none() && bins.is_none() {
        return Ok(Err("has no two bins that differ by more than noise".to_owned()));
    }
    let missing_share = view.missing.rows() / total.rows();
    Ok(Ok(Prepared {
        curve: curve.map(|fit| fit.model),
        bins,
        has_missing,
        missing_share,
        iv,
        information,
        gini,
    }))
}

fn count(column: &Column, outcomes: Outcomes) -> Result<Factor> {
    let mut factor = Factor::default();
    let mut categories = vec![[Sum::default(); 2]; column.names.len()];
    for (row, &value) in column.values.iter().enumerate() {
        let (bad, weight) = (outcomes.is_bad(row), outcomes.weight[row]);
        match column.datum(row) {
            Datum::Category(_) => categories[value as usize][usize::from(bad)] += weight,
            _ => drop(factor.tally.side(bad).push_weighted(key_or_missing(value), weight)?),
        }
    }
    column
        .names
        .iter()
        .zip(categories)
        .for_each(|(name, counts)| factor.categories.add(name, counts));
    factor.seal()?;
    Ok(factor)
}
