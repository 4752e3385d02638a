//! Tables of `-t` that DataFusion alone would misread.

use std::fs;

use serde_json::json;

use crate::{Cluster, answers, command, notes, printed_answers};

#[test]
fn no_table_reaches_the_executors_as_a_heap_of_files() {
    let cluster = Cluster::start();
    let write = |name: &str, value: &str| {
        let path = cluster.folder.path().join(name);
        cluster.alone(&format!("COPY (SELECT {value} AS x) TO '{}'", path.display()));
        fs::metadata(path).unwrap().len()
    };
    write("mixed/single.parquet", "CAST(0.7 AS REAL)");
    write("mixed/double.parquet", "CAST(0.7 AS DOUBLE)");
    write("delta/removed.parquet", "CAST(1 AS DOUBLE)");
    let size = write("delta/live.parquet", "CAST(4 AS DOUBLE)");
    let column = json!({"name": "x", "type": "double", "nullable": true, "metadata": {}});
    let schema = json!({"type": "struct", "fields": [column]}).to_string();
    let actions = [
        json!({"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}}),
        json!({"metaData": {"id": "1", "format": {"provider": "parquet", "options": {}},
            "schemaString": schema, "partitionColumns": [], "configuration": {}}}),
        json!({"add": {"path": "live.parquet", "size": size, "partitionValues": {},
            "modificationTime": 0, "dataChange": true}}),
    ];
    let log = cluster.folder.path().join("delta/_delta_log");
    fs::create_dir(&log).unwrap();
    fs::write(log.join(format!("{:020}.json", 0)), actions.map(|it| it.to_string()).join("\n"))
        .unwrap();

    let run = |sql: &str| {
        command(&["sql", "--scheduler", &cluster.address, "--format", "ndjson", "-c", sql])
            .args(["-t", "delta=delta@v0", "-t", "mixed=mixed"])
            .current_dir(cluster.folder.path())
            .output()
            .unwrap()
    };
    let alone = run("SELECT concat(sum(x)) AS answer FROM delta");
    assert!(
        notes(&alone).contains("cannot read delta, so this statement runs on the client"),
        "{alone:?}"
    );
    assert_eq!(printed_answers(&alone), ["4.0"]);
    let sent_along = "SELECT concat(sum(x)) AS answer FROM (SELECT x FROM delta) JOIN \
        (SELECT 4.0 AS y FROM mixed WHERE x >= 0.7) ON x = y";
    assert_eq!(printed_answers(&run(sent_along)), ["8.0"]);
    assert_eq!(answers(&run("SELECT concat(min(x)) AS answer FROM mixed")), ["0.7"]);
}

#[test]
fn nan_stays_nan_beside_a_files_only_number() {
    let cluster = Cluster::start();
    cluster.write("SELECT unnest([1, CAST('NaN' AS DOUBLE)]) AS x, 'a' AS k", "k");
    let output = cluster.client("SELECT concat(x) AS answer FROM loans ORDER BY answer").output();
    assert_eq!(answers(&output.unwrap()), ["1.0", "NaN"]);
}
