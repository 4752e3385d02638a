//! The t-test and Somers' D, against literal loops and scipy.

use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use proptest::prelude::*;

use crate::support::{Db, assert_close, seeded};

/// (estimate, realised, weight)
type Case = (f64, f64, f64);

/// Replaces the table `t (x, y, w)`.
fn put(db: &Db, cases: &[Case]) {
    let row = |(x, y, w): &Case| format!("('{x:e}', '{y:e}', '{w:e}')");
    let rows: Vec<_> = cases.iter().map(row).collect();
    db.run(&format!(
        "CREATE OR REPLACE TABLE t AS SELECT x::DOUBLE AS x, y::DOUBLE AS y, w::DOUBLE AS w
         FROM (VALUES {}) AS v (x, y, w)",
        rows.join(", ")
    ));
}

/// D and the standard error of the gAUC, from every pair of rows.
fn somers(cases: &[Case]) -> [f64; 2] {
    let sign = |a: f64, b: f64| f64::from(a > b) - f64::from(a < b);
    let sum = |term: &dyn Fn(&Case) -> f64| cases.iter().map(|it| it.2 * term(it)).sum::<f64>();
    let balance = |a: &Case| sum(&|b| sign(a.0, b.0) * sign(a.1, b.1));
    let untied = |a: &Case| sum(&|b| f64::from(a.0 != b.0));
    let w = sum(&untied);
    if w == 0.0 || sum(&|a| sum(&|b| f64::from(a.1 != b.1))) == 0.0 {
        return [f64::NAN; 2];
    }
    let d = sum(&balance) / w;
    [d, sum(&|a| (w * balance(a) - d * w * untied(a)).powi(2)).sqrt() / (w * w)]
}

fn cases() -> impl Strategy<Value = Vec<Case>> {
    let value = || {
        let odd = prop::sample::select(vec![f64::NEG_INFINITY, -0.0, f64::INFINITY]);
        prop_oneof![4 => (-2..3).prop_map(f64::from), 6 => -3.0..3.0, 1 => odd]
    };
    let weight = prop_oneof![(0..4).prop_map(f64::from), 0.1..3.0];
    prop::collection::vec((value(), value(), weight), 1..150)
}

proptest! {
    #![proptest_config(seeded(25))]

    #[test]
    fn somers_d_equals_the_count_of_all_pairs(cases in cases()) {
        let db = Db::new();
        put(&db, &cases);
        assert_close(&db.fields("somers_d(x, y, w)", ["d", "gauc_se"]), &somers(&cases), 1e-12);
        let cut = |value: f64| [-1.0, 0.0, 0.5].iter().filter(|&&edge| edge <= value).count() as f64;
        let segments: Vec<_> = cases.iter().map(|case| (cut(case.0), cut(case.1), case.2)).collect();
        assert_close(&db.fields("somers_d(x, y, w, 'breaks=-1;0;0.5')", ["d", "gauc_se"]), &somers(&segments), 1e-12);
    }

    #[test]
    fn the_t_statistic_equals_the_two_pass_formula(
        cases in prop::collection::vec((0.0..1.0, -0.2..1.5, 0.6..3.0), 2..50),
        offset in prop::sample::select(vec![0.0, -3.0, 1e9]),
    ) {
        let db = Db::new();
        let cases: Vec<Case> = cases.into_iter().map(|(x, y, w): Case| (x, y + offset, w)).collect();
        put(&db, &cases);
        let sum = |term: &dyn Fn(f64) -> f64| cases.iter().map(|it| it.2 * term(it.1 - it.0 - offset)).sum::<f64>();
        let rows = sum(&|_| 1.0);
        let mean = sum(&|d| d) / rows;
        let t = (mean + offset) / (sum(&|d| (d - mean).powi(2)) / (rows - 1.0) / rows).sqrt();
        assert_close(&db.fields("backtest(x, y, w)", ["difference", "t"]), &[mean + offset, t], 1e-12);
    }
}

#[test]
fn the_t_tests_tails_equal_scipy() {
    let db = Db::new();
    for (t, freedom, expected) in [
        (1e-6, 5e4, 4.999_996_010_597e-1),
        (-2.5, 7.0, 9.795_038_907_071e-1),
        (30.0, 2e5, 1.349_502_211_093e-197),
        (1.5, 1e12, 6.680_720_126_902e-2),
    ] {
        // Half the rows lie 1 above the mean and half 1 below, so t is the mean times √freedom.
        let (mean, half) = (t / f64::sqrt(freedom), f64::midpoint(freedom, 1.0));
        put(&db, &[(0.0, mean + 1.0, half), (0.0, mean - 1.0, half)]);
        let [upper, both] = db.fields("backtest(x, y, w)", ["p_value", "two_sided_p"]);
        let smaller = f64::min(expected, 1.0 - expected);
        assert_close(&[upper / expected, both / smaller], &[1.0, 2.0], 1e-9);
    }
}

#[test]
fn somers_d_is_the_same_in_strips_from_disk() {
    // A third of the rows share one estimate, and are more than fit in a strip.
    let table = "CREATE VIEW t AS SELECT value AS id, CASE WHEN value % 3 > 0 THEN round(sin(value), 4) ELSE 0.5 END AS x,
                        round(sin(value) + cos(value * value), 5) AS y FROM generate_series(1, 60000)";
    let tight = Db::with(2, RuntimeEnvBuilder::new().with_memory_limit(3 << 20, 1.0), true);
    let sql = "SELECT somers_d(x, y, 1 + id % 2) FROM t";
    let [free, tight] = [Db::new(), tight].map(|db| {
        db.run("SET datafusion.execution.batch_size = 1000");
        db.run(table);
        db.run(sql)
    });
    assert_eq!(tight, free);
}

#[test]
fn somers_d_of_a_class_given_distinct_scores_follows_from_the_gini() {
    // Enough rows that they are no longer counted. No pair is tied on the score, and D is the Gini
    // times the share of pairs that are of both classes.
    let both = Db::new().row(
        "SELECT somers_d(s, bad)['d'],
                gini(s, bad, 'higher=riskier') * 2 * sum(bad::INT) * sum(1 - bad::INT) / count(*) / (count(*) - 1)
         FROM (SELECT sin(value) AS s, sin(value) + 2 * cos(7 * value) > 1 AS bad FROM generate_series(1, 330000))",
    );
    assert_close(&both[..1], &both[1..], 1e-13);
}
