//! What a scheduled job relies on.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::{Value, json};

use super::{Desk, succeed};

#[test]
fn parameters_are_values_and_never_sql() {
    let hostile = "x'; DROP TABLE t; -- $n \\";
    let flags = [
        "--param",
        &format!("text={hostile}"),
        "--param",
        "n=-2.5",
        "--param",
        "id=007",
        "--param",
        "year='2026'",
        "--param",
        "on=true",
    ];
    let sql = "SELECT $text AS text, 1-$n AS n, $id AS id, $YEAR AS year, $on AS flag, '$n' AS kept -- $unset";
    let desk = Desk::new();
    let row: Value = serde_json::from_str(
        &desk.output(&[&flags[..], &["--format", "ndjson", "-c", sql]].concat()),
    )
    .unwrap();
    assert_eq!(
        row,
        json!({"text": hostile, "n": 3.5, "id": "007", "year": "2026", "flag": true, "kept": "$n"})
    );
    desk.refuses(&["-c", "SELECT $cutoff"], &["$cutoff", "--param"]);

    assert_eq!(desk.output(&["--param", "to=it's.csv", "-c", "COPY (SELECT 1 AS x) TO $to"]), "");
    assert_eq!(fs::read_to_string(desk.path("it's.csv")).unwrap(), "x\n1\n");
}

#[test]
fn scripts_run_in_order_and_stop_at_the_failing_line() {
    let desk = Desk::new();
    desk.write("job.sql", "\u{feff}-- a comment; with a semicolon\nSELECT ';' AS b;\n\nSELECT\n  nothing;\nSELECT 3 AS c;");
    let output = desk
        .command(&["--format", "csv", "-c", "SELECT 1 AS a", "-f", "job.sql", "-c", "SELECT 4"])
        .output()
        .unwrap();
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(1), &b"a\n1\nb\n\";\"\n"[..]));
    assert!(String::from_utf8_lossy(&output.stderr).contains("job.sql:4"));

    desk.write("in.sql", "CREATE TABLE t AS SELECT 1 AS x; SELECT x FROM t");
    assert_eq!(
        succeed(
            desk.command(&["--format", "csv"]).stdin(fs::File::open(desk.path("in.sql")).unwrap())
        ),
        "x\n1\n"
    );
}

#[test]
fn formats_keep_full_precision_nulls_and_text() {
    let desk = Desk::new();
    let sql = r#"SELECT 0.1 + 0.2 AS x, NULL AS y, {'a': [CAST('-inf' AS DOUBLE)], 'b': NULL} AS s, '=1+1' AS "@t", '-2' AS u, -2 AS v"#;
    let printed = |format| desk.output(&["--format", format, "-c", sql]);
    assert_eq!(
        printed("ndjson").trim(),
        r#"{"x":0.30000000000000004,"y":null,"s":{"a":["-Infinity"],"b":null},"@t":"=1+1","u":"-2","v":-2}"#
    );
    assert_eq!(
        printed("csv"),
        "x,y,s,'@t,u,v\n0.30000000000000004,,\"{\"\"a\"\":[\"\"-Infinity\"\"],\"\"b\"\":null}\",'=1+1,'-2,-2\n"
    );

    let fit = "SELECT phipsi_fit(leverage, bad) AS fit FROM synthetic_loans(5000)";
    let table = desk.output(&["-c", fit]);
    assert!(table.contains("kind: psi") && table.len() < 2000, "{table}");
    desk.output(&["-c", &format!("SELECT fit['model'] AS model FROM ({fit})"), "-o", "model.csv"]);
    assert_eq!(
        desk.rows("model.csv", "SELECT normalize1(1e9, model) AS x FROM t", &[]),
        json!([{"x": 1.0 - 0.9999}])
    );
}

#[test]
fn a_result_file_appears_whole_or_not_at_all() {
    let desk = Desk::new();
    desk.write("out/result.csv", "old");
    let fails_late = "SELECT 1 / (50000 - value) FROM generate_series(1, 50000)";
    desk.refuses(&["-o", "out/result.csv", "-c", "SELECT 1", "-c", fails_late], &["ivide by zero"]);
    assert_eq!(fs::read_to_string(desk.path("out/result.csv")).unwrap(), "old");
    assert_eq!(desk.output(&["-o", "out/result.csv", "-c", "SELECT 1 AS x"]), "");
    assert_eq!(fs::read_to_string(desk.path("out/result.csv")).unwrap(), "x\n1\n");
    assert_eq!(desk.path("out").read_dir().unwrap().count(), 1);
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    let desk = Desk::new();
    let mut command =
        desk.command(&["--format", "csv", "-c", "SELECT * FROM generate_series(1, 1000000000)"]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[cfg(unix)]
#[test]
fn ctrl_c_leaves_no_spill_file_and_no_result_file() {
    let desk = Desk::new();
    let endless = "SELECT gini(random(), value % 2) FROM generate_series(1, 10000000000)";
    let mut child = desk
        .command(&["--memory-limit", "8M", "--partitions", "2", "-o", "result.csv", "-c", endless])
        .spawn()
        .unwrap();
    let spilled = || {
        glob::glob(&format!("{}/*/spill/*/*", desk.path("tmp").display())).unwrap().next().is_some()
    };
    let began = (0..3000).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(20));
        spilled()
    });
    succeed(std::process::Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]));
    assert_eq!((child.wait().unwrap().code(), began), (Some(130), true));
    desk.leaves_no_temporary_file();
    assert_eq!(desk.path("").read_dir().unwrap().count(), 1);
}

#[test]
fn a_report_refuses_what_it_cannot_measure() {
    let desk = Desk::new();
    desk.write("t.csv", "score,status\n1,bad\n2,good\n");
    let report = |flags: &[&str], words: &[&str]| {
        desk.refuses(&[&["report", "t.csv", "-o", "report.html"], flags].concat(), words)
    };
    report(&["--bad", "status"], &["--bad", "status = 'bad'"]);
    report(&["--bad", "status = 'lost'"], &["both goods and bads"]);
    report(&["--bad", "status = 'bad'", "--score", "points"], &["--score", "score, status"]);
    report(&["--bad", "true); SELECT (1"], &["--bad"]);
    assert!(!desk.path("report.html").exists());
}

#[test]
fn text_given_to_a_sum_is_no_internal_error() {
    let cause = "-c:1: No function matches the given name and argument types 'sum(Utf8)'";
    Desk::new().refuses(&["-c", "SELECT sum('a')"], &[cause]);
}
