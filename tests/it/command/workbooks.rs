//! What a worksheet has that a text file does not: formulas, merged cells and typed cells.

use rust_xlsxwriter::{Format, Formula, Workbook, Worksheet};
use serde_json::json;

use super::Desk;

fn desk_with(fill: impl FnOnce(&mut Worksheet)) -> Desk {
    let (desk, mut workbook) = (Desk::new(), Workbook::new());
    fill(workbook.add_worksheet());
    workbook.save(desk.path("t.xlsx")).unwrap();
    desk
}

#[test]
fn a_formula_without_a_value_stops_the_queries_that_need_it() {
    // Written by openpyxl: the header dpd and bad, then 120 and =IF(A2>90,1,0), then 0 and 0.
    let desk = Desk::new();
    desk.write("t.xlsx", include_bytes!("uncomputed.xlsx"));
    let bads = "SELECT count(bad) AS n FROM t";
    desk.refuses(&["-t", "t=t.xlsx", "-c", bads], &["line 2", "column bad", "formula", "--null"]);
    assert_eq!(desk.rows("t.xlsx", bads, &["--null", "#UNCOMPUTED!"]), json!([{"n": 1}]));
    assert_eq!(desk.noted("t.xlsx", "SELECT sum(dpd) AS n FROM t", &[]), json!([{"n": 120}]));
}

#[test]
fn formulas_that_are_all_zero_get_a_note() {
    let desk = desk_with(|sheet| {
        sheet.write(0, 0, "x").unwrap().write(1, 0, Formula::new("=1+1")).unwrap();
    });
    desk.noted("t.xlsx", "SELECT * FROM t", &["1 formula(s)", "recalculate"]);
}

#[test]
fn a_merged_label_fills_its_rows_and_a_merged_number_asks() {
    let desk = desk_with(|sheet| {
        let plain = Format::new();
        sheet.merge_range(0, 0, 1, 2, "Loan book", &plain).unwrap();
        sheet.write_row(2, 0, ["segment", "amount", "id"]).unwrap();
        sheet.merge_range(3, 0, 4, 0, "retail", &plain).unwrap();
        sheet.merge_range(3, 1, 4, 1, "", &plain).unwrap().write(3, 1, 50).unwrap();
        sheet.write_column(3, 2, [1, 2, 3]).unwrap();
    });
    let labels = "SELECT count(segment) AS n FROM t";
    assert_eq!(desk.noted("t.xlsx", labels, &["2 merged", "A4"]), json!([{"n": 2}]));
    let both = "SELECT count(segment) AS n, sum(amount) AS x FROM t";
    desk.refuses(&["-t", "t=t.xlsx", "-c", both], &["line 5", "amount", "--merged all"]);
    assert_eq!(desk.rows("t.xlsx", both, &["--merged", "all"]), json!([{"n": 2, "x": 100}]));
    assert_eq!(desk.rows("t.xlsx", both, &["--merged", "first"]), json!([{"n": 1, "x": 50}]));
}

#[test]
fn text_cells_that_differ_stay_apart() {
    let desk = desk_with(|sheet| {
        sheet.write_row(0, 0, ["grade", "amount", "mixed"]).unwrap();
        sheet.write_row(1, 0, ["1.10", "12.50", "high"]).unwrap();
        sheet.write_row(2, 0, ["1.1", "3.25"]).unwrap().write(2, 2, 1.125).unwrap();
    });
    assert_eq!(
        desk.noted("t.xlsx", "SELECT * FROM t", &["grade is read as text", "--text amount"]),
        json!([
            {"grade": "1.10", "amount": 12.5, "mixed": "high"},
            {"grade": "1.1", "amount": 3.25, "mixed": "1.125"},
        ])
    );
}
