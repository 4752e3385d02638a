//! CSV and Excel files as analysts save them.

use std::io::Write;

use serde_json::{Value, json};

use super::Desk;

const CLEAN: &str = "id,city,amount,rate,opened,bad
007,Zürich,1234.5,0.011,2026-03-04,0
012,NA,,0.25,2026-03-15,1
345,Besançon,-20.25,0.5,,0
";
const ALL: &str = "SELECT id, city, amount, rate, opened, bad FROM t";

fn clean_rows() -> Value {
    json!([
        {"id": "007", "city": "Zürich", "amount": 1234.5, "rate": 0.011, "opened": "2026-03-04", "bad": 0},
        {"id": "012", "city": "NA", "amount": null, "rate": 0.25, "opened": "2026-03-15", "bad": 1},
        {"id": "345", "city": "Besançon", "amount": -20.25, "rate": 0.5, "opened": null, "bad": 0},
    ])
}

pub fn gzipped(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_way_of_saving_gives_the_clean_rows() {
    let european = CLEAN.replace(',', ";").replace('.', ",");
    let (header, body) = CLEAN.split_once('\n').unwrap();
    let dated = |first, second| CLEAN.replace("2026-03-04", first).replace("2026-03-15", second);
    let mut texts = vec![
        CLEAN.to_owned(),
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().to_owned(),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', " , "),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace('\n', "\n\n,,,,,\n"),
        european.replace("1234,5", "1.234,5"),
        format!("sep=;\n{}", european.replace("1234,5", "1\u{a0}234,5")),
        CLEAN.replace("1234.5", "\"1,234.50\"").replace("-20.25", "(20.25)"),
        CLEAN.replace("0.011", "1.1%").replace(",0.25", ",25 %").replace(",0.5", ",50%"),
        format!("Loan book, March 2026\n\n{CLEAN}"),
        format!("Loan book,,,,,\n{CLEAN}"),
        format!("{}\n{body}", header.to_uppercase().replace(',', " , ")),
        dated("04/03/2026", "15/03/2026"),
        dated("3/4/26", "3/15/26"),
        dated("04.03.2026", "15.03.2026"),
        dated("04MAR2026", "15-Mar-2026"),
    ];
    texts.extend(
        ["NA", "N/A", "NULL", "?", ".", "#N/A"]
            .map(|mark| CLEAN.replace(",,", &format!(",{mark},"))),
    );
    let mut files: Vec<Vec<u8>> = texts.into_iter().map(String::into_bytes).collect();
    files.push(format!("\u{feff}{CLEAN}").encode_utf16().flat_map(u16::to_le_bytes).collect());
    files.push(CLEAN.encode_utf16().flat_map(u16::to_be_bytes).collect());
    files.push(encoding_rs::WINDOWS_1252.encode(&european).0.into_owned());
    files.push(gzipped(CLEAN));
    let desk = Desk::new();
    for bytes in files {
        desk.write("loans.csv", &bytes);
        assert_eq!(
            desk.rows("loans.csv", ALL, &[]),
            clean_rows(),
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
}

#[test]
fn a_workbook_gives_the_clean_rows() {
    use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};
    let mut workbook = Workbook::new();
    workbook.add_worksheet().set_name("Notes").unwrap().write(0, 0, "nothing").unwrap();
    let sheet = workbook.add_worksheet().set_name("Loans").unwrap();
    sheet.write(0, 1, "Loan book").unwrap();
    for (column, name) in (1..).zip(CLEAN.lines().next().unwrap().split(',')) {
        sheet.write(2, column, name).unwrap();
        for (row, values) in (3..).zip(clean_rows().as_array().unwrap()) {
            match &values[name] {
                Value::String(date) if name == "opened" => sheet.write_with_format(
                    row,
                    column,
                    ExcelDateTime::parse_from_str(date).unwrap(),
                    &Format::new().set_num_format("mm/dd/yy"),
                ),
                Value::String(text) => sheet.write(row, column, text),
                other => sheet.write(row, column, other.as_f64()),
            }
            .unwrap();
        }
    }
    let desk = Desk::new();
    workbook.save(desk.path("loans.xlsx")).unwrap();
    assert_eq!(desk.rows("loans.xlsx", ALL, &["--sheet", "loans"]), clean_rows());
    desk.refuses(&["-t", "t=loans.xlsx", "--sheet", "Cards"], &["loans.xlsx", "Notes, Loans"]);
    desk.leaves_no_temporary_file();
}

#[test]
fn a_late_decimal_makes_the_whole_column_decimal() {
    let desk = Desk::new();
    desk.write("late.csv", format!("x\n{}0.5\n", "1\n".repeat(100_001)));
    assert_eq!(desk.rows("late.csv", "SELECT sum(x) AS x FROM t", &[]), json!([{"x": 100_001.5}]));
    desk.write("one.csv", "x\n1,5\n2,25\n");
    assert_eq!(desk.rows("one.csv", "SELECT sum(x) AS x FROM t", &[]), json!([{"x": 3.75}]));
}

#[test]
fn ambiguity_names_the_column_the_line_and_the_flag() {
    let desk = Desk::new();
    desk.write("t.csv", "n;amount;opened\r\n\r\n1;5;01/01/2026\r\n2;1.250;02/03/2026\r\n");
    desk.refuses(
        &["-t", "t=t.csv", "-c", "SELECT amount FROM t"],
        &["t.csv", "line 4", "amount", "'1.250'", "--decimal"],
    );
    desk.refuses(
        &["-t", "t=t.csv", "-c", "SELECT opened FROM t"],
        &["line 4", "opened", "--date-order"],
    );
    assert_eq!(desk.rows("t.csv", "SELECT sum(n) AS n FROM t", &[]), json!([{"n": 3}]));
    let second = "SELECT amount, opened FROM t WHERE n = 2";
    assert_eq!(
        desk.rows("t.csv", second, &["--decimal", ",", "--date-order", "dmy"]),
        json!([{"amount": 1250, "opened": "2026-03-02"}])
    );
    assert_eq!(
        desk.rows("t.csv", second, &["--decimal", "point", "--text", "opened"]),
        json!([{"amount": 1.25, "opened": "02/03/2026"}])
    );

    desk.write("polish.csv", encoding_rs::WINDOWS_1250.encode("city\nŁódź\n").0);
    assert_eq!(
        desk.rows("polish.csv", "SELECT * FROM t", &["--encoding", "windows-1250"]),
        json!([{"city": "Łódź"}])
    );
}

#[test]
fn damaged_and_oversized_files_are_refused_by_name() {
    let zipped = gzipped(&CLEAN.replace("345", &"9".repeat(5000)));
    let cases: [(Vec<u8>, &str); 9] = [
        (Vec::new(), "empty"),
        (CLEAN[..CLEAN.len() - 9].into(), "line 4"),
        (b"a,b\n1,\"open\n2,x\n".into(), "line 2: a quote is never closed"),
        (format!("{CLEAN}{CLEAN}").into(), "line 5: it repeats the header"),
        (b"1,2\n3,4\n".into(), "--no-header"),
        (
            [CLEAN.as_bytes(), b"1,\xe9,1,1,,0\n"].concat(),
            "line 5: the text is not UTF-8; name its encoding with --encoding",
        ),
        (zipped[..zipped.len() - 12].into(), "truncated"),
        (format!("a,b\n1,{}", "x".repeat(17 << 20)).into(), "16 MiB"),
        ("x,".repeat(20_000).into(), "16384"),
    ];
    let desk = Desk::new();
    for (bytes, word) in cases {
        desk.write("loans.csv", bytes);
        desk.refuses(&["-t", "t=loans.csv", "-c", "SELECT count(*) FROM t"], &["loans.csv", word]);
    }
}

#[test]
fn doubtful_rows_and_cells_are_pointed_out() {
    let desk = Desk::new();
    desk.write("t.csv", "name,x\na,unknown\nb,1\nc,2\nTotal,3\n");
    let notes =
        String::from_utf8(desk.command(&["-t", "t=t.csv"]).output().unwrap().stderr).unwrap();
    assert!(notes.contains("line 2: the column x is read as text, since 'unknown'"), "{notes}");
    assert!(notes.contains("line 5: the row looks like a total"), "{notes}");
    assert!(desk.command(&["-t", "t=t.csv", "--quiet"]).output().unwrap().stderr.is_empty());
}

/// Some megabytes, so that the file is read in several blocks.
fn long_file(last_rate: &str) -> String {
    let remark = format!("\"{}\"\"\n,\"", "x".repeat(180));
    let row = |id: u32| {
        let rate = if id == 19_000 {
            last_rate
        } else if id.is_multiple_of(1000) {
            "#DIV/0!"
        } else {
            "2"
        };
        format!(
            "loan {id},{id},{},{rate}\r\n",
            if id.is_multiple_of(7) { "5\" disk" } else { &remark }
        )
    };
    format!("name,amount,remark,rate\r\n{}", (1..=20_000).map(row).collect::<String>())
}

#[test]
fn a_file_of_many_blocks_is_read_as_a_short_one_is() {
    let desk = Desk::new();
    desk.write("late.csv", long_file("2.5") + "Total,200010000,,\r\n");
    let sql = "SELECT count(*) AS n, sum(rate) AS rate, sum(length(remark)) AS letters,
                      count(*) FILTER (WHERE amount = place) AS in_order
               FROM (SELECT *, row_number() OVER () AS place FROM t)";
    // Every seventh row has 7 letters on one line, and the others 183 on two.
    let notes = ["line 37145: left out 1 line(s) below the table's 20000 row(s)", "19 in rate"];
    assert_eq!(
        desk.noted("late.csv", sql, &notes),
        json!([{"n": 20_000, "rate": 19_980.0 * 2.0 + 2.5, "letters": 2857 * 7 + 17_143 * 183, "in_order": 20_000}])
    );
    desk.write("torn.csv", long_file("2,3"));
    desk.refuses(&["-t", "t=torn.csv", "-c", "SELECT 1"], &["line 35286: it has 5 field(s)"]);
}

#[test]
fn a_long_file_without_quotes_is_read_to_the_same_rules() {
    let row = |id: u32| match id {
        30_000 => "30000,30000,unknown,-9\n\n".to_owned(),
        60_000 => "60000, 60000 ,1,0.5,\n".to_owned(),
        _ => {
            format!("{id},{id},{},{}\n", id % 2, if id.is_multiple_of(10) { "-9" } else { "0.25" })
        }
    };
    let rows = (1..=100_000).map(row).collect::<String>();
    let desk = Desk::new();
    desk.write("t.csv", format!("id,amount,flag,rate\n{rows}Total,5000050000,,\n"));
    let sql = "SELECT count(*) AS n, sum(amount) AS amount, sum(rate) AS rate FROM t";
    let sums = |rate: f64| json!([{"n": 100_000, "amount": 5_000_050_000_u64, "rate": rate}]);
    let notes = ["line 30001: the column flag is read as text", "line 100003: left out 1 line(s)"];
    assert_eq!(desk.noted("t.csv", sql, &notes), sums(22_500.5 - 9.0 * 9_999.0));
    assert_eq!(desk.rows("t.csv", sql, &["--null=-9"]), sums(22_500.5));
    desk.write("t.csv", format!("id,amount,flag,rate\n{rows}").repeat(2));
    desk.refuses(&["-t", "t=t.csv", "-c", "SELECT 1"], &["line 100003: it repeats the header"]);
}

#[test]
fn a_code_page_is_found_far_down_a_file() {
    let rows = format!("2,{}\n", "x".repeat(1000)).repeat(17_000);
    let last = b"3,R\xe9sidence \xe0 cr\xe9dit\n";
    let desk = Desk::new();
    desk.write("t.csv", [b"n,purpose\n", rows.as_bytes(), last].concat());
    let sql = "SELECT sum(n) AS n, min(purpose) AS purpose FROM t";
    assert_eq!(
        desk.noted("t.csv", sql, &["line 17002 is not UTF-8"]),
        json!([{"n": 34_003, "purpose": "Résidence à crédit"}])
    );
}
