//! Scoring a whole table with a stored scorecard.

use super::scorecard::{SCORECARD_PD, SCORECARD_SCORE};
use crate::base::Result;
use crate::base::error::invalid;
use crate::udf::doc::{Doc, Topic};
use crate::udf::param::FIT;
use crate::udf::scalar::Scalar;
use crate::udf::table::{Body, Table, TableCall, TableFunction, sql_name, sql_struct};

/// The subquery that gives the model in a table of one card.
pub fn card_in(cards: &Table) -> Result<String> {
    let mut fields = cards.schema.fields().iter();
    let only =
        (fields.len() == 1).then(|| cards.schema.field(0)).filter(|it| FIT.accepts(it.data_type()));
    let fit = fields.find(|it| it.data_type().is_nested() && FIT.accepts(it.data_type()));
    match cards.find("model").or(fit.map(|it| &**it).or(only).map(|field| field.name().as_str())) {
        Some(column) => Ok(format!("(SELECT {} FROM {})", sql_name(column), cards.sql)),
        None => {
            invalid!("the table {} has no column model, nor one from scorecard_fit", cards.given)
        }
    }
}

fn query(call: &TableCall) -> Result<String> {
    let ([table, cards], options) = call.arguments()?;
    crate::udf::options::Options::parse(options)?.finish()?;
    let (table, card) = (call.table(table)?, card_in(&call.table(cards)?)?);
    if let Some(taken) = table.columns().find(|column| ["score", "pd"].contains(column)) {
        invalid!("the table {} already has a column {taken}; rename it in a view", table.given);
    }
    let inputs = format!("{}, {card}", sql_struct(table.columns()));
    let (score, pd) = (SCORE.name, PD.name);
    Ok(format!("SELECT *, {score}({inputs}) AS score, {pd}({inputs}) AS pd FROM {}", table.sql))
}

pub static SCORE: Scalar = Scalar { name: "scorecard_predict__score", ..SCORECARD_SCORE };
pub static PD: Scalar = Scalar { name: "scorecard_predict__pd", ..SCORECARD_PD };

pub static SCORECARD_PREDICT: TableFunction = TableFunction {
    name: "scorecard_predict",
    body: Body::Query(query),
    doc: Doc {
        topic: Topic::Scorecards,
        syntax: "scorecard_predict('table', 'card_table')",
        about: "The table's rows with `score` and `pd` added. `card_table` has one row, with a `model` column or the \
            struct from `scorecard_fit`.",
        arguments: &[],
        example: "CREATE VIEW applicants AS SELECT id, bureau, leverage, bad FROM loans;\nCREATE TABLE card AS SELECT * FROM scorecard_train('applicants', 'bad', 'exclude=id');\nSELECT id, score, pd FROM scorecard_predict('applicants', 'card') ORDER BY id LIMIT 2",
    },
};
