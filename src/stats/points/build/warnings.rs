//! What a committee should hear about a built card.

use crate::base::error::quoted;
use crate::state::tally::Level;
use crate::stats::points::Factor;
use crate::stats::points::coding::CodedFactor;

/// No honest factor ranks this well on its own.
const LEAK_GINI: f64 = 0.8;
/// Nor does one find this share of the bads, among rows that nearly all went bad.
const LEAK_SHARE: f64 = 0.15;
const LEAK_RATE: f64 = 0.95;
const LEAK_ROWS: f64 = 20.0;

pub fn leak(factor: &Factor) -> Option<String> {
    let ((evidence, counts), (_, gini)) = (factor.evidence()?, factor.strength()?);
    let certain = counts.into_iter().filter(|bin| bin.bads >= LEAK_RATE * bin.rows());
    let (certain, total) = (Level::total(&certain.collect::<Vec<_>>()), evidence.total);
    let how = if gini >= LEAK_GINI {
        format!("its Gini alone is {gini:.2}")
    } else if certain.bads >= LEAK_ROWS.max(LEAK_SHARE * total.bads) && total.bads < total.goods {
        format!(
            "it finds {:.0}% of the bads with next to no goods",
            100.0 * certain.bads / total.bads
        )
    } else {
        return None;
    };
    Some(format!(
        "{} is suspiciously strong: {how}. If it is known only after the outcome, it is a leak; exclude it",
        quoted(&factor.name)
    ))
}

pub fn special_codes(factor: &CodedFactor) -> Option<String> {
    let codes: Vec<_> = factor.suspects.iter().map(f64::to_string).collect();
    (!codes.is_empty()).then(|| {
        format!(
            "{} has many rows at {}, apart from its other values. If that is a special code, declare it with special={}",
            quoted(&factor.name),
            codes.join(" and "),
            codes.join(";")
        )
    })
}

pub fn absent_categories(factor: &CodedFactor) -> Option<String> {
    let names: Vec<_> = factor.absent.iter().map(|name| quoted(name)).collect();
    (!names.is_empty()).then(|| {
        format!(
            "the plan's groups for {} list {}, which no row has; check the spelling",
            quoted(&factor.name),
            names.join(" and ")
        )
    })
}

pub fn level(name: &str) -> String {
    format!(
        "{} is in the card because of the plan, and all its bins have the same points: in its trend, it adds nothing to the other factors",
        quoted(name)
    )
}
