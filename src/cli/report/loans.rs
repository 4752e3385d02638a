//! The table `loans`: the user's columns, and those that the flags define.

use std::sync::Arc;

use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::TableReference;
use datafusion::datasource::ViewTable;
use serde_json::Value;

use super::card::Card;
use super::condition::{self, Condition};
use super::number;
use crate::base::error::quoted;
use crate::base::names::find_name;
use crate::cli::args::Report;
use crate::cli::failure::{Context, Result, fail};
use crate::cli::output::Collector;
use crate::cli::script::{self, Params};
use crate::cli::session::Session;
use crate::udf::options::Options;
use crate::udf::table::{sql_name, sql_struct};

pub struct Loans<'a> {
    session: &'a Session,
    pub request: &'a Report,
    /// Of the user's columns.
    pub schema: SchemaRef,
    columns: Vec<String>,
    /// The columns that a flag has given another part than that of a factor.
    pub set_aside: Vec<String>,
    pub card: Option<Card>,
    /// The codes of `--special`.
    pub special: Vec<String>,

    // The added columns, by names that are unlike any of the user's and need no quotes.
    pub bad: String,
    /// True in the hold-out, else false.
    pub held_out: String,
    /// True in the rows that a PSI by group compares with.
    pub reference: Option<String>,
    pub score: Option<String>,
    pub pd: Option<String>,
}

pub fn query(session: &Session, sql: &str) -> Result<Vec<Value>> {
    let mut collector = Collector::default();
    for located in script::statements(sql, "report", &Params::default())? {
        session.execute(located?.statement, &mut collector)?;
    }
    Ok(collector.rows)
}

fn codes(list: &str) -> Result<Vec<String>> {
    let read = |mut options: Options| options.names("special").ok().zip(options.finish().ok());
    match Options::parse(&format!("special={list}")).ok().and_then(read) {
        Some((codes, ())) if (1..=100).contains(&codes.len()) => Ok(codes),
        _ => fail!("--special takes up to 100 codes separated by ';', got {}", quoted(list)),
    }
}

impl<'a> Loans<'a> {
    pub fn open(session: &'a Session, request: &'a Report) -> Result<Self> {
        let special = request.special.as_deref().map(codes).transpose()?.unwrap_or_default();
        let read = |path| Card::read(session, request, path).at(format_args!("--card {path}"));
        let card = request.card.as_deref().map(read).transpose()?;
        session.register("source", &request.path)?;
        let schema =
            session.block_on(async { Ok(session.ctx.table_provider("source").await?.schema()) })?;
        let columns: Vec<_> = schema.fields().iter().map(|field| field.name().clone()).collect();
        let unused = |name: &str| {
            let mut name = name.to_owned();
            while columns.iter().any(|column| column.eq_ignore_ascii_case(&name)) {
                name.push('_');
            }
            name
        };
        let mut loans = Self {
            bad: unused("outcome"),
            held_out: unused("held_out"),
            reference: request.reference.as_ref().map(|_| unused("is_reference")),
            score: (card.is_some() || request.score.is_some()).then(|| unused("the_score")),
            pd: card.as_ref().map(|_| unused("the_pd")),
            session,
            request,
            schema,
            columns,
            set_aside: Vec::new(),
            card,
            special,
        };
        loans.define()?;
        Ok(loans)
    }

    /// Checks the flags, and registers the view.
    fn define(&mut self) -> Result<()> {
        let request = self.request;
        let named = [("--score", &request.score), ("--by", &request.by)];
        let named = named.into_iter().filter_map(|(flag, name)| Some((flag, name.as_ref()?)));
        for (flag, name) in named.chain(request.exclude.iter().map(|name| ("--exclude", name))) {
            let column = self.column(flag, name)?.to_owned();
            self.set_aside.push(column);
        }
        let bad = self.condition("--bad", &request.bad)?.sql;
        let mut select = |flag, given: &Option<String>| {
            given.as_deref().map(|given| self.selection(flag, given)).transpose()
        };
        let held_out = select("--holdout", &request.holdout)?.unwrap_or_else(|| "false".to_owned());
        let reference = select("--reference", &request.reference)?;
        let (score, pd) = match self.card_arguments()? {
            Some(card) => {
                (Some(format!("scorecard_score({card})")), Some(format!("scorecard_pd({card})")))
            }
            None => (request.score.as_deref().map(|name| self.own_score(name)).transpose()?, None),
        };
        let added = [
            Some((bad, &self.bad)),
            Some((held_out, &self.held_out)),
            reference.zip(self.reference.as_ref()),
            score.zip(self.score.as_ref()),
            pd.zip(self.pd.as_ref()),
        ];
        let added: Vec<_> =
            added.into_iter().flatten().map(|(sql, name)| format!("{sql} AS {name}")).collect();
        let sql = format!("SELECT *, {} FROM source", added.join(", "));
        let view = ViewTable::new(condition::plan(self.session, &sql, self.score_flag())?, None);
        self.session.ctx.register_table(TableReference::bare("loans"), Arc::new(view))?;
        Ok(())
    }

    fn condition(&mut self, flag: &str, given: &str) -> Result<Condition> {
        let condition = Condition::parse(self.session, &self.columns, flag, given)?;
        self.set_aside.extend(condition.columns.iter().cloned());
        if condition.has_window {
            // Every query must number the rows alike.
            self.rows("SET datafusion.execution.target_partitions = 1")?;
        }
        Ok(condition)
    }

    /// A condition that picks some of the rows, and is never NULL.
    fn selection(&mut self, flag: &str, given: &str) -> Result<String> {
        const TAKES: &str = "takes a condition, such as \"year >= 2025\", or a column of 0 and 1";
        let Condition { sql, data_type, .. } = self.condition(flag, given)?;
        if !(data_type == DataType::Boolean || data_type.is_numeric()) {
            fail!("{flag} {TAKES}");
        }
        let counts = self.row(&format!(
            "SELECT count(*) AS rows, count(*) FILTER (WHERE flag = 1) AS picked,
                    count(*) FILTER (WHERE flag <> 0 AND flag <> 1) AS others
             FROM (SELECT CAST({sql} AS DOUBLE) AS flag FROM source)"
        ));
        let counts = counts.at(flag)?;
        if number(&counts["others"]) > 0.0 {
            fail!("{flag} {TAKES}");
        }
        if number(&counts["picked"]) == 0.0 {
            fail!("{flag} is true for no row");
        }
        if flag == "--holdout" && counts["picked"] == counts["rows"] {
            fail!("{flag} is true for every row, which leaves none for development");
        }
        // DataFusion fails to plan an aggregate over IS TRUE of a nullable column.
        Ok(format!("(coalesce(CAST({sql} AS DOUBLE), 0) = 1)"))
    }

    /// The column of `--score`, with NULL for a special code.
    fn own_score(&self, name: &str) -> Result<String> {
        let name = self.column("--score", name)?;
        let (kind, column) = (self.schema.field_with_name(name)?.data_type(), sql_name(name));
        let cast = if *kind == DataType::Float32 { "REAL" } else { "DOUBLE" };
        let codes =
            self.special_numbers().into_iter().map(|code| format!("CAST('{code}' AS {cast})"));
        let codes = codes.collect::<Vec<_>>().join(", ");
        if codes.is_empty() || !kind.is_numeric() {
            return Ok(column);
        }
        Ok(format!("CASE WHEN CAST({column} AS {cast}) NOT IN ({codes}) THEN {column} END"))
    }

    /// The factors and the model, as the scoring functions take them.
    pub fn card_arguments(&self) -> Result<Option<String>> {
        let Some(card) = &self.card else { return Ok(None) };
        let column = |factor| self.column("--card needs each of its factors", factor);
        let columns = card.factor_names().into_iter().map(column).collect::<Result<Vec<_>>>()?;
        Ok(Some(format!("{}, {}", sql_struct(columns), card.sql)))
    }

    /// The flag that the score comes from.
    pub fn score_flag(&self) -> &'static str {
        if self.card.is_some() { "--card" } else { "--score" }
    }

    /// The distinct codes that a column of numbers can have.
    pub fn special_numbers(&self) -> Vec<f64> {
        let numbers = self.special.iter().filter_map(|code| code.parse::<f64>().ok());
        let mut numbers: Vec<_> = numbers.filter(|number| !number.is_nan()).collect();
        numbers.sort_by(f64::total_cmp);
        numbers.dedup();
        numbers
    }

    /// The names of the samples, in the order of [`Self::held_out`].
    pub fn samples(&self) -> &'static [&'static str] {
        if self.request.holdout.is_some() { &["Development", "Hold-out"] } else { &["All rows"] }
    }

    pub fn columns(&self) -> impl Iterator<Item = &str> + Clone {
        self.columns.iter().map(String::as_str)
    }

    /// The column that a flag names, as the table spells it.
    pub fn column(&self, flag: &str, wanted: &str) -> Result<&str> {
        match find_name(self.columns(), wanted) {
            Some(position) => Ok(&self.columns[position]),
            None => fail!(
                "{flag}: there is no column {}; the columns are: {}",
                quoted(wanted),
                self.columns.join(", ")
            ),
        }
    }

    pub fn rows(&self, sql: &str) -> Result<Vec<Value>> {
        query(self.session, sql)
    }

    pub fn row(&self, sql: &str) -> Result<Value> {
        Ok(self.rows(sql)?.pop().unwrap_or_default())
    }

    /// The rows of a query for each sample, by its column `held_out`.
    pub fn rows_by_sample(&self, sql: &str) -> Result<Vec<Vec<Value>>> {
        let mut samples = vec![Vec::new(); self.samples().len()];
        for row in self.rows(sql)? {
            samples[usize::from(row["held_out"] == true)].push(row);
        }
        Ok(samples)
    }
}
