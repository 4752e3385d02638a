//! What `creditsql report` says. `python/tests/test_report.py` looks at it in a browser.

use super::Desk;

const POINTS: &str = "factor,bin,points\nage,< 30,280\nage,>= 30,300\nage,missing,280\n\
    home,own,300\nhome,rent,260\nhome,missing,260\nhome,unseen,260\n";

/// At 1 to 1 for 540 points, the four scores have PDs of 1/2, 1/3, 1/5 and 1/9.
const SCALE: &str = "base_score=540, base_odds=1, pdo=20";

/// Age, home, whether held out, goods and bads. Development has exactly the odds of the scale.
const BOOK: [(u8, &str, u8, usize, usize); 8] = [
    (20, "rent", 0, 10, 10),
    (40, "rent", 0, 20, 10),
    (20, "own", 0, 20, 5),
    (40, "own", 0, 40, 5),
    (20, "rent", 1, 5, 20),
    (40, "rent", 1, 5, 5),
    (20, "own", 1, 20, 5),
    (40, "own", 1, 32, 2),
];

fn desk() -> Desk {
    let (desk, mut book) = (Desk::new(), "age,home,late,bad,score,pd,opened\n".to_owned());
    for (age, home, late, goods, bads) in BOOK {
        for (bad, count) in [goods, bads].into_iter().enumerate() {
            book += &format!("{age},{home},{late},{bad},1,0.5,2026-01-15\n").repeat(count);
        }
    }
    desk.write("book.csv", book);
    desk.write("points.csv", POINTS);
    desk
}

#[track_caller]
fn report(desk: &Desk, flags: &[&str]) -> String {
    desk.output(&[&["report", "book.csv", "--bad", "bad", "-o", "report.html"], flags].concat());
    std::fs::read_to_string(desk.path("report.html")).unwrap()
}

/// Each row of a table, with `|` between its cells.
#[track_caller]
pub fn table(page: &str, id: &str) -> Vec<String> {
    let (_, rest) = page.split_once(&format!("<table id=\"{id}\"")).expect(id);
    let body = rest.split_once("</tbody>").unwrap().0.split_once("<tbody>").unwrap().1;
    let cells = |row: &str| {
        let texts = row.split('<').filter_map(|part| Some(part.split_once('>')?.1));
        texts.filter(|text| !text.is_empty()).collect::<Vec<_>>().join("|").replace("&lt;", "<")
    };
    body.trim().lines().map(cells).collect()
}

#[test]
fn a_card_is_measured_on_development_and_hold_out() {
    let flags = ["--card", "points.csv", "--scale", SCALE, "--holdout", "late", "--by", "late"];
    let page = report(&desk(), &[&flags[..], &["--reference", "late = 1"]].concat());
    assert_eq!(
        table(&page, "gains-1"),
        [
            "≥ 600|45|5|11.1%|11.1%|37.5%|11.1%|0.278",
            "580 to < 600|25|5|20.0%|20.0%|58.3%|14.3%|0.333",
            "560 to < 580|30|10|33.3%|33.3%|83.3%|20.0%|0.222",
            "< 560|20|10|50.0%|50.0%|100.0%|25.0%|0.000",
        ]
    );
    assert_eq!(table(&page, "gains-2")[0], "≥ 600|34|2|5.9%|11.1%|36.2%|5.9%|0.454");
    assert_eq!(
        table(&page, "points-1")[..2],
        ["[-∞, 30)|280|45|15|33.3%|50|50.0%", "[30, ∞)|300|75|15|20.0%|44|15.9%"]
    );
    let psi = |shares: &[(f64, f64)]| {
        let term = |&(old, new): &(f64, f64)| {
            (new / 94.0 - old / 120.0) * (new / 94.0 / (old / 120.0)).ln()
        };
        format!("{:.3}", shares.iter().map(term).sum::<f64>())
    };
    assert!(page.contains(&format!("PSI {}", psi(&[(45.0, 50.0), (75.0, 44.0)]))));
    let psi = psi(&[(20.0, 25.0), (30.0, 10.0), (25.0, 25.0), (45.0, 34.0)]);
    let measures = table(&page, "performance");
    for expected in [
        // Pairs in order less pairs reversed: 1600 − 500 of 2700, and 1560 − 135 of 1984.
        "Gini|0.407|0.718",
        "KS|0.333|0.620",
        // 32 bads where 25/2 + 10/3 + 25/5 + 34/9 are expected.
        "Level: bads over expected bads|1.000|1.300",
        // The hold-out's odds grow fourfold where the scale has them double.
        "Slope|1.000|2.000",
        &format!("PSI of the score|–|{psi}"),
    ] {
        assert!(measures.iter().any(|row| row == expected), "{expected}: {measures:?}");
    }
    let groups = table(&page, "groups");
    assert!(groups[0].ends_with(&psi) && groups[1].ends_with("|0.000"), "{groups:?}");

    let factors = table(&page, "factors");
    let mut names: Vec<_> = factors.iter().map(|row| row.split('|').next().unwrap()).collect();
    names.sort_unstable();
    assert_eq!(names, ["age", "home", "opened", "pd", "score"]);
    assert!(
        page.contains("It holds dates") && !page.contains("Date32") && !page.contains("is assumed")
    );
    assert!(page.contains(env!("CARGO_PKG_VERSION")));
    assert!(
        page.contains("creditsql report book.csv --bad bad --card points.csv --scale &#x27;base")
    );
}

#[test]
fn a_card_is_read_from_any_file_that_holds_it() {
    let desk = desk();
    let build = "CREATE TABLE card AS SELECT * FROM scorecard_build('t', 'bad', 'exclude=late')";
    let files = "COPY card TO 'card.parquet'; COPY (SELECT * FROM scorecard_table('card')) TO 'table.csv';
        COPY (SELECT {'gini': gini, 'model': model} AS fit FROM card) TO 'struct.parquet'; SELECT * FROM card";
    desk.output(&["-t", "t=book.csv", "-c", build, "-c", files, "-o", "card.csv"]);
    let card = desk.rows("card.parquet", "SELECT * FROM t", &[]);
    desk.write("rows.json", card.to_string());
    desk.write("model.txt", format!("\u{feff}{}\r\n", card[0]["model"].as_str().unwrap()));

    let page = report(&desk, &["--card", "card.parquet", "--holdout", "late"]);
    assert!(page.contains("If it saw the hold-out"));
    assert!(table(&page, "dropped").iter().any(|row| row.starts_with("opened|It holds dates")));
    for file in ["card.csv", "struct.parquet", "rows.json", "model.txt", "table.csv"] {
        let other = report(&desk, &["--card", file, "--holdout", "late"]);
        assert_eq!(table(&other, "gains-2"), table(&page, "gains-2"), "{file}");
        assert_eq!(other.contains("is assumed"), file == "table.csv");
    }
}

#[test]
fn a_smooth_card_has_all_but_a_points_table() {
    let desk = desk();
    let train = "SELECT * FROM scorecard_train('t', 'bad', 'exclude=late')";
    desk.output(&["-t", "t=book.csv", "-c", train, "-o", "card.csv"]);
    let page = report(&desk, &["--card", "card.csv"]);
    assert!(table(&page, "dropped").contains(&"score, pd|It is constant.".to_owned()));
    assert!(table(&page, "gains-1").pop().unwrap().ends_with("100.0%|29.0%|0.000"));
    assert!(page.contains("no points table") && !page.contains("points-1"));
}

#[test]
fn special_codes_have_their_own_bins_and_no_score() {
    let (desk, mut book) = (Desk::new(), "bureau,copy,zip,bad\n".to_owned());
    for row in 0..600 {
        let (bureau, is_bad) =
            if row < 20 { (-9, row < 15) } else { (500 + row % 40, row % 40 < 4 || row % 40 > 37) };
        let zip = if row < 2 { "-9".to_owned() } else { format!("z{}", row % 30) };
        book += &format!("{bureau},{bureau},{zip},{}\n", u8::from(is_bad));
    }
    desk.write("book.csv", book);
    let page = report(&desk, &["--special", "-9;-8;none", "--score", "copy"]);
    assert!(page.contains("580 rows have a score"));
    let bins = [table(&page, "factor-1-bins"), table(&page, "factor-2-bins")].concat();
    let codes: Vec<_> = bins.iter().filter_map(|row| row.strip_prefix("special ")).collect();
    assert!(
        codes[0].starts_with("-9|20|75.0%") && codes[1].starts_with("-9|2|100.0%"),
        "{codes:?}"
    );
    assert_eq!(codes.len(), 2);
    for row in table(&page, "factor-1-intervals") {
        let mut ends =
            row.split_once('|').unwrap().1.split(' ').filter_map(|end| end.parse::<f64>().ok());
        assert!(ends.all(|end| end >= 500.0), "{row}");
    }
}

#[test]
fn wrong_flags_and_cards_are_refused() {
    let desk = desk();
    desk.write("other.csv", "factor,bin,points\nincome,< 5,1\nincome,>= 5,2\n");
    desk.write("two.csv", "model\na\nb\n");
    desk.write("cut.json", "{\"format_version\": 1, \"ty");
    desk.write("woe.json", include_str!("../../fixtures/woe_v1.json"));
    let start = ["report", "book.csv", "--bad", "bad", "-o", "report.html"];
    let cases: [(&[&str], &str); 14] = [
        (&["--card", "absent.csv"], "--card absent.csv"),
        (&["--card", "book.csv"], "holds no card"),
        (&["--card", "other.csv"], "no column 'income'"),
        (&["--card", "two.csv"], "several rows"),
        (&["--card", "cut.json"], "damaged"),
        (&["--card", "woe.json"], "from woe_fit"),
        (&["--card", "woe.json", "--scale", SCALE], "--scale is for a points table"),
        (&["--score", "age", "--holdout", "home"], "--holdout takes a condition"),
        (&["--score", "age", "--holdout", "age"], "--holdout takes a condition"),
        (&["--score", "age", "--holdout", "age > 0"], "every row"),
        (&["--score", "age", "--holdout", "random() < 0.3"], "random"),
        (&["--score", "age", "--holdout", "max(age) > 3"], "aggregate"),
        (
            &["--score", "age", "--by", "home", "--reference", "age > 99"],
            "--reference is true for no row",
        ),
        (&["--special", "-9,-8"], "separated by ';'"),
    ];
    for (flags, words) in cases {
        desk.refuses(&[&start, flags].concat(), &[words]);
    }
    let misused: [&[&str]; 5] = [
        &["--card", "points.csv", "--score", "age"],
        &["--card", "points.csv", "--higher", "riskier"],
        &["--holdout", "late"],
        &["--score", "age", "--reference", "late"],
        &["--score", "age", "--scale", SCALE],
    ];
    for flags in misused {
        let status = desk.command(&[&start, flags].concat()).output().unwrap().status;
        assert_eq!(status.code(), Some(2), "{flags:?}");
    }
    assert!(!desk.path("report.html").exists());
}
