//! What a ROC model implies for a lender who declines the worst scores.

use super::Model;
use crate::base::special::logistic;

/// The approval rate and the bads approved, as shares of all applicants, when a share `kept`
/// of the goods is approved.
fn outcome(model: &Model, portfolio: f64, kept: f64) -> (f64, f64) {
    let bads = portfolio * (1.0 - model.tpr(1.0 - kept));
    ((1.0 - portfolio) * kept + bads, bads)
}

/// The largest share in [`low`, `high`] for which `holds`, given that it holds at `low`.
fn last_where(mut low: f64, mut high: f64, holds: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..60 {
        let middle = low.midpoint(high);
        *(if holds(middle) { &mut low } else { &mut high }) = middle;
    }
    low
}

/// The bad rate among the approved. None if nobody is approved.
pub fn bad_rate_at(model: &Model, approval: f64, portfolio: f64) -> Option<f64> {
    if approval == 0.0 {
        return None;
    }
    if approval == 1.0 || portfolio == 1.0 {
        return Some(portfolio);
    }
    let kept = last_where(0.0, 1.0, |kept| outcome(model, portfolio, kept).0 <= approval);
    // Counted from the goods, which stays right where the curve is nearly vertical.
    Some((1.0 - (1.0 - portfolio) * kept / approval).clamp(0.0, 1.0) * f64::from(portfolio > 0.0))
}

/// The largest approval rate whose bad rate is at most `target`; 0 if there is none. A hook in
/// the curve can make the bad rate rise again at low approval, so the search starts from 1.
pub fn approval_at(model: &Model, target: f64, portfolio: f64) -> f64 {
    if target >= portfolio {
        return 1.0;
    }
    let meets = |kept: f64| {
        let (approved, bads) = outcome(model, portfolio, kept);
        bads <= target * approved
    };
    let mut above = 1.0;
    for kept in (-160..=160).rev().map(|step| logistic(f64::from(step) / 8.0)) {
        if target > 0.0 && meets(kept) {
            return outcome(model, portfolio, last_where(kept, above, meets)).0;
        }
        above = kept;
    }
    0.0
}
