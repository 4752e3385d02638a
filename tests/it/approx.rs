//! The option 'approx' keeps its bound, and the bound is small.

use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use proptest::prelude::*;

use crate::rank::gini_by_ranks;
use crate::support::{Db, sample, seeded};

const ORDINARY: [fn(f64) -> f64; 7] = [
    |z| z,
    |z| 680.0 + 60.0 * z,
    |z| 1e9 + z * 1e-2,
    |z| (5.0 * z).exp(),
    |z| z.sinh().sinh(),
    |z| 1.0 / (1.0 + (3.0 + z).exp()),
    |z| (0.01 * z.exp()).clamp(0.003, 0.05),
];

fn approximate(db: &Db) -> [f64; 2] {
    db.fields("rank_stats(s, bad, 'approx')", ["gini", "gini_error"])
}

#[test]
fn ordinary_scores_have_a_bound_below_a_thousandth() {
    for (seed, shape) in (0..).zip(ORDINARY) {
        let rows = sample(seed, 120_000, shape, |z| -2.0 - z);
        let [gini, bound] = approximate(&Db::with_rows(&rows));
        assert!(bound > 0.0 && bound <= 0.001, "shape {seed}: {bound}");
        assert!((gini - gini_by_ranks(&rows)).abs() <= bound, "shape {seed}");
    }
}

#[test]
fn few_distinct_scores_stay_exact() {
    let rows = sample(1, 50_000, |z| (z * 1000.0).round() / 7.0, |z| -2.0 - z);
    let db = Db::with_rows(&rows);
    assert_eq!(approximate(&db), [db.value("SELECT gini(s, bad) FROM t"), 0.0]);
}

proptest! {
    #![proptest_config(seeded(6))]

    /// Half the rows hide in a sliver of the range, perfectly ranked, so the error is large.
    #[test]
    fn the_bound_holds_on_hostile_scores_in_any_order(seed: u64, centre in -5.0..5.0f64, sliver in -13..-5i32, parts in 2..5usize) {
        let mut rows = sample(seed, 40_000, |z| (40.0 * z).sinh(), |z| -z);
        rows.extend(sample(!seed, 40_000, |z| centre + z * 10f64.powi(sliver), |z| -50.0 * z));
        let db = Db::with(1, RuntimeEnvBuilder::new(), false);
        db.put_rows(&rows, 8192, 1);
        let ([gini, bound], state) = (approximate(&db), db.bytes("SELECT rank_state(s, bad, 'approx') FROM t"));
        prop_assert!((gini - gini_by_ranks(&rows)).abs() <= bound);
        prop_assert!(state.len() <= 1 << 20);

        rows.sort_by(|a, b| b.0.total_cmp(&a.0));
        let db = Db::new();
        db.put_rows(&rows, 5000, parts);
        prop_assert_eq!(approximate(&db), [gini, bound]);
        for option in ["'approx'", "''"] {
            let rolled = format!("SELECT rank_state(state, 'approx') FROM (SELECT rank_state(s, bad, {option}) AS state FROM t GROUP BY s > 0.5)");
            prop_assert!(db.bytes(&rolled) == state);
        }
    }
}
