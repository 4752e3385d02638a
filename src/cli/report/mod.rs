//! `creditsql report`: one self-contained HTML file.

mod chart;
mod queries;

use std::io::Write;

use minijinja::Environment;
use serde_json::{Value, json};

use self::chart::{Chart, Mark, Points, around};
use self::queries::Loans;
use super::args::Report;
use super::failure::Result;
use super::output::Destination;
use super::session::Session;

/// A factor with more categories shows its largest.
const MOST_BINS: usize = 24;

pub fn write(session: &Session, request: &Report) -> Result<()> {
    let mut out = Destination::file(&request.output)?;
    let loans = Loans::open(session, request)?;
    let score_column =
        request.score.as_deref().map(|name| loans.column("--score", name)).transpose()?;
    let by_column = request.by.as_deref().map(|name| loans.column("--by", name)).transpose()?;
    let excluded = request
        .exclude
        .iter()
        .map(|name| loans.column("--exclude", name))
        .collect::<Result<Vec<_>>>()?;

    let overview = loans.overview()?;
    let score = score_column
        .map(|score| loans.score(score, &request.higher).and_then(with_score_charts))
        .transpose()?;
    let groups = score_column
        .zip(by_column)
        .map(|(score, by)| loans.groups(score, &request.higher, by).and_then(with_group_charts));
    let mut factors = loans.screening(
        &excluded.iter().copied().chain(score_column).chain(by_column).collect::<Vec<_>>(),
    )?;
    loans.add_details(&mut factors)?;
    factors.iter_mut().try_for_each(add_factor_charts)?;

    let page = json!({
        "version": env!("CARGO_PKG_VERSION"), "path": request.path, "bad": request.bad, "higher": request.higher,
        "score_column": score_column, "by_column": by_column, "excluded": excluded,
        "overview": overview, "score": score, "groups": groups.transpose()?, "factors": factors,
    });
    out.write_all(render(&page)?.as_bytes())?;
    out.finish()?;
    session.console.note(format_args!("wrote {}", request.output.display()));
    Ok(())
}

/// The template's name ends in .html, so every value that is not marked safe is escaped.
fn render(page: &Value) -> Result<String> {
    let formatted = |format: fn(f64) -> String| {
        move |value: minijinja::Value| match (value.as_str(), f64::try_from(value.clone())) {
            (Some(infinite), _) => infinite.replace("Infinity", "∞"),
            (None, number) => number.map_or("–".to_owned(), format),
        }
    };
    let mut templates = Environment::new();
    templates.set_trim_blocks(true);
    templates.add_filter("fixed", formatted(|number| format!("{number:.3}")));
    templates.add_filter("percent", formatted(|share| format!("{:.1}%", 100.0 * share)));
    templates.add_filter(
        "p_value",
        formatted(|p| if p < 0.001 { "< 0.001".to_owned() } else { format!("{p:.3}") }),
    );
    templates
        .add_filter("whole", formatted(|count| indicatif::HumanCount(count as u64).to_string()));
    templates.add_filter(
        "raw_units",
        formatted(|value| format!("{value:.4e}").parse::<f64>().unwrap_or(value).to_string()),
    );
    templates.add_template("report.html", include_str!("report.html"))?;
    Ok(templates.get_template("report.html")?.render(page)?)
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

fn items(list: &Value) -> impl Iterator<Item = &Value> + Clone {
    list.as_array().into_iter().flatten()
}

/// A curve from the origin.
fn curve(vertices: &Value, x: &str) -> Points {
    [(0.0, 0.0)]
        .into_iter()
        .chain(items(vertices).map(|vertex| (number(&vertex[x]), number(&vertex["tpr"]))))
        .collect()
}

/// A field of each item, against the item's number.
fn numbered<'a>(
    items: impl IntoIterator<Item = &'a Value>,
    field: impl Fn(&Value) -> f64,
) -> Points {
    (1..).map(f64::from).zip(items.into_iter().map(field)).collect()
}

fn from_zero(points: &Points) -> std::ops::Range<f64> {
    around(points.iter().map(|point| point.1).chain([0.0]))
}

fn with_score_charts(mut score: Value) -> Result<Value> {
    for (key, x, label) in
        [("roc_chart", "fpr", "Share of goods"), ("cap_chart", "population", "Share of all loans")]
    {
        let marks = vec![
            Mark::Other(curve(&score["model_curve"], x)),
            Mark::Line(curve(&score["curve"], x)),
        ];
        score[key] = Chart::square(330, label, marks).svg()?.into();
    }
    let line = &score["line"];
    if !line.is_null() {
        let dots: Points = items(&line["bins"])
            .map(|bin| (number(&bin["mean"]), number(&bin["log_odds"])))
            .collect();
        let on_line = |&(x, _): &(f64, f64)| {
            (x, number(&line["coefficients"][0]) + number(&line["coefficients"][1]) * x)
        };
        let fitted: Points = dots.iter().map(on_line).collect();
        let (x, y) = (
            around(dots.iter().map(|dot| dot.0)),
            around(dots.iter().chain(&fitted).map(|dot| dot.1)),
        );
        let marks = vec![Mark::Other(fitted), Mark::Dots(dots)];
        let chart = Chart {
            size: (340, 330),
            x_label: "Mean score",
            y_label: "ln(goods / bads)",
            x,
            y,
            numbered: false,
            marks,
        };
        score["odds_chart"] = chart.svg()?.into();
    }
    Ok(score)
}

fn with_group_charts(groups: Vec<Value>) -> Result<Value> {
    let [ginis, lowers, uppers] = ["gini", "lower", "upper"]
        .map(|field| numbered(&groups, |group| number(&group["ci"][field])));
    let range =
        around([&ginis, &lowers, &uppers].into_iter().flatten().map(|point| point.1).chain([0.0]));
    let intervals =
        lowers.iter().zip(&uppers).map(|(lower, upper)| (lower.0, lower.1, upper.1)).collect();
    let gini = Chart::numbered(
        (500, 240),
        ["Group", "Gini"],
        groups.len(),
        range,
        vec![Mark::Intervals(intervals), Mark::Dots(ginis)],
    );
    let indices = numbered(&groups, |group| number(&group["psi"]));
    let usual_limit = vec![(0.4, 0.1), (groups.len() as f64 + 0.6, 0.1)];
    let range = from_zero(&[&indices[..], &usual_limit].concat());
    let psi = Chart::numbered(
        (500, 240),
        ["Group", "PSI"],
        groups.len(),
        range,
        vec![Mark::Bars(indices), Mark::Guide(usual_limit)],
    );
    Ok(json!({"gini_chart": gini.svg()?, "psi_chart": psi.svg()?, "rows": groups}))
}

fn add_factor_charts(factor: &mut Value) -> Result<()> {
    let Some(mut bins) = factor.get_mut("bins").and_then(Value::as_array_mut).map(std::mem::take)
    else {
        return Ok(());
    };
    factor["bin_count"] = bins.len().into();
    if bins.len() > MOST_BINS {
        bins.sort_by(|a, b| number(&b["rows"]).total_cmp(&number(&a["rows"])));
        bins.truncate(MOST_BINS);
    }
    let rates = numbered(&bins, |bin| 100.0 * number(&bin["mean"]));
    let chart = Chart::numbered(
        (380, 250),
        ["Bin", "Bad rate, %"],
        bins.len(),
        from_zero(&rates),
        vec![Mark::Bars(rates)],
    );
    (factor["rate_chart"], factor["bins"]) = (chart.svg()?.into(), bins.into());
    if let Some(curves) = factor.get("curves") {
        let marks = vec![
            Mark::Other(curve(&curves["before"], "fpr")),
            Mark::Line(curve(&curves["after"], "fpr")),
        ];
        factor["roc_chart"] = Chart::square(280, "Share of goods", marks).svg()?.into();
    }
    Ok(())
}
