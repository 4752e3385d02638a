//! Runs `tests/slt/*.slt`, with and without the optimizer rules. Floats are shown to six digits.

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::Float64Type;
use arrow::record_batch::RecordBatch;
use datafusion::error::DataFusionError;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use sqllogictest::{DB, DBOutput, DefaultColumnType, Runner};

use crate::support::Db;

fn cell(column: &ArrayRef, row: usize) -> String {
    match column.as_primitive_opt::<Float64Type>() {
        _ if column.logical_nulls().is_some_and(|nulls| nulls.is_null(row)) => "NULL".to_owned(),
        Some(floats) if floats.value(row).abs() < 1e-12 => "0".to_owned(),
        Some(floats) => format!("{:.5e}", floats.value(row)).parse::<f64>().unwrap().to_string(),
        None => arrow::util::display::array_value_to_string(column, row).unwrap(),
    }
}

pub fn cells(result: &RecordBatch) -> Vec<Vec<String>> {
    (0..result.num_rows())
        .map(|row| result.columns().iter().map(|column| cell(column, row)).collect())
        .collect()
}

impl DB for Db {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, DataFusionError> {
        let result = self.try_run(sql)?;
        Ok(match result.num_columns() {
            0 => DBOutput::StatementComplete(0),
            columns => DBOutput::Rows {
                types: vec![DefaultColumnType::Any; columns],
                rows: cells(&result),
            },
        })
    }
}

#[test]
fn sql_logic_tests() {
    let mut failures = Vec::new();
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/slt")).unwrap() {
        let path = entry.unwrap().path();
        for (partitions, rules) in [(1, false), (3, true)] {
            let mut runner =
                Runner::new(|| async { Ok(Db::with(partitions, RuntimeEnvBuilder::new(), rules)) });
            for record in sqllogictest::parse_file(&path).unwrap() {
                failures
                    .extend(runner.run(record).err().map(|error| error.display(false).to_string()));
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
