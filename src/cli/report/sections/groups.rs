//! The score's Gini and PSI for each value of `--by`.

use serde_json::{Value, json};

use super::Section;
use crate::cli::failure::{Result, fail};
use crate::cli::report::bars::{Panel, bars};
use crate::cli::report::format::Format::{Fixed, Percent, Whole};
use crate::cli::report::format::shortened;
use crate::cli::report::loans::Loans;
use crate::cli::report::number;
use crate::cli::report::table::{Cell, Table};
use crate::udf::table::sql_name;

const MOST_GROUPS: usize = 500;
const USUAL_PSI_LIMIT: f64 = 0.1;

pub fn section(loans: &Loans) -> Result<Option<Section>> {
    let (Some(score), Some(by)) = (&loans.score, &loans.request.by) else { return Ok(None) };
    let by = loans.column("--by", by)?;
    let groups = measure(loans, score, &sql_name(by))?;
    let name = |group: &Value| group["name"].as_str().unwrap_or("(missing)").to_owned();
    let interval = |group: &Value| (number(&group["ci"]["lower"]), number(&group["ci"]["upper"]));
    let row = |group: &Value| {
        let (lower, upper) = interval(group);
        let mut interval = Fixed.interval(lower, upper);
        if group["ci"].is_null() {
            interval = interval.shown_as("needs goods and bads");
        }
        vec![
            Cell::text(name(group)).shown_as(shortened(&name(group), 200)),
            Whole.cell(number(&group["rows"])),
            Percent.cell(number(&group["bad_rate"])),
            Fixed.cell(number(&group["ci"]["gini"])),
            interval,
            Fixed.cell(number(&group["psi"])),
        ]
    };
    let gini = Panel {
        title: "Gini, 95% interval",
        dots: groups.iter().map(|group| number(&group["ci"]["gini"])).collect(),
        intervals: groups.iter().map(interval).collect(),
        ..Panel::default()
    };
    let psi = Panel {
        title: "PSI",
        bars: groups.iter().map(|group| number(&group["psi"])).collect(),
        guide: Some(USUAL_PSI_LIMIT),
        ..Panel::default()
    };
    let (title, names) = (format!("By {by}"), groups.iter().map(name).collect::<Vec<_>>());
    let headers = [by, "Rows", "Bad rate", "Gini", "95% interval", "PSI"];
    Ok(Some(Section {
        id: "groups",
        template: include_str!("groups.html"),
        tables: vec![Table::new("groups", &title, headers, groups.iter().map(row))],
        values: json!({
            "chart": bars(500.0, &names, &[gini, psi]), "reference": loans.request.reference,
            "first": groups.first(),
        }),
        title,
    }))
}

fn measure(loans: &Loans, score: &str, by: &str) -> Result<Vec<Value>> {
    let (bad, higher) = (&loans.bad, &loans.request.higher);
    let labels =
        loans.rows(&format!("SELECT DISTINCT {by} FROM loans LIMIT {}", MOST_GROUPS + 1))?;
    if labels.len() > MOST_GROUPS {
        fail!("--by: the column {by} has more than {MOST_GROUPS} values, which is the limit");
    }
    let reference = match &loans.reference {
        Some(is_reference) => format!("SELECT {score} AS score FROM loans WHERE {is_reference}"),
        None => "SELECT score FROM scores JOIN (SELECT label FROM labels ORDER BY label LIMIT 1) AS first
                 ON scores.label IS NOT DISTINCT FROM first.label"
            .to_owned(),
    };
    loans.rows(&format!(
        "WITH scores AS (SELECT {by} AS label, {score} AS score, {bad} AS bad FROM loans),
              measured AS (
                  SELECT label, count(*) AS rows, avg(CAST(bad AS DOUBLE)) AS bad_rate, gini_ci(score, bad, 'higher={higher}') AS ci
                  FROM scores GROUP BY label),
              labels AS (SELECT DISTINCT label FROM scores),
              reference AS ({reference}),
              stability AS (
                  SELECT label, stability_index(score, recent)['psi'] AS psi
                  FROM (SELECT label, score, true AS recent FROM scores
                        UNION ALL SELECT label, score, false AS recent FROM labels CROSS JOIN reference)
                  GROUP BY label)
         SELECT CAST(measured.label AS VARCHAR) AS name, rows, bad_rate, ci, psi
         FROM measured JOIN stability ON measured.label IS NOT DISTINCT FROM stability.label
         ORDER BY measured.label"
    ))
}
