//! The SQL behind every number in the report.

use datafusion::common::TableReference;
use datafusion::logical_expr::LogicalPlan;
use serde_json::Value;

use crate::base::error::quoted;
use crate::base::names::find_name;
use crate::cli::args::Report;
use crate::cli::failure::{Context, Result, fail};
use crate::cli::output::Collector;
use crate::cli::script::{self, Params};
use crate::cli::session::Session;
use crate::udf::table::{sql_name as name, sql_text as text};

const MOST_GROUPS: usize = 500;
/// Factors are fitted this many to a scan, which bounds the memory.
const FACTORS_PER_SCAN: usize = 16;

/// The table `loans`: the user's columns, and the outcome in the column `bad`.
pub struct Loans<'a> {
    session: &'a Session,
    columns: Vec<String>,
    /// The columns that the outcome is made from.
    outcome_columns: Vec<String>,
    /// Quoted, and unlike any of the user's.
    bad: String,
}

impl<'a> Loans<'a> {
    pub fn open(session: &'a Session, request: &Report) -> Result<Self> {
        session.register("source", &request.path)?;
        let schema =
            session.block_on(async { Ok(session.ctx.table_provider("source").await?.schema()) })?;
        let columns: Vec<String> =
            schema.fields().iter().map(|field| field.name().clone()).collect();
        let is_column = |wanted: &str| {
            find_name(columns.iter().map(String::as_str), wanted)
                .map(|position| name(&columns[position]))
        };
        let mut bad = "outcome".to_owned();
        while columns.iter().any(|column| column.eq_ignore_ascii_case(&bad)) {
            bad.push('_');
        }

        let sql = format!(
            "SELECT *, ({}\n) AS {bad} FROM source",
            is_column(&request.bad).unwrap_or_else(|| request.bad.clone())
        );
        let statements: Vec<_> =
            script::statements(&sql, "--bad", &Params::default())?.collect::<Result<_>>()?;
        let Ok([only]) = <[_; 1]>::try_from(statements) else {
            fail!("--bad takes one column or condition")
        };
        let plan = session
            .block_on(crate::cli::names::plan(&session.ctx.state(), only.statement))
            .at("--bad")?
            .plan;
        let LogicalPlan::Projection(projection) = &plan else {
            fail!("--bad takes one column or condition")
        };
        let outcome_columns = projection
            .expr
            .last()
            .into_iter()
            .flat_map(|expr| expr.column_refs())
            .map(|column| column.name.clone())
            .collect();
        session.ctx.register_table(
            TableReference::bare("loans"),
            std::sync::Arc::new(datafusion::datasource::ViewTable::new(plan.clone(), None)),
        )?;
        Ok(Self { session, columns, outcome_columns, bad })
    }

    /// The column that a flag names, as the table spells it.
    pub fn column(&self, flag: &str, wanted: &str) -> Result<&str> {
        match find_name(self.columns.iter().map(String::as_str), wanted) {
            Some(position) => Ok(&self.columns[position]),
            None => fail!(
                "{flag}: there is no column {}; the columns are: {}",
                quoted(wanted),
                self.columns.join(", ")
            ),
        }
    }

    fn rows(&self, sql: &str) -> Result<Vec<Value>> {
        let mut collector = Collector::default();
        for located in script::statements(sql, "report", &Params::default())? {
            self.session.execute(located?.statement, &mut collector)?;
        }
        Ok(collector.rows)
    }

    fn row(&self, sql: &str) -> Result<Value> {
        Ok(self.rows(sql)?.pop().unwrap_or_default())
    }

    pub fn overview(&self) -> Result<Value> {
        let bad = &self.bad;
        // The Gini of a constant checks the outcome's values, and is NULL for one class.
        let counts = self
            .row(&format!(
                "SELECT count(*) AS rows, count({bad}) AS known, rank_stats(0, {bad})['bads'] AS bads,
                        rank_stats(0, {bad})['bads'] / rank_stats(0, {bad})['rows'] AS bad_rate
                 FROM loans"
            ))
            .at("--bad")?;
        if counts["bads"].is_null() {
            fail!("--bad: the rows must have both goods and bads");
        }
        Ok(counts)
    }

    pub fn score(&self, score: &str, higher: &str) -> Result<Value> {
        let (score, higher) = (name(score), format!("higher={higher}"));
        let columns = format!("{score}, {}", self.bad);
        let measured = self.row(&format!(
            "WITH fitted AS (
                 SELECT rank_stats({columns}, '{higher}') AS stats, gini_ci({columns}, '{higher}') AS ci,
                        roc_curve({columns}, '{higher}, points=300') AS curve, roc_fit({columns}, '{higher}') AS roc,
                        scale_fit({columns}, 'linear') AS line
                 FROM loans)
             SELECT * FROM fitted"
        ));
        let mut measured = measured.at("--score")?;
        if measured["stats"].is_null() {
            fail!("--score: the rows that have a score must have both goods and bads");
        }
        let (roc, stats) =
            (text(measured["roc"]["model"].as_str().unwrap_or_default()), &measured["stats"]);
        let rate = format!("CAST({} AS DOUBLE) / {}", stats["bads"], stats["rows"]);
        measured["model_curve"] = self
            .rows(&format!(
                "SELECT fpr, tpr, (1 - {rate}) * fpr + {rate} * tpr AS population
                 FROM (SELECT fpr, roc_tpr(fpr, {roc}) AS tpr FROM (SELECT power(value / 100.0, 2) AS fpr FROM generate_series(1, 100)))
                 ORDER BY fpr"
            ))?
            .into();
        Ok(measured)
    }

    /// The score by group. The PSI compares each group with the first.
    pub fn groups(&self, score: &str, higher: &str, by: &str) -> Result<Vec<Value>> {
        let (score, by, bad) = (name(score), name(by), &self.bad);
        if self.rows(&format!("SELECT DISTINCT {by} FROM loans LIMIT {}", MOST_GROUPS + 1))?.len()
            > MOST_GROUPS
        {
            fail!("--by: the column {by} has more than {MOST_GROUPS} values, which is the limit");
        }
        self.rows(&format!(
            "WITH scores AS (SELECT {by} AS label, {score} AS score, {bad} AS bad FROM loans),
                  measured AS (
                      SELECT label, count(*) AS rows, avg(CAST(bad AS DOUBLE)) AS bad_rate, gini_ci(score, bad, 'higher={higher}') AS ci
                      FROM scores GROUP BY label),
                  labels AS (SELECT DISTINCT label FROM scores),
                  reference AS (SELECT score FROM scores JOIN (SELECT label FROM labels ORDER BY label LIMIT 1) AS first ON scores.label IS NOT DISTINCT FROM first.label),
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

    /// The screening table, without the outcome's columns and those `excluded`.
    pub fn screening(&self, excluded: &[&str]) -> Result<Vec<Value>> {
        let kept = self.columns.iter().filter(|column| {
            !self.outcome_columns.contains(column) && !excluded.contains(&column.as_str())
        });
        let fields: Vec<_> =
            kept.map(|column| format!("{}, {}", text(column), name(column))).collect();
        if fields.is_empty() {
            return Ok(Vec::new());
        }
        let screened = self.row(&format!(
            "SELECT screen_columns(named_struct({}), {}) AS factors FROM loans",
            fields.join(", "),
            self.bad
        ))?;
        Ok(screened["factors"].as_array().cloned().unwrap_or_default())
    }

    /// Adds to each usable factor its `bins`, and to a straightened one its curves and intervals.
    pub fn add_details(&self, factors: &mut [Value]) -> Result<()> {
        let (bad, column) =
            (&self.bad, |factor: &Value| name(factor["factor"].as_str().unwrap_or_default()));
        let straightened = |factor: &Value| !factor["param"].is_null();
        self.extend(factors, "bins", |factor| {
            factor["reason"]
                .is_null()
                .then(|| format!("woe_fit({}, {bad})['bins']", column(factor)))
        })?;
        self.extend(factors, "model", |factor| {
            straightened(factor).then(|| format!("phipsi_fit({}, {bad})['model']", column(factor)))
        })?;
        self.extend(factors, "curves", |factor| {
            let (raw, model) = (column(factor), text(factor["model"].as_str()?));
            let higher = if factor["direction"] == 1 { "safer" } else { "riskier" };
            Some(format!(
                "{{'before': roc_curve({raw}, {bad}, 'higher={higher}, points=150'),
                   'after': roc_curve(phipsi_transform({raw}, {model}), {bad}, 'points=150'),
                   'intervals': phipsi_intervals({model})}}"
            ))
        })
    }

    /// Sets `key` of each factor to the aggregate that `expression` gives for it, if any.
    fn extend(
        &self,
        factors: &mut [Value],
        key: &str,
        expression: impl Fn(&Value) -> Option<String>,
    ) -> Result<()> {
        let wanted: Vec<_> = factors
            .iter()
            .enumerate()
            .filter_map(|(index, factor)| Some((index, expression(factor)?)))
            .collect();
        for some in wanted.chunks(FACTORS_PER_SCAN) {
            let columns: Vec<_> = some
                .iter()
                .map(|(index, expression)| format!("{expression} AS f{index}"))
                .collect();
            let mut row = self.row(&format!("SELECT {} FROM loans", columns.join(", ")))?;
            some.iter()
                .for_each(|&(index, _)| factors[index][key] = row[format!("f{index}")].take());
        }
        Ok(())
    }
}
