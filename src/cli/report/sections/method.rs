//! Where the numbers come from.

use serde_json::json;

use super::Section;
use crate::cli::failure::Result;
use crate::cli::report::loans::Loans;

pub fn section(loans: &Loans) -> Result<Option<Section>> {
    Ok(Some(Section {
        id: "method",
        title: "Method".to_owned(),
        template: include_str!("method.html"),
        tables: Vec::new(),
        values: json!({"has_card": loans.card.is_some()}),
    }))
}
