//! A WOE model's bins.

use super::dialect::Dialect;
use super::input::{Input, is_padded};
use crate::base::Result;
use crate::stats::woe::{self, Bins};

/// The WOE of a value that is not missing.
pub fn woe(input: &Input, model: &woe::Model, unseen: &str) -> Result<String> {
    let woes: Vec<_> = model.woe.iter().map(|&woe| input.number(woe)).collect();
    let mut cases = String::new();
    let mut when = |test: &str, woe: &str| cases += &format!(" WHEN {test} THEN {woe}");
    let (subject, otherwise) = match &model.bins {
        Bins::Number(ranges) => {
            let below = |edge, or_equal| input.below(&input.value_beside(edge), edge, or_equal);
            for (&special, woe) in ranges.special.iter().zip(&woes[ranges.edges.len() + 1..]) {
                let test = if special.is_finite() && special != 0.0 {
                    format!(
                        "{} = {}",
                        input.value_beside(special),
                        input.dialect.threshold(special)
                    )
                } else {
                    format!("{} AND NOT ({})", below(special, true), below(special, false))
                };
                when(&test, woe);
            }
            (
                String::new(),
                input.choose(&ranges.edges, &woes, &|edge| below(edge, ranges.closed_right)),
            )
        }
        // SQL Server would cast the column anew for each category, and Oracle's other form of
        // CASE refuses a column in the national character set.
        Bins::Text { categories }
            if matches!(input.dialect, Dialect::SqlServer | Dialect::Oracle) =>
        {
            for (test, bin) in input.is_in_bins(categories)? {
                when(&test, &woes[bin]);
            }
            (String::new(), unseen.to_owned())
        }
        Bins::Text { categories } => {
            let padded = is_padded(categories);
            for (category, &bin) in categories {
                when(&input.dialect.text(category, padded)?, &woes[bin]);
            }
            (format!(" {}", input.dialect.text_column(&input.name, padded)), unseen.to_owned())
        }
        Bins::Boolean { categories } => {
            for (category, &bin) in categories {
                when(&input.dialect.is_flag(&input.name, category == "true"), &woes[bin]);
            }
            (String::new(), unseen.to_owned())
        }
    };
    Ok(if cases.is_empty() {
        otherwise
    } else {
        format!("CASE{subject}{cases} ELSE {otherwise} END")
    })
}
