//! What the optimizer rules must keep, and what they mend, in DataFusion's plans.

use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use tempfile::TempDir;

use crate::support::Db;

/// Makes `t` a sorted Parquet file, read in small batches by all partitions. Each of its 12 months
/// has 500 rows, and each of the 3 segments has 2,000.
fn with_sorted_file(db: Db, order: &str) -> (Db, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.parquet").display().to_string();
    for sql in [
        format!(
            "COPY (SELECT value AS id, (value - 1) / 500 AS month, value % 3 AS segment, sin(value) AS s, value % 7 = 0 AS bad
                   FROM generate_series(1, 6000) ORDER BY {order}) TO '{path}' OPTIONS (max_row_group_size 400)"
        ),
        format!("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{path}'"),
        "SET datafusion.execution.batch_size = 128".to_owned(),
        "SET datafusion.optimizer.repartition_file_min_size = 1".to_owned(),
    ] {
        db.run(&sql);
    }
    (db, folder)
}

fn with_rules(partitions: usize) -> Db {
    Db::with(partitions, RuntimeEnvBuilder::new(), true)
}

#[test]
fn ordered_aggregates_beside_ours_keep_their_order() {
    let (db, _folder) = with_sorted_file(with_rules(4), "id");
    // Which partition ends first is a matter of chance.
    for _ in 0..5 {
        let ends = "last_value(id ORDER BY id), first_value(id ORDER BY id), first_value(id ORDER BY id DESC)";
        let row = db.row(&format!("SELECT gini(s, bad), ks(s, bad), {ends} FROM t"));
        assert_eq!(row[2..], [6000.0, 1.0, 6000.0]);
        let top = "SELECT array_agg(id ORDER BY id DESC)[1:2], gini(s, bad) FROM t";
        assert_eq!(db.text(top), "[6000, 5999]");
        let last = "SELECT last_value(id ORDER BY id), gini(s, bad) FROM t GROUP BY segment ORDER BY segment";
        assert_eq!(db.columns(last)[0], [6000.0, 5998.0, 5999.0]);
    }
}
