//! Discrimination against the literal formulas, however the rows arrive.

use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use proptest::prelude::*;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use crate::literal;
use crate::support::{Db, Row, assert_close, sample, seeded};

/// Heavy ties, both zeros, the infinities, and whole weights from 0 to 3. Both classes are there.
pub fn tied_rows() -> impl Strategy<Value = Vec<Row>> {
    let odd =
        prop::sample::select(vec![f64::NEG_INFINITY, -0.0, 0.0, 5e-324, f64::MAX, f64::INFINITY]);
    let score = prop_oneof![5 => (-3..4).prop_map(f64::from), 3 => -4.0..4.0, 1 => odd];
    let rows = prop::collection::vec(
        (score, prop::bool::weighted(0.3), (0..4).prop_map(f64::from)),
        0..70,
    );
    rows.prop_map(|rows| [rows, vec![(1.0, true, 2.0), (0.5, false, 2.0)]].concat())
}

fn measures(db: &Db, arguments: &str) -> Vec<f64> {
    db.row(&format!(
        "SELECT {} FROM t",
        ["gini", "lar", "rar", "ks", "auc"].map(|name| format!("{name}({arguments})")).join(", ")
    ))
}

fn expected(rows: &[Row]) -> [f64; 5] {
    let (gini, [lar, rar]) = (literal::gini(rows), literal::lar_and_rar(rows));
    [gini, lar, rar, literal::ks(rows), (1.0 + gini) / 2.0]
}

pub fn repeated(rows: &[Row]) -> Vec<Row> {
    rows.iter().flat_map(|row| std::iter::repeat_n((row.0, row.1, 1.0), row.2 as usize)).collect()
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn equations_1_to_3_hold_under_any_split(rows in tied_rows(), batch in 1..40usize, parts in 1..5usize, rules: bool) {
        let db = Db::with(parts, RuntimeEnvBuilder::new(), rules);
        db.put_rows(&rows, batch, parts);
        let weighted = measures(&db, "s, bad, w");
        assert_close(&weighted, &expected(&rows), 1e-12);
        let negated: Vec<_> = rows.iter().map(|row| (-row.0, row.1, row.2)).collect();
        assert_close(&measures(&db, "s, bad, w, 'higher=riskier'"), &expected(&negated), 1e-12);

        db.put_rows(&repeated(&rows), batch, parts);
        prop_assert_eq!(measures(&db, "s, bad"), weighted);
    }

    #[test]
    fn interpolated_forms_equal_the_integrals(rows in tied_rows()) {
        let rows: Vec<_> = rows.into_iter().map(|row| (row.0, row.1, row.2 * 0.37)).collect();
        let ours = Db::with_rows(&rows).row("SELECT lar(s, bad, w, 'interpolated'), rar(s, bad, w, 'interpolated') FROM t");
        assert_close(&ours, &literal::interpolated(&rows), 1e-5);
    }

    #[test]
    fn the_curve_has_every_vertex_or_a_subset(rows in tied_rows(), most in 1..30usize) {
        let db = Db::with_rows(&rows);
        let curve = |most: usize| {
            let sql = format!("SELECT p['threshold'], p['fpr'], p['tpr'] FROM (SELECT unnest(roc_curve(s, bad, w, 'points={most}')) AS p FROM t)");
            let columns = db.columns(&sql);
            (0..columns[0].len()).map(|row| (columns[0][row], columns[1][row], columns[2][row])).collect::<Vec<_>>()
        };
        let (all, thinned) = (literal::curve(&rows), curve(most));
        prop_assert_eq!(&curve(all.len()), &all);
        prop_assert!(thinned.len() <= most && thinned.last() == all.last() && thinned.iter().all(|point| all.contains(point)));
    }
}

/// The Gini from mid-ranks, which is quick enough for many rows.
pub fn gini_by_ranks(rows: &[Row]) -> f64 {
    let [goods, bads] = literal::classes(rows);
    let twice_below = |&good: &f64| {
        bads.partition_point(|&bad| bad < good) + bads.partition_point(|&bad| bad <= good)
    };
    goods.iter().map(twice_below).sum::<usize>() as f64 / (goods.len() * bads.len()) as f64 - 1.0
}

#[test]
fn large_states_are_bit_identical_in_any_order_and_partitioning() {
    let shapes: [fn(f64) -> f64; 4] =
        [|z| z, |z| (z * 60.0).round(), |z| (z * 2e4).round(), |z| z.max(0.3)];
    let sql = "SELECT rank_stats(s, bad), phipsi_fit(s, bad), scale_fit(s, bad), gini_ci(s, bad), rank_state(s, bad),
                      woe_fit(s, bad), lorenz_gini(round(s, 1), abs(s)), roc_curve(s, bad) FROM t";
    for (seed, shape) in (0..).zip(shapes) {
        let mut rows = sample(seed, 150_000, shape, |z| -2.5 - z + 0.3 * z * z);
        let db = Db::with(1, RuntimeEnvBuilder::new(), false);
        db.put_rows(&rows, 8192, 1);
        let first = db.run(sql);
        assert_close(&[db.value("SELECT gini(s, bad) FROM t")], &[gini_by_ranks(&rows)], 1e-14);

        rows.shuffle(&mut StdRng::seed_from_u64(seed));
        rows[..70_000].sort_by(|a, b| b.0.total_cmp(&a.0));
        let db = Db::with(5, RuntimeEnvBuilder::new(), true);
        db.put_rows(&rows, 1500, 5);
        assert!(db.run(sql) == first, "shape {seed}");
    }
}

#[test]
fn integer_scores_count_alike_near_and_far_from_each_other() {
    let rows =
        sample(3, 30_000, |z| if z > 3.0 { 1e15 } else { (z * 900.0).round() }, |z| -2.0 - z);
    let db = Db::with_rows(&rows);
    for (score, scale) in
        [("CAST(s AS BIGINT)", 1.0), ("CAST(floor(least(s, 1e6) / 100) AS SMALLINT)", 100.0)]
    {
        let scaled: Vec<_> = rows.iter().map(|row| ((row.0 / scale).floor(), row.1, 1.0)).collect();
        assert_close(
            &db.row(&format!("SELECT gini({score}, bad) FROM t")),
            &[gini_by_ranks(&scaled)],
            1e-14,
        );
    }
}

#[test]
fn every_group_is_right_whether_there_are_few_or_very_many() {
    let scores = sample(4, 300_000, |z| z, |z| -1.0 - z);
    for groups in [7, 5000, 150_000] {
        // The weight column carries the group here.
        let rows: Vec<_> = (0..)
            .zip(&scores)
            .map(|(index, row)| (row.0, row.1, f64::from(index % groups)))
            .collect();
        let mut members = vec![Vec::new(); groups as usize];
        rows.iter().for_each(|row| members[row.2 as usize].push((row.0, row.1, 1.0)));
        let expected: Vec<_> = members.iter().map(|rows| gini_by_ranks(rows)).collect();
        for (partitions, rules) in [(1, false), (2, true)] {
            let db = Db::with(partitions, RuntimeEnvBuilder::new(), rules);
            db.put_rows(&rows, 8192, partitions);
            assert_close(
                &db.columns("SELECT gini(s, bad) FROM t GROUP BY w ORDER BY w")[0],
                &expected,
                1e-14,
            );
        }
    }
}

#[test]
fn a_trillion_rows_lose_no_precision() {
    let db = Db::with_rows(&[
        (1.0, true, 1e12 + 1.0),
        (2.0, true, 1e12),
        (1.0, false, 1e12),
        (2.0, false, 1e12),
    ]);
    let [gini, rows] = db.fields("rank_stats(s, bad, w)", ["gini", "rows"]);
    assert_eq!(rows, 4e12 + 1.0);
    // Concordant less discordant pairs are 1e12, of 2e12 · (2e12 + 1).
    assert!((gini - 0.5 / (2e12 + 1.0)).abs() < 2e-16);
}

#[test]
fn real_weights_use_the_digamma_block() {
    // Half a good above the only bad: m = ½, k = 0 and C = 0, so the block adds m and LAR is 1.
    // Then a block of 1½ with r = 2, after C = ½: it adds m + (C/r − k)·(H(2) − H(½)).
    let db =
        Db::with_rows(&[(1.0, true, 1.0), (2.0, false, 0.5), (3.0, true, 1.0), (4.0, false, 1.5)]);
    let harmonic_gap = 1.5 - (2.0 - 2.0 * 2f64.ln());
    let lauc = (0.5 + 1.5 + (0.25 - 0.5) * harmonic_gap) / 2.0;
    assert_close(&db.row("SELECT lar(s, bad, w) FROM t"), &[2.0 * lauc - 1.0], 1e-13);
}
