//! Table functions for wide tables. Each is a view over an aggregate or a scalar function.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{Column, DataFusionError, Result, TableReference};
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::functions::core::expr_fn::{get_field, named_struct};
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, ident, lit, scalar_subquery};

use super::aggregate::Aggregate;
use super::doc::{Doc, Topic};
use super::error::at_planning;
use super::options::Options;
use super::param::{FIT, find_name};
use super::{fields, scorecard, screen};
use crate::stats::Error;
use crate::stats::error::quoted;

pub struct TableFunction {
    pub name: &'static str,
    pub provide: fn(&Arguments) -> Result<Arc<dyn TableProvider>>,
    pub doc: Doc,
}

impl fmt::Debug for TableFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl TableFunctionImpl for &'static TableFunction {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        (self.provide)(&Arguments { function: self, given: args.exprs(), session: args.session() })
    }
}

pub struct Arguments<'a> {
    function: &'a TableFunction,
    pub given: &'a [Expr],
    session: &'a dyn Session,
}

impl Arguments<'_> {
    fn error(&self, message: String) -> DataFusionError {
        at_planning(self.function.name, Error::Invalid(message))
    }

    pub fn misuse(&self) -> DataFusionError {
        let got: Vec<_> = self.given.iter().map(ToString::to_string).collect();
        self.error(format!("call it as {}, got ({})", self.function.doc.syntax, got.join(", ")))
    }

    fn texts(&self) -> Result<Vec<&str>> {
        self.given
            .iter()
            .map(|given| given.as_literal()?.try_as_str()?)
            .collect::<Option<_>>()
            .ok_or_else(|| self.misuse())
    }

    fn scan(&self, name: &str) -> Result<LogicalPlanBuilder> {
        let defaults = &self.session.config_options().catalog;
        for reference in [TableReference::parse_str(name), TableReference::bare(name)] {
            let full =
                reference.clone().resolve(&defaults.default_catalog, &defaults.default_schema);
            let schema = self
                .session
                .catalog_list()
                .catalog(&full.catalog)
                .and_then(|catalog| catalog.schema(&full.schema));
            // Planning a table function is not async. A catalog in memory answers at once.
            if let Some(table) = schema
                .map(|schema| futures::executor::block_on(schema.table(&full.table)))
                .transpose()?
                .flatten()
            {
                return LogicalPlanBuilder::scan(reference, provider_as_source(table), None);
            }
        }
        Err(self.error(format!("there is no table {}", quoted(name))))
    }

    /// The one row, with the column `fit`, of `aggregate` over all of a table's other columns.
    fn fit(&self, aggregate: &'static Aggregate) -> Result<LogicalPlanBuilder> {
        let (table, bad, options) = match self.texts()?[..] {
            [table, bad] => (table, bad, ""),
            [table, bad, options] => (table, bad, options),
            _ => return Err(self.misuse()),
        };
        let scan = self.scan(table)?;
        let mut columns = scan.schema().columns();
        let mut take = |name: &str| match find_name(columns.iter().map(Column::name), name) {
            Some(position) => Ok(Expr::Column(columns.remove(position))),
            None => Err(self.error(format!(
                "the table {} has no column {}",
                quoted(table),
                quoted(name)
            ))),
        };
        let planning = |error| at_planning(self.function.name, error);
        let mut options = Options::parse(options).map_err(planning)?;
        let bad = take(bad)?;
        let weight =
            options.name("weight").map_err(planning)?.map(|name| take(&name)).transpose()?;
        let excluded = fields::listed(&mut options, "exclude", columns.iter().map(Column::name))
            .map_err(planning)?;
        let kept: Vec<_> = columns
            .into_iter()
            .enumerate()
            .filter(|column| !excluded.contains(&column.0))
            .map(|column| column.1)
            .collect();
        if kept.is_empty() {
            return Err(self
                .error(format!("the table {} has no column left to be a factor", quoted(table))));
        }
        let arguments =
            [as_struct(kept), bad].into_iter().chain(weight).chain([lit(options.rest())]).collect();
        scan.aggregate(Vec::<Expr>::new(), [aggregate.udaf().call(arguments).alias("fit")])
    }
}

fn as_struct(columns: Vec<Column>) -> Expr {
    named_struct(
        columns.into_iter().flat_map(|column| [lit(column.name()), Expr::Column(column)]).collect(),
    )
}

/// The fields of the column `fit`, which has this type, as a table.
fn spread(plan: LogicalPlanBuilder, kind: DataType) -> Result<Arc<dyn TableProvider>> {
    let fields = if let DataType::Struct(fields) = kind { fields } else { Default::default() };
    view(
        plan.project(
            fields
                .iter()
                .map(|field| get_field(ident("fit"), field.name().as_str()).alias(field.name())),
        )?,
    )
}

fn view(plan: LogicalPlanBuilder) -> Result<Arc<dyn TableProvider>> {
    Ok(Arc::new(ViewTable::new(plan.build()?, None)))
}

const WEIGHT: (&str, &str) = ("weight=", "The column that holds the weights.");

pub static SCREEN_FACTORS: TableFunction = TableFunction {
    name: "screen_factors",
    provide: |arguments| {
        spread(arguments.fit(&screen::SCREEN_COLUMNS)?.unnest_column("fit")?, screen::row_type())
    },
    doc: Doc {
        topic: Topic::Scorecards,
        syntax: "screen_factors('table', 'bad_column' [, 'options'])",
        about: "A row for each other column, from one scan, the strongest first: `factor`, \
            `missing_share`, `iv`, and for numbers the `kind`, `param`, `gini_before`, `gini_after`, `p_value` and \
            `direction` of `phipsi_param`. The order is that of `adjusted_iv`, which is `iv` but for a column of \
            many thin categories, where it is only what noise could not give. A column that cannot be a factor, \
            such as a row number, comes last with its `reason`. It takes \
            the options of `screen_columns`.",
        arguments: &[fields::EXCLUDE, WEIGHT],
        example: "SELECT factor, iv, kind, gini_before, gini_after\nFROM screen_factors('loans', 'bad', 'exclude=id;pd;lgd') LIMIT 4",
    },
};

pub static SCORECARD_TRAIN: TableFunction = TableFunction {
    name: "scorecard_train",
    provide: |arguments| {
        spread(arguments.fit(&scorecard::SCORECARD_FIT)?, (scorecard::SCORECARD_FIT.returns)())
    },
    doc: Doc {
        topic: Topic::Scorecards,
        syntax: "scorecard_train('table', 'bad_column' [, 'options'])",
        about: "One row with the fields of `scorecard_fit`, from every other column. It takes that function's options.",
        arguments: &[fields::EXCLUDE, WEIGHT],
        example: "SELECT gini, array_length(factors) AS factors FROM scorecard_train('loans', 'bad', 'exclude=id;pd;lgd')",
    },
};

fn predict(arguments: &Arguments) -> Result<Arc<dyn TableProvider>> {
    let [table, card_table] = arguments.texts()?[..] else { return Err(arguments.misuse()) };
    let (rows, cards) = (arguments.scan(table)?, arguments.scan(card_table)?);
    let fields = cards.schema().fields();
    let named = find_name(fields.iter().map(|field| field.name().as_str()), "model");
    let fit = || {
        fields
            .iter()
            .position(|field| field.data_type().is_nested() && FIT.accepts(field.data_type()))
    };
    let Some(card) = named.or_else(fit).map(|position| ident(fields[position].name())) else {
        return Err(arguments.error(format!(
            "the table {} has no column model, nor one from scorecard_fit",
            quoted(card_table)
        )));
    };
    let columns = rows.schema().columns();
    if let Some(taken) = columns.iter().find(|column| ["score", "pd"].contains(&column.name())) {
        let (table, taken) = (quoted(table), taken.name());
        return Err(arguments.error(format!(
            "the table {table} already has a column {taken}; rename it in a view"
        )));
    }
    let inputs = vec![
        as_struct(columns.clone()),
        scalar_subquery(Arc::new(cards.project([card])?.build()?)),
    ];
    let added = [(&scorecard::SCORECARD_SCORE, "score"), (&scorecard::SCORECARD_PD, "pd")];
    let added = added.map(|(function, name)| function.udf().call(inputs.clone()).alias(name));
    view(rows.project(columns.into_iter().map(Expr::Column).chain(added))?)
}

pub static SCORECARD_PREDICT: TableFunction = TableFunction {
    name: "scorecard_predict",
    provide: predict,
    doc: Doc {
        topic: Topic::Scorecards,
        syntax: "scorecard_predict('table', 'card_table')",
        about: "The table's rows with `score` and `pd` added. `card_table` has one row, with a `model` column or the \
            struct from `scorecard_fit`.",
        arguments: &[],
        example: "CREATE VIEW applicants AS SELECT id, bureau, leverage, bad FROM loans;\nCREATE TABLE card AS SELECT * FROM scorecard_train('applicants', 'bad', 'exclude=id');\nSELECT id, score, pd FROM scorecard_predict('applicants', 'card') ORDER BY id LIMIT 2",
    },
};
