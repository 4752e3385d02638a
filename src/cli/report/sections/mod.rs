//! The report's sections. Each is a file here, a template of the same name, and a line in [`all`].
//!
//! A template sees the section's values and its `tables`. It draws one with `tables[0]|table`, a
//! chart from [`super::bars::bars`] with `|bars`, and a number with the filters of
//! [`super::format::Format`].

mod dropped;
mod factors;
mod gains;
mod groups;
mod method;
mod overview;
mod performance;
mod points;
mod score;
mod scorecard;

use serde_json::Value;

use super::loans::Loans;
use super::table::Table;
use crate::cli::failure::Result;

pub struct Section {
    pub id: &'static str,
    pub title: String,
    pub template: &'static str,
    pub tables: Vec<Table>,
    /// An object of all else that the template shows.
    pub values: Value,
}

/// The sections that the flags call for, in the page's order. The first opens the page.
pub fn all(loans: &Loans) -> Result<Vec<Section>> {
    let sections: [fn(&Loans) -> Result<Option<Section>>; 10] = [
        overview::section,
        scorecard::section,
        performance::section,
        gains::section,
        score::section,
        groups::section,
        points::section,
        dropped::section,
        factors::section,
        method::section,
    ];
    sections.into_iter().filter_map(|section| section(loans).transpose()).collect()
}
