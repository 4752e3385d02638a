//! A model meets a file's cells as they are spelt, whatever the other rows hold.

use serde_json::Value;

use super::Desk;

const CATEGORIES: [&str; 9] =
    ["None", "NA", "12", "01", "1.10", "1.1", "1.125", "TRUE", "2026-03-04"];

/// `card.parquet` and `woe.parquet`, in which each category has a bad rate of its own.
fn desk_with_models() -> Desk {
    let desk = Desk::new();
    let list = CATEGORIES.map(|category| format!("'{category}'")).join(", ");
    let sql = format!(
        "CREATE TABLE d AS SELECT [{list}][value % 10 + 1] AS c, value % 7 AS x,
            value % 101 < 5 + value % 10 * 7 + value % 7 * 4 AS bad FROM generate_series(1, 7070);
        COPY (SELECT model FROM scorecard_train('d', 'bad')) TO 'card.parquet';
        COPY (SELECT woe_fit(c, bad)['model'] AS model FROM d) TO 'woe.parquet'"
    );
    desk.output(&["-c", &sql]);
    desk
}

const MODELS: [&str; 4] = ["-t", "card=card.parquet", "-t", "woe=woe.parquet"];
const CARD: &str = "(SELECT model FROM card)";
const WOE: &str = "(SELECT model FROM woe)";

/// The column `s` of every result.
#[track_caller]
fn values(desk: &Desk, path: &str, sql: &str, flags: &[&str]) -> Vec<f64> {
    let table = format!("t={path}");
    let arguments = [&MODELS[..], &["-t", &table, "--format", "ndjson", "-c", sql], flags].concat();
    let value = |line| serde_json::from_str::<Value>(line).unwrap()["s"].as_f64().unwrap();
    desk.output(&arguments).lines().map(value).collect()
}

#[test]
fn a_category_scores_as_its_literal_does() {
    let desk = desk_with_models();
    for category in CATEGORIES {
        let sql = format!(
            "SELECT scorecard_score({{'c': '{category}', 'x': 3}}, {CARD}) AS s;
            SELECT score AS s FROM scorecard_predict('t', 'card') WHERE id = 1;
            SELECT scorecard_score({{'c': NULL, 'x': 3}}, {CARD}) AS s;
            SELECT woe_apply(c, model) - woe_apply('{category}', model) AS s FROM t, woe WHERE id = 1"
        );
        for others in ["", "2,7,1\n3,,1\n"] {
            desk.write("t.csv", format!("id,c,x\n1,{category},3\n{others}"));
            let scores = values(&desk, "t.csv", &sql, &[]);
            assert_eq!(scores[0], scores[1], "{category} beside {others}");
            assert_ne!(scores[0], scores[2], "{category}");
            assert_eq!(scores[3], 0.0, "{category} beside {others}");
        }
    }
}

#[test]
fn the_spelling_reaches_a_call_through_any_view() {
    let desk = desk_with_models();
    desk.write("t.csv", "id,c,x\n1,None,3\n2,1.10,3\n");
    desk.write("u.csv", "id,c,x\n3,01,3\n");
    let woe = format!("woe_apply(c, {WOE})");
    let queries = [
        format!("SELECT {woe} AS s FROM t WHERE id = 1"),
        format!("SELECT max({woe}) AS s FROM t WHERE c IS NULL"),
        "SELECT woe_apply(c, model) AS s FROM t, woe WHERE id = 1 GROUP BY ROLLUP(woe_apply(c, model)) ORDER BY s LIMIT 1".to_owned(),
        format!("SELECT max({woe}) OVER () AS s FROM (SELECT * FROM t ORDER BY id LIMIT 1)"),
        format!(
            "SELECT {woe} AS s FROM (SELECT c, rank() OVER (ORDER BY id) r FROM t) WHERE r = 1"
        ),
        format!(
            "CREATE VIEW v AS SELECT c AS k, c AS j FROM t WHERE id = 1; SELECT woe_apply(j, {WOE}) AS s FROM v"
        ),
        "SELECT woe_apply(b.c, model) AS s FROM t a JOIN t b ON a.id = b.id + 1, woe".to_owned(),
        format!(
            "SELECT {woe} AS s FROM (SELECT * FROM t UNION ALL SELECT * FROM t) WHERE id = 1 LIMIT 1"
        ),
        format!(
            "CREATE VIEW w AS SELECT * FROM t UNION ALL SELECT * FROM u; SELECT {woe} AS s FROM w WHERE id = 1"
        ),
        format!("SELECT {woe} AS s FROM t WHERE {woe} = woe_apply('None', {WOE})"),
        format!("SELECT (SELECT min({woe}) FROM t WHERE id = 1) AS s"),
        format!(
            "CREATE TABLE kept AS SELECT *, {woe} AS s FROM t; SELECT s FROM kept WHERE id = 1"
        ),
    ];
    let sql = format!("SELECT woe_apply('None', {WOE}) AS s; {}", queries.join(";\n"));
    let got = values(&desk, "t.csv", &sql, &["-t", "u=u.csv"]);
    assert_eq!(got, vec![got[0]; queries.len() + 1]);

    let sorted = "SELECT t.* FROM t, woe ORDER BY woe_apply(c, model) LIMIT 1";
    assert_eq!(
        desk.rows("t.csv", sorted, &MODELS),
        serde_json::json!([{"id": 1, "c": null, "x": 3}])
    );
}

#[test]
fn a_workbook_is_scored_as_it_is_spelt() {
    let desk = desk_with_models();
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet.write_column(0, 0, ["c", "None", "1.10"]).unwrap();
    sheet.write_column(3, 0, [12.0, 1.125]).unwrap();
    workbook.save(desk.path("t.xlsx")).unwrap();
    let sql = |table| format!("SELECT woe_apply(c, {WOE}) AS s FROM {table}");
    let literals = "(VALUES ('None'), ('1.10'), ('12'), ('1.125')) v(c)";
    assert_eq!(
        values(&desk, "t.xlsx", &sql("t"), &[]),
        values(&desk, "t.xlsx", &sql(literals), &[])
    );
}

#[test]
fn a_spelling_that_is_gone_is_an_error_that_names_the_flag() {
    let desk = desk_with_models();
    let copied =
        "CREATE TABLE k AS SELECT * FROM t; SELECT score AS s FROM scorecard_predict('k', 'card')";
    let distinct = format!("SELECT woe_apply(c, {WOE}) FROM (SELECT DISTINCT c FROM t)");
    let packed =
        format!("SELECT scorecard_pd(f, {CARD}) FROM (SELECT {{'c': c, 'x': x}} AS f FROM t)");
    for category in ["None", "12"] {
        desk.write("t.csv", format!("c,x\n{category},3\n"));
        for sql in [copied, &distinct, &packed] {
            let arguments = [&MODELS[..], &["-t", "t=t.csv", "-c", sql]].concat();
            desk.refuses(&arguments, &["fitted on text", "--text COLUMN"]);
        }
        let literal = format!("SELECT scorecard_score({{'c': '{category}', 'x': 3}}, {CARD}) AS s");
        let scores = values(&desk, "t.csv", &format!("{copied}; {literal}"), &["--text", "c"]);
        assert_eq!(scores[0], scores[1]);
    }
    // An empty cell is missing under any type.
    desk.write("t.csv", "c,x\n,3\n");
    let literal = format!("SELECT scorecard_score({{'c': NULL, 'x': 3}}, {CARD}) AS s");
    let scores = values(&desk, "t.csv", &format!("{copied}; {literal}"), &[]);
    assert_eq!(scores[0], scores[1]);
}

#[test]
fn a_numeric_factor_is_missing_or_refused() {
    let desk = desk_with_models();
    let sql = format!(
        "SELECT scorecard_score({{'c': '01', 'x': NULL}}, {CARD}) AS s;
        SELECT score AS s FROM scorecard_predict('t', 'card') LIMIT 1"
    );
    for rows in ["01,\n", "01,NA\n", "01,NA\n12,4\n", "01,unknown\n12,4\n"] {
        desk.write("t.csv", format!("c,x\n{rows}"));
        let scores = values(&desk, "t.csv", &sql, &["--null", "unknown"]);
        assert_eq!(scores[0], scores[1], "{rows}");
    }
    let arguments = [&MODELS[..], &["-t", "t=t.csv", "-c", &sql]].concat();
    desk.refuses(&arguments, &["'x' was fitted on numbers", "--text", "--null"]);
}
