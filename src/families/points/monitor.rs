//! `scorecard_monitor`: each row's bins, their counts by group, and the drift of those.

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;

use crate::base::error::invalid;
use crate::base::{Error, Result};
use crate::families::binned::{self, BINNED, BINS};
use crate::families::predict::card_in;
use crate::families::scorer::Scorer;
use crate::models::points::monitor::{Drift, Population};
use crate::models::smooth_monitor::{self, CELLS};
use crate::state::binned_row::{BinnedRow, Entry, SMOOTH};
use crate::state::counts::BinCounts;
use crate::state::key::key_of;
use crate::state::weights::rescaled;
use crate::stats::points::Scores;
use crate::udf::aggregate::{Aggregate, Batch, Collector, Plan, measured};
use crate::udf::columns::texts;
use crate::udf::doc::{Doc, Topic};
use crate::udf::options::Options;
use crate::udf::param::{FIT, Role};
use crate::udf::scalar::{Call, Scalar};
use crate::udf::table::{Body, Table, TableCall, TableFunction, sql_name, sql_text};
use crate::udf::value::{MODEL, TEXT, Value, floats, list_of, record, struct_of, to_array};
use crate::udf::wide::{self, fields_of};

/// The most counts of one group.
const MOST_BINS: usize = 1 << 25;

/// The rows that [`BINS`] gives.
#[derive(Clone)]
struct BinCollector;

impl Collector for BinCollector {
    type State = BinCounts;

    fn collect(&mut self, batch: &Batch, states: &mut [BinCounts]) -> Result<isize> {
        measured(batch, states, |states| {
            for (row, binned) in binned::rows(batch)?.enumerate() {
                let BinnedRow { stride, stepped_score, entries } = binned?;
                let (counts, weight, entry) =
                    (&mut states[batch.group(row)], batch.weight(row), Entry::of(stride));
                // A smooth card's counts start with each factor's sum of points.
                let factors = entries.len() / entry.bytes();
                let (start, step) =
                    if stride == SMOOTH { (factors, CELLS) } else { (0, stride as usize) };
                if factors * step > MOST_BINS {
                    invalid!(
                        "the card's factors, times the bins of the largest, pass the limit of {MOST_BINS}"
                    );
                }
                counts
                    .bins
                    .resize(counts.bins.len().max(start + factors * step), Default::default());
                let (sums_of_points, bins) = counts.bins.split_at_mut(start);
                entry.read(entries, move |factor, bin, points| {
                    bins[factor * step + bin.min(step - 1)] += weight;
                    if entry == Entry::CellAndPoints {
                        sums_of_points[factor] += weight * points;
                    }
                });
                counts.scores.class(false).push_weighted(key_of(stepped_score), weight)?;
            }
            Ok(())
        })
    }
}

pub static MONITOR_COUNT: Aggregate = Aggregate {
    name: "scorecard_monitor__count",
    params: &[BINNED],
    returns: || MODEL,
    plan: |options, _| {
        let weighting = options.weighting;
        Ok(Plan::new(BinCollector, move |counts, evaluation| {
            let weights = evaluation.weights.read_as(weighting);
            weights.require_counts()?;
            let rows: Vec<f64> =
                counts.bins.iter().map(|rows| rescaled(rows.value(), weights.scale())).collect();
            let scores = Scores::of(&counts.scores.view()?.scaled(weights.scale()), |score| score)?;
            Ok(serde_json::to_string(&(&rows, scores)).ok().filter(|_| !rows.is_empty()).into())
        }))
    },
    doc: DOC,
};

fn columns() -> impl Iterator<Item = (&'static str, DataType)> {
    [("factor", TEXT)].into_iter().chain(floats("psi points_shift missing_share unseen_share rows"))
}

fn rows_type() -> DataType {
    list_of(struct_of(columns().chain([("place", DataType::Int64)])))
}

/// The rows in each place, and the scores.
pub type Counted = (Vec<f64>, Scores);

/// From the text of [`MONITOR_COUNT`].
pub fn read_counts(text: &str) -> Result<Counted> {
    serde_json::from_str(text).map_err(|why| Error::Invalid(why.to_string()))
}

/// Each factor's drift, and then the score's. Without a `reference`, it is from the fitting rows.
pub fn drift(scorer: Scorer, recent: Counted, reference: Option<Counted>) -> Result<Vec<Drift>> {
    match (scorer, reference) {
        (Scorer::Table(card), reference) => {
            let counted = |(rows, scores)| Population::counted(card, rows, scores);
            counted(recent)
                .drift(card, &reference.map_or_else(|| Population::fitted(card), counted))
        }
        (Scorer::Curves(model), Some(reference)) => smooth_monitor::drift(model, recent, reference),
        (Scorer::Curves(_), None) => invalid!(
            "a card from scorecard_train does not keep its fitting rows, as one from scorecard_build does; give reference="
        ),
    }
}

fn rows(call: &Call) -> Result<ArrayRef> {
    let (counts, models) = (texts(&call.arrays[0])?, call.models(1)?);
    let references = call.arrays.get(2).map(|array| texts(array)).transpose()?;
    let cards = models.try_map(|model| Scorer::of(model))?;
    let of_row = |row: usize| {
        let place = call.row_in(0, row);
        let Some(&card) = cards.get(row).filter(|_| counts.is_valid(place)) else {
            return Ok(Value::Null);
        };
        let reference = match references.as_ref().map(|texts| (texts, call.row_in(2, row))) {
            None => None,
            Some((texts, place)) if texts.is_valid(place) => Some(texts.value(place)),
            Some(_) => invalid!("the reference table has no rows"),
        };
        let names = (0..card.factors()).map(|factor| card.name(factor)).chain(["score"]);
        let drifts = drift(
            card,
            read_counts(counts.value(place))?,
            reference.map(read_counts).transpose()?,
        )?
        .into_iter()
        .zip(names)
        .zip(0i64..);
        Ok(Value::list(drifts.map(
            |((Drift { psi, points_shift, missing_share, unseen_share, rows }, name), place)| {
                record![name, psi, points_shift, missing_share, unseen_share, rows, place]
            },
        )))
    };
    to_array(&rows_type(), (0..call.rows).map(of_row).collect::<Result<_>>()?)
}

pub static MONITOR_ROWS: Scalar = Scalar {
    name: "scorecard_monitor__rows",
    forms: &[
        &[Role::Text.named("counts"), FIT],
        &[Role::Text.named("counts"), FIT, Role::Text.named("reference")],
    ],
    returns: rows_type,
    run: rows,
    doc: DOC,
};

fn query(call: &TableCall) -> Result<String> {
    let ([table, cards], options) = call.arguments()?;
    let (table, card, mut options) =
        (call.table(table)?, card_in(&call.table(cards)?)?, Options::parse(options)?);
    let by = options.names("by")?;
    let by = by.iter().map(|name| table.column(name).map(sql_name)).collect::<Result<Vec<_>>>()?;
    let (reference, weight) = (options.name("reference")?, options.name("weight")?);
    let rest = sql_text(&options.rest());
    options.take_weighting(true)?;
    options.finish()?;
    let count = |table: &Table| {
        let weight = weight.as_ref().map(|name| table.column(name)).transpose()?;
        let weight = weight.map_or(String::new(), |name| format!(", {}", sql_name(name)));
        let (from, fields) = call.with_struct(table, &table.columns().collect::<Vec<_>>());
        let bins = format!("{}({fields}, {card})", BINS.name);
        Result::<_>::Ok(format!(
            "{}({bins}{weight}, {rest}) AS __counts FROM {}",
            MONITOR_COUNT.name, from
        ))
    };
    let reference = reference.map(|name| count(&call.table(&name)?)).transpose()?;
    let reference = reference.map_or(String::new(), |counts| format!(", (SELECT {counts})"));
    let keys: String = by.iter().map(|name| format!("{name}, ")).collect();
    let grouping =
        if by.is_empty() { String::new() } else { format!(" GROUP BY {}", by.join(", ")) };
    let (counts, drift) = (count(&table)?, MONITOR_ROWS.name);
    // DataFusion drops the ORDER BY of a view, unless a LIMIT or an OFFSET follows it.
    Ok(format!(
        "SELECT {keys}{} FROM (SELECT {keys}unnest({drift}(__counts, {card}{reference})) AS __row \
         FROM (SELECT {keys}{counts}{grouping})) ORDER BY {keys}get_field(__row, 'place') OFFSET 0",
        fields_of("__row", &struct_of(columns()))
    ))
}

pub static SCORECARD_MONITOR: TableFunction = TableFunction {
    name: "scorecard_monitor",
    body: Body::Query { tables: 2, write: query },
    doc: DOC,
};

const DOC: Doc = Doc {
    topic: Topic::Scorecards,
    syntax: "scorecard_monitor('table', 'card_table' [, 'options'])",
    about: "How the table's rows differ from a built card's fitting rows: a row for each factor, and one whose `factor` \
        is `score`. `psi` is over the factor's bins, or over the deciles of the score in whole points. `points_shift` \
        is the change in the mean points, and the factors' add up to the score's. `missing_share`, `unseen_share` and \
        `rows` are of the table's rows. A card from `scorecard_from_table` knows only the counts in its table's `rows` \
        column, and the rest is NULL without `reference`. A smooth card needs `reference`, and its factors' `psi` is over \
        the deciles of their points.",
    arguments: &[
        ("by=month", "Columns to group by, which come first in the result."),
        ("reference=", "A table to compare with, in place of the fitting rows."),
        wide::WEIGHT,
    ],
    example: "CREATE VIEW early AS SELECT bureau, utilisation, bad FROM loans WHERE vintage = '2024-H1';\nCREATE TABLE early_card AS SELECT * FROM scorecard_build('early', 'bad');\nSELECT factor, psi, points_shift FROM scorecard_monitor('loans', 'early_card', 'by=vintage') WHERE vintage = '2025-H2' ORDER BY factor",
};
