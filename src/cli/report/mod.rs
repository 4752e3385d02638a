//! `creditsql report`: one self-contained HTML file.
//!
//! [`loans`] makes the table that every number comes from. Each file in [`sections`] queries it
//! and gives tables and charts as data, which [`page`] lays out.

mod bars;
mod card;
mod chart;
mod condition;
mod format;
mod loans;
mod page;
mod sections;
mod table;

use std::io::Write;

use serde_json::Value;

use self::loans::Loans;
use super::args::Report;
use super::failure::Result;
use super::output::Destination;
use super::session::Session;

pub fn write(session: &Session, request: &Report) -> Result<()> {
    let mut out = Destination::file(&request.output)?;
    let loans = Loans::open(session, request)?;
    out.write_all(page::render(request, &sections::all(&loans)?)?.as_bytes())?;
    out.finish()?;
    session.console.note(format_args!("wrote {}", request.output.display()));
    Ok(())
}

/// NaN for NULL.
fn number(value: &Value) -> f64 {
    value.as_f64().or_else(|| value.as_str()?.parse().ok()).unwrap_or(f64::NAN)
}

/// Empty for NULL.
fn words(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn items(list: &Value) -> impl Iterator<Item = &Value> + Clone {
    list.as_array().into_iter().flatten()
}
