//! Memory accounting, shared states and spilling.

use std::path::Path;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Float64Array};
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::logical_expr::Accumulator;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::AggregateExprBuilder;
use datafusion::physical_expr::expressions::{Column, lit};
use datafusion_credit::functions::gini_udaf;

use crate::rank::gini_by_ranks;
use crate::support::{Db, Row, assert_close, sample};

fn accumulator(options: &str, rows: &[Row]) -> Box<dyn Accumulator> {
    let schema = Schema::new(vec![
        Field::new("s", DataType::Float64, false),
        Field::new("bad", DataType::Boolean, false),
    ]);
    let arguments: Vec<Arc<dyn PhysicalExpr>> =
        vec![Arc::new(Column::new("s", 0)), Arc::new(Column::new("bad", 1)), lit(options)];
    let call = AggregateExprBuilder::new(gini_udaf(), arguments)
        .schema(Arc::new(schema))
        .alias("gini")
        .build()
        .unwrap();
    let mut accumulator = call.create_accumulator().unwrap();
    for batch in rows.chunks(8192) {
        let scores: Float64Array = batch.iter().map(|row| row.0).collect();
        let bad: BooleanArray = batch.iter().map(|row| Some(row.1)).collect();
        accumulator.update_batch(&[Arc::new(scores) as ArrayRef, Arc::new(bad)]).unwrap();
    }
    accumulator
}

#[test]
fn size_follows_the_distinct_scores_and_not_the_rows() {
    let distinct = sample(1, 400_000, |z| z, |z| -3.0 - z);
    assert!((8 * 400_000..=20 * 400_000).contains(&accumulator("", &distinct).size()));
    assert!(accumulator("approx", &distinct).size() <= 1 << 20);

    let graded: Vec<_> = distinct.iter().map(|row| ((row.0 * 30.0).round(), row.1, 1.0)).collect();
    assert!(accumulator("", &graded).size() < 200_000);
}

#[test]
fn states_merge_in_any_order_and_survive_evaluation() {
    let rows = sample(2, 60_000, |z| (z * 5000.0).round(), |z| -2.0 - z);
    let parts = [&rows[..10], &rows[10..9000], &rows[9000..40_000], &rows[40_000..]];
    let results = [[0, 1, 2, 3], [3, 1, 0, 2], [2, 3, 1, 0]].map(|order| {
        let mut merged = accumulator("", parts[order[0]]);
        for &part in &order[1..] {
            merged.evaluate().unwrap();
            merged
                .merge_batch(&[accumulator("", parts[part]).state().unwrap()[0]
                    .to_array()
                    .unwrap()])
                .unwrap();
        }
        f64::try_from(merged.evaluate().unwrap()).unwrap()
    });
    assert_eq!(results, [results[0]; 3]);
    assert_close(&results[..1], &[gini_by_ranks(&rows)], 1e-14);
}

#[test]
fn calls_on_the_same_columns_share_a_state_and_keep_their_results() {
    let sql = "SELECT segment, gini(bureau, bad), count(*), lar(bureau, bad), rar(bureau, bad, 'interpolated'),
                      ks(bureau, bad, 'higher=riskier'), gini(bureau, bad) FILTER (WHERE age > 40) AS older,
                      gini(bureau, bad, exposure), auc(pd, bad), gini(bureau, bad, 'approx')
               FROM synthetic_loans(20000) GROUP BY ROLLUP (segment) ORDER BY segment";
    let (with, without) = (Db::new(), Db::with(3, RuntimeEnvBuilder::new(), false));
    assert_eq!(with.run(sql), without.run(sql));
    let plan = with.run(&format!("EXPLAIN {sql}"));
    assert!(
        arrow::util::pretty::pretty_format_batches(&[plan])
            .unwrap()
            .to_string()
            .contains("calls_sharing_a_state=4")
    );
}

fn limited(megabytes: usize, disk: DiskManagerBuilder) -> Db {
    Db::with(
        2,
        RuntimeEnvBuilder::new()
            .with_memory_limit(megabytes << 20, 1.0)
            .with_disk_manager_builder(disk),
        true,
    )
}

fn disk_in(folder: &Path) -> DiskManagerBuilder {
    DiskManagerBuilder::default().with_mode(DiskManagerMode::Directories(vec![folder.to_owned()]))
}

fn files_in(folder: &Path) -> usize {
    folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .map(|path| if path.is_dir() { files_in(&path) } else { 1 })
        .sum()
}

#[test]
fn spilled_results_equal_those_in_memory() {
    let scores = sample(3, 700_000, |z| z, |z| -2.0 - z);
    let rows: Vec<_> =
        (0..).zip(scores).map(|(index, row)| (row.0, row.1, f64::from(index % 4500))).collect();
    let folder = tempfile::tempdir().unwrap();
    let (free, tight) = (Db::new(), limited(4, disk_in(folder.path())));
    let no_disk = limited(4, DiskManagerBuilder::default().with_mode(DiskManagerMode::Disabled));
    [&free, &tight, &no_disk].iter().for_each(|db| db.put_rows(&rows, 4096, 2));
    let all = "gini(s, bad), lar(s, bad), rar(s, bad), ks(s, bad)";
    for sql in [
        format!("SELECT {all}, count(*) FROM t"),
        "SELECT woe_fit(s, bad, w % 3) FROM t".to_owned(),
        format!("SELECT {all} FROM t GROUP BY w % 5"),
        format!("SELECT {all} FROM t GROUP BY w"),
    ] {
        let lines = |db: &Db| {
            let mut lines: Vec<_> = arrow::util::pretty::pretty_format_batches(&[db.run(&sql)])
                .unwrap()
                .to_string()
                .lines()
                .map(str::to_owned)
                .collect();
            lines.sort();
            lines
        };
        assert!(lines(&tight) == lines(&free), "{sql}");
        assert!(no_disk.error(&sql).contains("cannot spill"), "{sql} did not need the disk");
        assert_eq!(files_in(folder.path()), 0);
        assert_eq!(tight.0.runtime_env().memory_pool.reserved(), 0);
    }
}

#[test]
fn paired_tests_and_regressions_spill_with_the_same_results() {
    let folder = tempfile::tempdir().unwrap();
    let (free, tight) = (Db::new(), limited(4, disk_in(folder.path())));
    let no_disk = limited(4, DiskManagerBuilder::default().with_mode(DiskManagerMode::Disabled));
    let rows = sample(6, 250_000, |z| z, |z| -1.0 - z);
    [&free, &tight, &no_disk].iter().for_each(|db| db.put_rows(&rows, 4096, 2));
    for call in [
        "gini_test(s, s + sin(s * 1000), bad)",
        "gini_test(round(s), s + sin(s * 1000), bad, 1 + CAST(s > 0 AS INT))",
        "logit_fit([s, sin(s * 1000)], bad)",
    ] {
        let sql = format!("SELECT {call} FROM t");
        assert_eq!(tight.run(&sql), free.run(&sql), "{call}");
        assert!(no_disk.error(&sql).contains("cannot spill"), "{call} did not need the disk");
        assert_eq!(tight.0.runtime_env().memory_pool.reserved(), 0);
    }
    let sums = "SELECT vif([s, s + sin(s * 1000)]) FROM t";
    assert_eq!(no_disk.run(sums), free.run(sums));
}

#[test]
fn vif_is_unmoved_by_a_large_offset() {
    // Two features have the VIF 1 / (1 - r²).
    let (db, rows) =
        (Db::new(), "(SELECT value % 11 AS a, value % 11 + value % 7 AS b FROM range(5000))");
    let expected = db.value(&format!("SELECT 1 / (1 - power(corr(a, b), 2)) FROM {rows}"));
    let found = db.value(&format!("SELECT vif([a + 1e9, b - 3e9])[1] FROM {rows}"));
    assert_close(&[found], &[expected], 1e-9);
}

#[test]
fn a_full_disk_is_an_error_that_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let db = limited(2, disk_in(folder.path()).with_max_temp_directory_size(300_000));
    db.put_rows(&sample(4, 200_000, |z| z, |z| -z), 4096, 2);
    assert!(db.error("SELECT gini(s, bad) FROM t").contains("cannot spill to disk"));
    // The other partition's task ends a moment after the error.
    assert!((0..500).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(10));
        files_in(folder.path()) == 0
    }));
}

#[test]
fn work_that_cannot_spill_names_approx_where_that_helps() {
    let db = limited(2, DiskManagerBuilder::default());
    db.put_rows(&sample(5, 400_000, |z| z, |z| -z), 4096, 2);
    for call in [
        "gini(s, bad) OVER ()",
        "scorecard_fit({'s': s}, bad)",
        "rank_state(s, bad)",
        "phipsi_param(s, bad)",
    ] {
        let error = db.error(&format!("SELECT {call} FROM t"));
        assert!(error.contains("Raise the memory limit"), "{error}");
        assert_eq!(error.contains("'approx'"), call.contains("(s, bad)"), "{error}");
    }
    // Each group's state fits, and all their results together do not.
    let states = "SELECT rank_state(s, bad) FROM t GROUP BY CAST(abs(s) * 1e6 AS BIGINT) % 40";
    assert!(db.error(states).contains("'approx'"));
}

#[test]
fn a_window_is_charged_for_its_open_partitions_alone() {
    let db = Db::with(1, RuntimeEnvBuilder::new().with_memory_limit(100_000, 1.0), true);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.parquet").display().to_string();
    Db::new().run(&format!(
        "COPY (SELECT value / 4 AS account, value / 8000 AS region, value AS day, value % 4 = 0 AS bad
               FROM range(16000) ORDER BY region, account, day) TO '{path}'"
    ));
    db.run(&format!("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{path}'"));
    db.run("SET datafusion.execution.batch_size = 250");
    let sum = |window: &str| {
        format!("SELECT sum(g) FROM (SELECT gini(day % 4, bad) OVER ({window}) AS g FROM t)")
    };
    // An account's first day is its one bad, so each of its three later days has a Gini of 1.
    assert_eq!(db.value(&sum("PARTITION BY region, account ORDER BY day")), 12_000.0);
    let long = sum("PARTITION BY region ORDER BY account");
    assert!(db.error(&long).contains("a window cannot spill"));
}

#[test]
fn a_card_is_the_same_when_its_rows_spill() {
    // 13 bytes a row, with the weight, of which few differ.
    let table = "CREATE VIEW t AS SELECT value % 7 AS a, value % 5 AS b, value % 3 AS c, value % 2 AS d, 2 AS w,
                        value * 7919 % 101 < 5 + 3 * (value % 7) + 2 * (value % 5) AS bad FROM generate_series(1, 200000)";
    let build = "SELECT model FROM scorecard_build('t', 'bad', 'weight=w')";
    let no_disk = DiskManagerBuilder::default().with_mode(DiskManagerMode::Disabled);
    let dbs = [Db::new(), limited(2, DiskManagerBuilder::default()), limited(2, no_disk)];
    dbs.iter().for_each(|db| drop(db.run(table)));
    assert_eq!(dbs[1].text(build), dbs[0].text(build));
    assert!(dbs[2].error(build).contains("scorecard_build: cannot spill"));
}
