//! A first look at one candidate factor.

use super::categories::too_many_categories;
use super::factor::{FactorView, Values};
use super::tally::Order;
use super::{Result, Room, phipsi, woe};

#[derive(Default)]
pub struct Screening {
    pub missing_share: Option<f64>,
    pub iv: Option<f64>,
    pub straightened: Option<phipsi::Fit>,
    /// Why the column cannot be a factor.
    pub reason: Option<String>,
}

pub fn screen(
    factor: &FactorView,
    values: Values,
    binning: &woe::Settings,
    straightening: phipsi::Settings,
    room: &dyn Room,
) -> Result<Screening> {
    let refused = |reason: String| Ok(Screening { reason: Some(reason), ..Screening::default() });
    if factor.overflowed {
        return refused(too_many_categories());
    }
    let Some(fit) = woe::fit(factor, values, binning)? else {
        return refused("the rows do not have both goods and bads".to_owned());
    };
    let view = &factor.numbers;
    let rows = fit.evidence.total.rows();
    let missing_share = Some(view.missing.rows() / rows);
    if let Some(reason) = unfit(factor, &fit)? {
        return Ok(Screening { missing_share, ..refused(reason)? });
    }
    let straightened =
        view.has_both_classes().then(|| phipsi::fit(view, straightening, room)).transpose()?;
    Ok(Screening { missing_share, iv: Some(fit.iv()), straightened, reason: None })
}

/// Why a factor with this fit can tell nothing, if so.
pub fn unfit(factor: &FactorView, fit: &woe::Fit) -> Result<Option<String>> {
    let view = &factor.numbers;
    let (categories, rows) = (&factor.categories, fit.evidence.total.rows());
    let mut distinct = categories.len();
    if view.fewest_levels() > 1 {
        return Ok(None);
    }
    view.levels(Order::Rising, |_| distinct += 1)?;
    Ok(match (distinct, view.missing.rows() > 0.0) {
        (0, _) => Some("is always missing".to_owned()),
        (1, false) => Some("is constant".to_owned()),
        _ if categories.len() > 20 && categories.len() as f64 > rows / 2.0 => {
            Some(format!("has {} categories in {rows} rows, like an identifier", categories.len()))
        }
        _ => None,
    })
}
