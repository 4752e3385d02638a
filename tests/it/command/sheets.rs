//! Results as an Excel workbook, read back by another crate than the one that writes it.

use calamine::{Data, Reader, Xlsx, open_workbook};

use super::Desk;

/// Each sheet's name and rows. No sheet may have a formula.
pub fn sheets(desk: &Desk, file: &str) -> Vec<(String, Vec<Vec<Data>>)> {
    let mut book: Xlsx<_> = open_workbook(desk.path(file)).unwrap();
    let names = book.sheet_names();
    let read = |name: String| {
        assert!(book.worksheet_formula(&name).unwrap().is_empty(), "{name}");
        let rows = book.worksheet_range(&name).unwrap().rows().map(<[_]>::to_vec).collect();
        (name, rows)
    };
    names.into_iter().map(read).collect()
}

fn text(text: &str) -> Data {
    Data::String(text.to_owned())
}

#[test]
fn each_result_is_a_sheet_that_keeps_its_values() {
    let cases = [
        ("'=1+1'", text("=1+1")),
        ("'007'", text("007")),
        ("' <b>&amp; '", text(" <b>&amp; ")),
        ("0.1 + 0.2", Data::Float(0.1 + 0.2)),
        ("CAST(NULL AS INT)", Data::Empty),
        ("1 < 2", Data::Bool(true)),
        ("-999999999999999", Data::Float(-999_999_999_999_999.0)),
        ("9007199254740993", text("9007199254740993")),
        ("CAST('12.5' AS DECIMAL(38, 20))", Data::Float(12.5)),
        ("CAST(0 AS DECIMAL(5, 2))", Data::Float(0.0)),
        ("CAST('12345678901234.56' AS DECIMAL(20, 2))", text("12345678901234.56")),
        ("CAST('NaN' AS DOUBLE)", text("NaN")),
        ("CAST('-inf' AS DOUBLE)", text("-Infinity")),
        ("DATE '1900-02-28'", text("1900-02-28")),
        ("TIMESTAMP '2026-03-04 05:06:07.000008'", text("2026-03-04T05:06:07.000008")),
        ("{'a': [1, 2]}", text(r#"{"a":[1,2]}"#)),
    ];
    let columns = cases.iter().enumerate().map(|(at, case)| format!("{} AS \"={at}\"", case.0));
    let sql = format!(
        "SELECT {}; CREATE VIEW v AS SELECT 1 AS x; SELECT * FROM v WHERE x > 1;
         SELECT DATE '2026-03-04' AS day, TIMESTAMP '1900-03-01 18:00:00' AS moment",
        columns.collect::<Vec<_>>().join(", ")
    );
    let desk = Desk::new();
    assert_eq!(desk.output(&["-c", &sql, "-o", "out.XLSX"]), "");
    let [values, empty, dates] = &sheets(&desk, "out.XLSX")[..] else { panic!() };
    assert_eq!((&*values.0, &values.1[0][0]), ("Result 1", &text("=0")));
    assert_eq!(values.1[1], cases.map(|case| case.1));
    assert_eq!(empty, &("Result 2".to_owned(), vec![vec![text("x")]]));
    let days = dates.1[1].iter().map(|cell| match cell {
        Data::DateTime(moment) => moment.as_datetime().unwrap().to_string(),
        other => panic!("{other:?}"),
    });
    assert_eq!(days.collect::<Vec<_>>(), ["2026-03-04 00:00:00", "1900-03-01 18:00:00"]);
}

#[test]
fn what_a_sheet_cannot_hold_is_refused_and_the_old_file_stays() {
    let desk = Desk::new();
    desk.output(&["-c", "SELECT repeat('é', 32767) AS long", "-o", "out.xlsx"]);
    for (sql, words) in [
        ("SELECT 1; SELECT repeat('😀', 16384) AS long", "row 1 of the column long"),
        ("SELECT NULL AS x FROM range(1048576)", "1,048,575 rows"),
        ("CREATE VIEW v AS SELECT 1", "no statement gave a result"),
    ] {
        desk.refuses(&["-c", sql, "-o", "out.xlsx"], &[words]);
    }
    desk.refuses(&["-c", "SELECT 1", "--format", "xlsx"], &["needs -o"]);
    assert_eq!(sheets(&desk, "out.xlsx")[0].1[1], [text(&"é".repeat(32767))]);
    assert_eq!(desk.path("").read_dir().unwrap().count(), 2);
}
