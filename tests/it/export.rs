//! `model_sql` in a DataFusion without our functions. `python/tests` runs it in DuckDB and SQLite.

use std::sync::Arc;

use datafusion::datasource::MemTable;
use datafusion::prelude::SessionContext;

use crate::support::{Db, assert_close};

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
    let rows = db.run("SELECT * FROM t");
    let plain = Db(SessionContext::new());
    plain
        .0
        .register_table("t", Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]]).unwrap()))
        .unwrap();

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
