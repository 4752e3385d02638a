//! The report on a rating system. `python/tests/test_rating.py` checks its p-values against scipy.

use calamine::Data;

use super::Desk;
use super::report::table;
use super::sheets::sheets;

/// Last year's grade, this year's, the PD, goods and bads. Each grade has its expected bads.
const BOOK: [(&str, &str, f64, usize, usize); 10] = [
    ("AA", "AA", 0.02, 79, 1),
    ("AA", "A", 0.1, 9, 1),
    ("AA", "", 0.02, 10, 0),
    ("A", "AA", 0.02, 19, 1),
    ("A", "A", 0.1, 54, 6),
    ("A", "=B", 0.25, 12, 3),
    ("A", "D", 1.0, 0, 5),
    ("=B", "=B", 0.25, 15, 5),
    ("", "A", 0.1, 27, 3),
    ("D", "=B", 0.25, 3, 2),
];

const SCALE: [&str; 6] = ["--grade", "grade", "--grades", "AA;A;=B;C", "--exits", "D"];

fn desk() -> Desk {
    let (desk, mut book) = (Desk::new(), "last,grade,pd,low,bad,up,down\n".to_owned());
    for (last, grade, pd, goods, bads) in BOOK {
        let up = ["AA", "A", "=B", "", "D"].iter().position(|it| *it == grade).unwrap() + 1;
        let [up, down] =
            [up, 6 - up].map(|it| if up == 4 { String::new() } else { it.to_string() });
        for (bad, count) in [goods, bads].into_iter().enumerate() {
            book += &format!("{last},{grade},{pd},{},{bad},{up},{down}\n", pd * 0.6).repeat(count);
        }
    }
    desk.write("book.csv", book);
    desk
}

/// The exit status, the page, and standard error.
fn report(desk: &Desk, flags: &[&[&str]]) -> (i32, String, String) {
    drop(std::fs::remove_file(desk.path("report.html")));
    let start = ["report", "book.csv", "--bad", "bad", "-o", "report.html"];
    let output = desk.command(&[&start, &flags.concat()[..]].concat()).output().unwrap();
    let notes = String::from_utf8(output.stderr).unwrap();
    let page = std::fs::read_to_string(desk.path("report.html")).expect(&notes);
    (output.status.code().unwrap(), page, notes)
}

#[track_caller]
fn has_tiles(page: &str, tiles: &[(&str, f64)]) {
    for (name, value) in tiles {
        assert!(page.contains(&format!("<dt>{name}</dt><dd>{value:.3}</dd>")), "{name} {value}");
    }
}

#[test]
fn exits_count_in_the_migration_alone_and_empty_grades_in_the_scale() {
    let flags = ["--pd", "pd", "--previous-grade", "last", "--fail-on", "amber"];
    let (status, page, _) = report(&desk(), &[&SCALE, &flags]);
    assert_eq!(status, 0);
    let grades = table(&page, "calibration-grades");
    let expected =
        ["AA|100|2|2.00%|2.00%|", "A|100|10|10.0%|10.0%|", "=B|40|10|25.0%|25.0%|", "C|0|0|"];
    assert!(grades.iter().zip(expected).all(|(row, start)| row.starts_with(start)), "{grades:?}");
    assert_eq!(table(&page, "calibration")[..3], ["Loans|240", "Bads|22", "Expected bads|22.0"]);
    assert_eq!(
        table(&page, "migration-loans"),
        ["AA|100|80|10|·|·|·|10", "A|100|20|60|15|·|5|·", "=B|20|·|·|20|·|·|·", "C|0|·|·|·|·|·|·"]
    );
    assert!(page.contains("<dt>New loans</dt><dd>35</dd>") && page.contains("Another 15 loans"));
    let squares = (100.0 * 100.0 * 2.0 + 40.0 * 40.0) / (240.0f64 * 240.0);
    has_tiles(
        &page,
        &[
            // Of four grades, AA can fall by three and A by two.
            ("Upper bandwidth", (10.0 + 15.0) / (3.0 * 10.0 + 2.0 * 15.0)),
            ("Lower bandwidth", 0.5),
            ("Herfindahl index", 1.0 + squares.ln() / 4f64.ln()),
            ("Coefficient of variation", (4.0 * squares - 1.0).sqrt()),
            // Pairs in order less pairs reversed.
            (
                "Gini of the grades",
                (10.0 * 98.0 + 10.0 * 188.0 - 2.0 * 120.0 - 10.0 * 30.0) / (22.0 * 218.0),
            ),
        ],
    );
}

#[test]
fn a_default_before_the_next_grade_counts_as_a_default() {
    let flags = ["--grade", "last", "--next-grade", "grade", "--grades", "AA,A,=B", "--exits", "D"];
    let (_, page, _) = report(&desk(), &[&flags]);
    assert_eq!(
        table(&page, "migration-loans"),
        ["AA|100|79|9|·|10|2", "A|100|19|54|12|·|15", "=B|20|·|·|15|·|5"]
    );
}

#[test]
fn a_scale_is_stated_or_said_to_be_assumed() {
    let desk = desk();
    let (_, page, notes) = report(&desk, &[&["--grade", "up", "--exits", "5"]]);
    assert!(page.contains("assumed to run from 1 (best) to 3") && notes.contains("assumed"));
    for scale in [["up", "3", "9"], ["down", "5;4;3", "1"]] {
        let (_, stated, _) =
            report(&desk, &[&["--grade", scale[0], "--grades", scale[1], "--exits", scale[2]]]);
        let counts = |page| table(page, "grades").into_iter().map(|row| row[1..].to_owned());
        assert!(counts(&stated).eq(counts(&page)) && !stated.contains("class=\"warning\""));
    }
    let alphabetical = ["--grade", "grade", "--grades", "A;AA;=B", "--exits", "D", "--pd", "pd"];
    assert!(report(&desk, &[&alphabetical]).1.contains("Grade AA has a lower mean PD"));
}

#[test]
fn a_light_sets_the_exit_status_once_the_report_is_written() {
    // 22 bads where 13.2 are expected: scipy gives Jeffreys' p-value as 0.0101, and the worst
    // grade's, times three, as 0.136.
    let (desk, low) = (desk(), ["--pd", "low", "--quiet"]);
    let run = |flags: &[&str]| report(&desk, &[&SCALE, &low, flags]);
    let (status, page, notes) = run(&["--fail-on", "red", "--thresholds", "p=0.1;0.02, fit=off"]);
    assert_eq!((status, &*notes), (3, "red: Calibration overall (Jeffreys)\n"));
    let summary = table(&page, "summary");
    let row = "■ red|Calibration overall (Jeffreys)|22 bads, 13.2 expected|0.010|p < 0.1|p < 0.02|calibration";
    assert!(summary.iter().any(|it| it == row), "{summary:?}");
    assert_eq!(run(&[]).0, 0);
    assert_eq!(run(&["--fail-on", "red", "--thresholds", "p=0.05;0.001"]).0, 0);
    assert_eq!(run(&["--fail-on", "amber", "--thresholds", "p=0.05;0.001"]).0, 3);
    assert_eq!(run(&["--fail-on", "amber", "--correlation", "0.2"]).0, 0);
    assert_eq!(run(&["--fail-on", "red", "--thresholds", "p=off, gini=0.7;0.6"]).0, 3);
    let (status, _, notes) = run(&["--fail-on", "red", "--thresholds", "p=off, gini=off"]);
    assert!(status == 1 && notes.contains("no test has a light"));
}

#[test]
fn a_handful_of_loans_lights_nothing_but_ten_do() {
    let desk = Desk::new();
    // No bads, a tiny PD, a far move, and a group unlike the first.
    desk.write(
        "book.csv",
        "last,grade,pd,bad,year\n1,3,0.00002,0,1\n1,3,0.00002,0,1\n1,1,0.00001,0,2\n",
    );
    let flags = ["--grade", "grade", "--previous-grade", "last", "--pd", "pd", "--by", "year"];
    let (status, page, _) = report(&desk, &[&flags, &["--fail-on", "amber"]]);
    assert_eq!(status, 0, "{:?}", table(&page, "summary"));
    assert!(page.contains("no ranking can be measured"));

    desk.write("book.csv", format!("last,grade,bad\n{}", "1,3,0\n".repeat(10)));
    let (status, _, notes) = report(&desk, &[&flags[..4], &["--fail-on", "red"]]);
    assert!(status == 3 && notes.contains("red: Migration"), "{notes}");
}

#[test]
fn one_unlucky_bad_does_not_fail_hosmer_lemeshow() {
    let desk = Desk::new();
    // The first half expects 0.05 bads and has one, so χ² is 18.
    desk.write("book.csv", "pd,bad,n\n0.0005,0,99\n0.0005,1,1\n0.2,0,80\n0.2,1,20\n");
    let (_, page, _) = report(&desk, &[&["--pd", "pd", "--weight", "n"]]);
    let summary = table(&page, "summary");
    let is_withheld =
        |row: &String| row.starts_with("not tested|Fit (Hosmer") && row.contains("|< 0.001|");
    assert!(summary.iter().any(is_withheld), "{summary:?}");
}

/// Each number of the page, in tables, charts and sentences alike, for either kind of card.
#[test]
fn a_weight_equals_as_many_rows() {
    let desk = Desk::new();
    let sql = "CREATE TABLE t AS SELECT vintage, bureau, leverage, segment, exposure, pd, bad,
            CAST(pd > 0.04 AS INT) + CAST(pd > 0.1 AS INT) + 1 AS grade, nullif(id % 5, 0) AS last,
            nullif(id % 7, 6) + CAST(bad AND id % 7 > 0 AS INT) AS n FROM synthetic_loans(1500);
        COPY t TO 'weighted.parquet';
        COPY (SELECT t.* FROM t JOIN range(9) ON value < n) TO 'repeated.parquet';
        CREATE VIEW v AS SELECT bureau, leverage, bad FROM t;
        COPY (SELECT * FROM scorecard_build('v', 'bad')) TO 'table.parquet';
        COPY (SELECT * FROM scorecard_train('v', 'bad')) TO 'smooth.parquet'";
    desk.output(&["-c", sql]);
    let rating = "--pd pd --grade grade --grades 4 --previous-grade last --exposure exposure";
    for more in [
        "--card table.parquet --pd pd --holdout vintage>'2025' --initial-gini 0.6".to_owned(),
        format!("--card smooth.parquet --reference bad --initial-cv 0.5 {rating}"),
    ] {
        let pages = ["weighted.parquet --weight", "repeated.parquet --exclude"].map(|start| {
            let line = format!("report {start} n --bad bad --by vintage -o report.html {more}");
            desk.output(&line.split(' ').collect::<Vec<_>>());
            let page = std::fs::read_to_string(desk.path("report.html")).unwrap();
            let body = page.split_once("<nav>").unwrap().1.replace("rows have", "loans have");
            body.replace("Left out on request: n.\n", "")
        });
        assert!(pages[0].contains("What moved the score"));
        pages[0].lines().zip(pages[1].lines()).for_each(|(one, other)| assert_eq!(one, other));
    }
}

#[test]
fn a_workbook_has_each_table_with_its_numbers_whole() {
    let desk = desk();
    let long = "a/b: [c]? and a name too long for a sheet";
    let book = std::fs::read_to_string(desk.path("book.csv")).unwrap();
    let book = book.replacen("up,down", &format!("{long} 1,{long} 2"), 1);
    desk.write("book.csv", book.replace("\nD,", &format!("\n{},", "x".repeat(40_000))));
    let (_, page, _) = report(&desk, &[&SCALE, &["--pd", "pd", "-o", "report.xlsx"]]);
    let sheets = sheets(&desk, "report.xlsx");
    let sheet = |name: &str| &sheets.iter().find(|sheet| sheet.0 == name).expect(name).1;
    let has = |name, text: &str| sheet(name).iter().flatten().any(|cell| *cell == *text);
    // About, Score and Concentration are no tables on the page.
    assert_eq!(sheets.len(), page.matches("<table").count() + 3);
    assert!(has("About", "book.csv") && has("About", &format!("Bins: {long} 2")));
    assert!(has("Summary", "green") && has("Bins a b c and a name too l (2)", "Decile"));
    let row = [Data::String("=B".to_owned()), Data::Float(40.0), Data::Float(40.0 / 240.0)];
    assert_eq!(sheet("Grades")[3][..3], row);
    let pieces = sheet("Bins last").iter().flatten().map(Data::to_string);
    assert_eq!(pieces.filter(|it| it.starts_with('x')).map(|it| it.len()).sum::<usize>(), 40_000);
}

#[test]
fn wrong_scales_weights_and_thresholds_are_refused() {
    let desk = desk();
    let shares = "0,1,0.01,-1\n1,2,0.01,1\n".repeat(20);
    desk.write("weights.csv", format!("bad,x,share,signed\n{shares}"));
    let cases = [
        ("book.csv --grade grade", "the values are 'AA;A;=B;D'"),
        ("book.csv --grade grade --grades AA;A;=B", "'D' is not on the scale"),
        ("book.csv --grade up --previous-grade last --grades 3", "--previous-grade: '=B' is not"),
        ("book.csv --grade grade --grades AA;A;AA", "'AA' twice"),
        ("book.csv --grade grade --grades X;Y --exits AA;A;=B;D", "no row has a grade"),
        ("book.csv --grade up --grades 1.1;1.2;1.10", "--text"),
        ("book.csv --grade down", "1 may not be the best"),
        ("book.csv --grade up --grades 1000000000000", "from 2 to 50 grades"),
        ("book.csv --pd up", "--pd: calibration: pd must lie in [0, 1]"),
        ("book.csv --pd grade", "--pd takes a column of numbers"),
        ("book.csv --pd pd --thresholds p=0.01;0.05", "AMBER;RED"),
        ("book.csv --pd pd --thresholds ks=0.2;0.1", "unknown option 'ks'"),
        ("weights.csv --weight share", "they are shares"),
        ("weights.csv --weight signed", "cannot be negative"),
        ("weights.csv --grade x --exposure signed", "--exposure"),
    ];
    let command = |flags| format!("report --bad bad -o report.html -o report.xlsx {flags}");
    for (flags, words) in cases {
        desk.refuses(&command(flags).split(' ').collect::<Vec<_>>(), &[words]);
    }
    for flags in [
        "book.csv --fail-on red",
        "book.csv --pd pd --previous-grade last",
        "book.csv --grade up --correlation 0.1",
        "book.csv --pd pd --initial-gini 60",
        "book.csv --grade up --previous-grade last --next-grade last",
    ] {
        let mut command = desk.command(&command(flags).split(' ').collect::<Vec<_>>());
        assert_eq!(command.output().unwrap().status.code(), Some(2), "{flags}");
    }
    assert!(!desk.path("report.html").exists() && !desk.path("report.xlsx").exists());
}
