//! What the report is of, and how it was made.

use serde_json::json;

use super::Section;
use crate::cli::failure::{Context, Result, fail};
use crate::cli::report::loans::Loans;

pub fn section(loans: &Loans) -> Result<Option<Section>> {
    let Loans { bad, held_out, request, .. } = loans;
    // The Gini of a constant checks the outcome's values, and is NULL for one class.
    let counts = loans.row(&format!(
        "SELECT count(*) AS rows, count({bad}) AS known, rank_stats(0, {bad})['bads'] AS bads,
                sum(CAST({held_out} AS INT)) AS held_out
         FROM loans"
    ));
    let counts = counts.at("--bad")?;
    if counts["bads"].is_null() {
        fail!("--bad: the rows must have both goods and bads");
    }
    Ok(Some(Section {
        id: "overview",
        title: "Overview".to_owned(),
        template: include_str!("overview.html"),
        tables: Vec::new(),
        values: json!({
            "counts": counts, "columns": loans.columns().count(), "path": request.path,
            "bad": request.bad, "holdout": request.holdout, "card": request.card,
            "command": request.command_line.0, "version": env!("CARGO_PKG_VERSION"),
        }),
    }))
}
