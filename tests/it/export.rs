//! `model_sql` in a DataFusion without our functions. `python/tests` runs it in other engines.

use datafusion::prelude::SessionContext;

use crate::support::{Db, assert_close};

/// A copy of the table `t` in a plain DataFusion.
fn without_functions(db: &Db) -> Db {
    let plain = Db(SessionContext::new());
    plain.0.register_batch("t", db.run("SELECT * FROM t")).unwrap();
    plain
}

#[test]
fn exported_models_equal_the_appliers() {
    let db = Db::with_loans(4000);
    db.run(
        r#"CREATE TABLE t AS SELECT id, bad, pd, age < 30 AS young,
               CASE id % 50 WHEN 0 THEN NULL WHEN 1 THEN CAST('NaN' AS DOUBLE) WHEN 2 THEN CAST('inf' AS DOUBLE)
                   WHEN 3 THEN CAST('-inf' AS DOUBLE) WHEN 4 THEN -0.0 WHEN 5 THEN 0.0 ELSE ln(leverage) END AS "a""b\",
               CASE WHEN id = 3999 THEN 'new' WHEN id % 40 > 0 THEN segment || '''\' END AS "it's"
           FROM loans"#,
    );
    let plain = without_functions(&db);

    let (x, on_x) = (r#""a""b\""#, r#"column="a""b\""#);
    let factors = format!(r#"{{'a"b\': {x}, 'it''s': "it's", 'young': young}}"#);
    let cases = [
        (
            format!("phipsi_fit({x}, bad, 'kind=psi')"),
            format!("phipsi_transform({x}, f)"),
            on_x.to_owned(),
        ),
        (
            format!("phipsi_fit({x}, NOT bad, 'kind=phi')"),
            format!("phipsi_transform({x}, f)"),
            on_x.to_owned(),
        ),
        (format!("woe_fit({x}, bad, 'bins=60')"), format!("woe_apply({x}, f)"), on_x.to_owned()),
        (
            format!("woe_fit({x}, bad, 'breaks=0;1, closed=right, special=0;inf')"),
            format!("woe_apply({x}, f)"),
            on_x.to_owned(),
        ),
        (
            r#"woe_fit("it's", bad, 'unseen=null')"#.to_owned(),
            r#"woe_apply("it's", f)"#.to_owned(),
            "column=it''s".to_owned(),
        ),
        (
            format!("scale_fit({x}, bad)"),
            format!("scale_score({x}, f, 650, 4.7, 30)"),
            format!("{on_x}, base_score=650, base_odds=4.7, pdo=30"),
        ),
        (
            "roc_fit(-pd, bad, 'bifractal')".to_owned(),
            "roc_tpr(pd, f)".to_owned(),
            "column=pd".to_owned(),
        ),
        (
            format!("scorecard_fit({factors}, bad, 'min_iv=0')"),
            format!("scorecard_score({factors}, f)"),
            String::new(),
        ),
        (
            format!("scorecard_fit({factors}, bad)"),
            format!("scorecard_pd({factors}, f)"),
            "output=pd".to_owned(),
        ),
    ];
    for (fit, apply, options) in cases {
        db.run(&format!(
            "CREATE OR REPLACE TABLE fit AS SELECT {fit} AS f FROM t WHERE id <= 3000"
        ));
        let expression = db.text(&format!("SELECT model_sql(f, '{options}') FROM fit"));
        let expected = db.columns(&format!("SELECT {apply} FROM t, fit ORDER BY id"));
        assert_close(
            &plain.columns(&format!("SELECT {expression} AS y FROM t ORDER BY id"))[0],
            &expected[0],
            1e-9,
        );
    }
}

/// Bins numbered from 1, with edges at 0.7 and 50000, and −999.99 as the fourth.
const BINS: &str = r#"'{"format_version":1,"type":"woe","input":"number","edges":[0.7,50000],
    "closed_right":false,"special":[-999.99],"woe":[1,2,3,4],"missing":null,"neutral":0,"unseen":"neutral"}'"#;

#[test]
fn exported_edges_hold_for_every_type_of_column() {
    let texts = "'0.6', '0.7', '0.699999988079071', '50000', '49999.99999999999', '-999.99'";
    for (kind, bins) in [
        ("DOUBLE", [1.0, 2.0, 1.0, 3.0, 2.0, 4.0]),
        ("DECIMAL(38, 18)", [1.0, 2.0, 1.0, 3.0, 2.0, 4.0]),
        ("DECIMAL(70, 45)", [1.0, 2.0, 1.0, 3.0, 2.0, 4.0]),
        ("REAL", [1.0, 2.0, 2.0, 3.0, 3.0, 4.0]),
    ] {
        let db = Db::new();
        db.run(&format!("CREATE TABLE t AS SELECT CAST(unnest([{texts}]) AS {kind}) AS x"));
        let expression = db.text(&format!("SELECT model_sql({BINS})"));
        assert_eq!(db.columns(&format!("SELECT woe_apply(x, {BINS}) FROM t"))[0], bins, "{kind}");
        let exported = without_functions(&db).columns(&format!("SELECT {expression} FROM t"));
        assert_eq!(exported[0], bins, "{kind}");
    }
}

#[test]
fn names_take_the_letter_case_of_the_engine() {
    let db = Db::with_loans(2000);
    for (options, name) in [
        ("dialect=snowflake, column=debt_2", r#""DEBT_2""#),
        ("dialect=snowflake, column=Debt", r#""Debt""#),
        ("dialect=snowflake, column=debt ratio", r#""debt ratio""#),
        ("dialect=snowflake, column=2nd", r#""2nd""#),
        ("dialect=snowflake, column=debt, names=exact", r#""debt""#),
        ("dialect=snowflake, column=Debt, names=upper", r#""DEBT""#),
        ("dialect=postgres, column=LTV, names=lower", r#""ltv""#),
        ("dialect=postgres, column=LTV", r#""LTV""#),
    ] {
        let expression = db.text(&format!("SELECT model_sql({BINS}, '{options}')"));
        assert!(expression.contains(&format!("CAST({name} AS")), "{options}: {expression}");
    }
    let card = "scorecard_fit({'a': bureau, 'A': leverage}, bad, 'min_iv=0')";
    let error = db.error(&format!("SELECT model_sql({card}, 'dialect=snowflake') FROM loans"));
    assert!(error.contains(r#"would both read the column "A""#), "{error}");
}
