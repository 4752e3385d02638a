//! Parquet files, globs and folders, and the case of column names.

use serde_json::json;

use super::Desk;

fn parquet(desk: &Desk, name: &str, query: &str) {
    desk.output(&["-c", query, "-o", "made.parquet"]);
    desk.write(name, std::fs::read(desk.path("made.parquet")).unwrap());
}

#[test]
fn a_warehouse_folder_reads_whole() {
    let desk = Desk::new();
    parquet(&desk, "book/year=2025/branch=007/part-0.parquet", "SELECT CAST(1 AS INT) AS x");
    parquet(&desk, "book/year=2026/branch=12/part-0.parquet", "SELECT 2.5 AS x, 'new' AS added");
    desk.write("book/_SUCCESS", "");
    desk.write("book/year=2025/branch=007/.part-0.parquet.crc", "crc");
    let old = json!({"x": 1.0, "added": null, "year": 2025, "branch": "007"});
    let new = json!({"x": 2.5, "added": "new", "year": 2026, "branch": "12"});
    let all = "SELECT * FROM t ORDER BY x";
    for path in ["book", "./book/", "book/*/*/*.parquet", "book/**/part-?.parquet", "book/year=*"] {
        assert_eq!(desk.rows(path, all, &[]), json!([old, new]), "{path}");
    }
    assert_eq!(
        desk.rows("book/year=202[6]", "SELECT x, year FROM t", &[]),
        json!([{"x": 2.5, "year": 2026}])
    );
    assert_eq!(desk.rows("book", "SELECT * FROM t WHERE year = 2025", &[]), json!([old]));

    // Files that DataFusion's own listing would drop, and one that it would wrongly read.
    parquet(&desk, "book/year=__HIVE_DEFAULT_PARTITION__/branch=a%2Fb/000000_0", "SELECT 3 AS x");
    parquet(&desk, "book/loose.parquet", "SELECT 4 AS x");
    parquet(&desk, "book/_temporary/0/part-0.parquet", "SELECT 5 AS x");
    let odd = [
        json!({"x": 3.0, "added": null, "year": null, "branch": "a/b"}),
        json!({"x": 4.0, "added": null, "year": null, "branch": null}),
    ];
    assert_eq!(desk.rows("book", all, &[]), json!([old, new, odd[0], odd[1]]));
}

#[test]
fn csv_folders_have_partitions_too() {
    let desk = Desk::new();
    desk.write("book/month=1/a.csv", "x\n1\n");
    desk.write("book/month=2/a.csv", "y;X\n5;2,5\n");
    assert_eq!(
        desk.rows("book", "SELECT month, y FROM t ORDER BY month", &[]),
        json!([{"month": 1, "y": null}, {"month": 2, "y": 5}])
    );
    assert_eq!(desk.rows("book", "SELECT sum(x) AS x FROM t", &[]), json!([{"x": 3.5}]));
}

#[test]
fn missing_truncated_and_conflicting_files_are_named() {
    let desk = Desk::new();
    parquet(&desk, "book/a.parquet", "SELECT 1 AS x");
    let whole = std::fs::read(desk.path("book/a.parquet")).unwrap();
    desk.refuses(&["-t", "t=book/*.csv"], &["book/*.csv", "no data file"]);
    desk.refuses(&["-t", "t=nowhere.parquet"], &["nowhere.parquet"]);
    for length in [0, whole.len() / 2] {
        desk.write("book/b.parquet", &whole[..length]);
        desk.refuses(&["-t", "t=book"], &["b.parquet", "truncated"]);
    }
    for query in ["SELECT 'one' AS x", "SELECT 1 AS \"X\""] {
        parquet(&desk, "book/b.parquet", query);
        desk.refuses(&["-t", "t=book"], &["a.parquet", "b.parquet"]);
    }
}

#[test]
fn names_are_found_in_any_letter_case() {
    let desk = Desk::new();
    parquet(
        &desk,
        "t.parquet",
        r#"SELECT value AS "Score", value < 2 AS "BAD", 'x' AS "GROUP" FROM generate_series(1, 3)"#,
    );
    for name in ["BAD", "bad", "\"BAD\"", "t.Bad"] {
        assert_eq!(
            desk.rows("t.parquet", &format!("SELECT gini(score, {name}) AS g FROM t"), &[]),
            json!([{"g": 1.0}])
        );
    }
    let queries = [
        "SELECT max(score) AS n FROM t WHERE NOT bad GROUP BY t.group HAVING min(SCORE) > 0 ORDER BY t.group",
        "SELECT score + 1 AS n FROM (SELECT max(score) - 1 AS score FROM t)",
        "SELECT count(*) AS n FROM t JOIN t AS u USING (score)",
        "SELECT score AS n FROM t GROUP BY score, bad HAVING score > 1 ORDER BY bad, max(score) DESC LIMIT 1",
        "SELECT DISTINCT max(score) OVER (ORDER BY score DESC) AS n FROM t WHERE bad IN (SELECT bad FROM t)",
        "SELECT count(*) AS n FROM (SELECT * EXCLUDE (bad) FROM t ORDER BY bad)",
        "SELECT max(t.score) AS n FROM t JOIN (SELECT 3 AS score) AS u ON t.score = u.score",
    ];
    for sql in queries {
        assert_eq!(desk.rows("t.parquet", sql, &[]), json!([{"n": 3}]), "{sql}");
    }
    desk.refuses(&["-t", "t=t.parquet", "-c", "SELECT \"bad\" FROM t"], &["No field named bad"]);
}
