//! How well the score ranks all the rows: its curves, and its log-odds.

use serde_json::{Value, json};

use super::Section;
use crate::cli::failure::{Context, Result, fail};
use crate::cli::report::chart::{Chart, Mark, Points, around, curve};
use crate::cli::report::loans::Loans;
use crate::cli::report::{items, number, words};
use crate::udf::table::sql_text;

pub fn section(loans: &Loans) -> Result<Option<Section>> {
    let Loans { score: Some(score), request, .. } = loans else { return Ok(None) };
    let mut score = measure(loans, score).at(loans.score_flag())?;
    for (key, x, label) in
        [("roc_chart", "fpr", "Share of goods"), ("cap_chart", "population", "Share of all loans")]
    {
        let marks = vec![
            Mark::Other(curve(&score["model_curve"], x)),
            Mark::Line(curve(&score["curve"], x)),
        ];
        score[key] = Chart::square(330, label, marks).svg()?.into();
    }
    if !score["line"].is_null() {
        score["odds_chart"] = odds_chart(&score["line"]).svg()?.into();
    }
    let column = request.score.as_deref().map(|name| loans.column("--score", name)).transpose()?;
    Ok(Some(Section {
        id: "score",
        title: column.map_or("The card's score".to_owned(), |name| format!("Score: {name}")),
        template: include_str!("score.html"),
        tables: Vec::new(),
        values: json!({
            "score": score, "higher": request.higher, "is_column": column.is_some(),
            "has_holdout": request.holdout.is_some(), "special": loans.special_numbers(),
        }),
    }))
}

fn measure(loans: &Loans, score: &str) -> Result<Value> {
    let (columns, higher) =
        (format!("{score}, {}", loans.bad), format!("higher={}", loans.request.higher));
    let mut measured = loans.row(&format!(
        "SELECT rank_stats({columns}, '{higher}') AS stats, gini_ci({columns}, '{higher}') AS ci,
                roc_curve({columns}, '{higher}, points=300') AS curve, roc_fit({columns}, '{higher}') AS roc,
                scale_fit({columns}, 'linear') AS line
         FROM loans"
    ))?;
    if measured["stats"].is_null() {
        fail!("the rows that have a score must have both goods and bads");
    }
    let (roc, stats) = (sql_text(words(&measured["roc"]["model"])), &measured["stats"]);
    let rate = format!("CAST({} AS DOUBLE) / {}", stats["bads"], stats["rows"]);
    measured["model_curve"] = loans
        .rows(&format!(
            "SELECT fpr, tpr, (1 - {rate}) * fpr + {rate} * tpr AS population
             FROM (SELECT fpr, roc_tpr(fpr, {roc}) AS tpr FROM (SELECT power(value / 100.0, 2) AS fpr FROM generate_series(1, 100)))
             ORDER BY fpr"
        ))?
        .into();
    Ok(measured)
}

fn odds_chart(line: &Value) -> Chart {
    let dots: Points =
        items(&line["bins"]).map(|bin| (number(&bin["mean"]), number(&bin["log_odds"]))).collect();
    let [intercept, slope] = [0, 1].map(|power| number(&line["coefficients"][power]));
    let fitted: Points = dots.iter().map(|&(x, _)| (x, intercept + slope * x)).collect();
    Chart {
        size: (340, 330),
        x_label: "Mean score",
        y_label: "ln(goods / bads)",
        x: around(dots.iter().map(|dot| dot.0)),
        y: around(dots.iter().chain(&fitted).map(|dot| dot.1)),
        marks: vec![Mark::Other(fitted), Mark::Dots(dots)],
    }
}
