//! Points tables and plans that pass through files.

use serde_json::json;

use super::Desk;

/// Eight categories that a reader or a spreadsheet could mistake, each with its own bad rate.
const LOANS: &str = r#"CREATE TABLE loans AS SELECT value AS id,
    ['-9', '01', 'None', '1', '=A1', 'a|"b"', 'missing', 'Dec-11'][value % 8 + 1] AS code,
    CASE WHEN value % 11 = 0 THEN -9 ELSE value % 37 / 8.0 END AS ratio, value % 3 = 0 AS flag,
    value * 7919 % 101 < 3 + 8 * (value % 8) + value % 37 / 2 + 12 * CAST(value % 3 = 0 AS INT) AS bad FROM generate_series(1, 6000)"#;

#[test]
fn a_card_keeps_its_scores_through_a_csv_file_and_a_spreadsheet() {
    let desk = Desk::new();
    let build = "CREATE TABLE card AS SELECT * FROM scorecard_build('loans', 'bad', 'exclude=id, special=-9, decimals=1');
                 COPY (SELECT * FROM scorecard_predict('loans', 'card')) TO 'scores.parquet';
                 COPY (SELECT * FROM scorecard_table('card')) TO 'copied.csv'; SELECT * FROM scorecard_table('card')";
    desk.output(&["-c", LOANS, "-c", build, "-o", "written.csv"]);

    // A spreadsheet makes numbers and truth values of the cells that look like them.
    let mut book = rust_xlsxwriter::Workbook::new();
    let sheet = book.add_worksheet();
    let file = csv::ReaderBuilder::new().has_headers(false).from_path(desk.path("written.csv"));
    for (row, record) in (0..).zip(file.unwrap().records()) {
        for (column, cell) in (0..).zip(&record.unwrap()) {
            match (cell.parse::<f64>(), cell.parse::<bool>()) {
                (Ok(f64::NEG_INFINITY), _) => sheet.write(row, column, "#NAME?"),
                (Ok(number), _) if number.is_finite() => sheet.write(row, column, number),
                (_, Ok(flag)) => sheet.write(row, column, flag),
                _ => sheet.write(row, column, cell),
            }
            .unwrap();
        }
    }
    book.save(desk.path("saved.xlsx")).unwrap();

    let compare = "CREATE TABLE card AS SELECT * FROM scorecard_from_table('t');
        CREATE VIEW loans AS SELECT * EXCLUDE (score, pd), score AS built FROM scores;
        SELECT count(*) FILTER (WHERE score = built) AS same, sum(unseen) AS unseen, count(DISTINCT score) > 40 AS varied
        FROM scorecard_predict('loans', 'card', 'unseen=count')";
    for file in ["copied.csv", "written.csv", "saved.xlsx"] {
        let rows = desk.rows(file, compare, &["-t", "scores=scores.parquet"]);
        assert_eq!(rows, json!([{"same": 6000, "unseen": 0, "varied": true}]), "{file}");
    }
}

#[test]
fn a_plan_in_a_file_is_read_as_it_is_spelt() {
    let desk = Desk::new();
    desk.write("plan.csv", "factor,trend,breaks,groups\nratio,none,2.50,\ncode,,,01\n");
    let bins = "CREATE TABLE card AS SELECT * FROM scorecard_build('loans', 'bad', 'exclude=id;flag, plan=t');
                SELECT bin FROM scorecard_table('card') WHERE upper = 2.5 OR bin LIKE '%01%' ORDER BY bin";
    assert_eq!(
        desk.rows("plan.csv", &format!("{LOANS}; {bins}"), &[]),
        json!([{"bin": "\"01\""}, {"bin": "[-inf, 2.5)"}])
    );
}
