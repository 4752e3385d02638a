//! Gains, migration, concentration and the tests of PDs, against literal loops and scipy.

use proptest::prelude::*;

use crate::literal;
use crate::rank::tied_rows;
use crate::support::{Db, Row, assert_close, sample, seeded};

/// These fields of the list of structs that `call` gives on the table `t`, item by item.
fn items(db: &Db, call: &str, names: &str) -> Vec<Vec<f64>> {
    let fields: Vec<_> = names.split(' ').map(|name| format!("i['{name}']")).collect();
    let sql = format!("SELECT {} FROM (SELECT unnest({call}) AS i FROM t)", fields.join(", "));
    let columns = db.columns(&sql);
    (0..columns[0].len()).map(|item| columns.iter().map(|it| it[item]).collect()).collect()
}

fn weight(rows: &[Row], test: impl Fn(&Row) -> bool) -> f64 {
    rows.iter().filter(|row| test(row)).map(|row| row.2).sum()
}

/// A band's fields after its bounds.
fn band(rows: &[Row], inside: impl Fn(f64) -> bool, approved: impl Fn(f64) -> bool) -> [f64; 7] {
    let count = |test: &dyn Fn(f64) -> bool| {
        [weight(rows, |row| test(row.0)), weight(rows, |row| test(row.0) && row.1)]
    };
    let ([own, bads], [taken, lost], [all, all_bads]) =
        (count(&inside), count(&approved), count(&|_| true));
    let ks = ((taken - lost) / (all - all_bads) - lost / all_bads).abs();
    [own, bads, bads / own, taken / all, lost / taken, bads / own / (all_bads / all), ks]
}

fn shifted(pd: f64, shift: f64) -> f64 {
    1.0 / (1.0 + (-(pd / (1.0 - pd)).ln() - shift).exp())
}

fn pds() -> impl Strategy<Value = Vec<Row>> {
    let pd =
        prop_oneof![3 => 0.001..0.999, 3 => 0.02..0.0203, 1 => (-200.0..-1.0).prop_map(f64::exp)];
    prop::collection::vec((pd, prop::bool::weighted(0.3), 0.5..3.0), 2..60)
}

proptest! {
    #![proptest_config(seeded(25))]

    #[test]
    fn gains_equal_the_rows_in_and_above_each_band(rows in tied_rows(), bins in 1..12usize) {
        let db = Db::with_rows(&rows);
        let names = "lower upper rows bads bad_rate approval_rate approved_bad_rate lift ks";
        for (cut, riskier) in [(format!("bins={bins}"), false), ("breaks=-1;0;0.25;9".to_owned(), true)] {
            let higher = if riskier { "riskier" } else { "safer" };
            let table = items(&db, &format!("gains_table(s, bad, w, '{cut}, higher={higher}')"), names);
            for (index, ours) in table.iter().enumerate() {
                let is_top = index == if riskier { table.len() - 1 } else { 0 };
                let (reaches, is_below) = (|s: f64| s >= ours[0], |s: f64| s < ours[1] || is_top);
                let approved = |s| if riskier { is_below(s) } else { reaches(s) };
                assert_close(&ours[2..], &band(&rows, |s| reaches(s) && is_below(s), approved), 1e-12);
            }
            let mut bounds: Vec<_> = table.iter().map(|band| band[..2].to_vec()).collect();
            if !riskier {
                bounds.reverse();
            }
            prop_assert_eq!(bounds, items(&db, &format!("woe_fit(s, bad, w, '{cut}')['bins']"), "lower upper"));
        }
    }

    #[test]
    fn a_change_of_gini_is_counted_in_delongs_errors(rows in tied_rows()) {
        let (gini, se) = (literal::gini(&rows), literal::delong(&rows, None));
        let z = if se > 0.0 { (0.3 - gini) / se } else { f64::NAN };
        let ours = Db::with_rows(&rows).fields("gini_change(s, bad, w, 'initial=0.3')", ["gini", "se", "z"]);
        assert_close(&ours, &[gini, se, z], 1e-10);
    }

    #[test]
    fn migration_and_concentration_equal_the_ecbs_sums(
        moves in prop::collection::vec((1..=5, 1..=8, 0.5..4.0), 1..80),
        grades in 5..=7,
    ) {
        let rows: Vec<Row> = moves.iter().map(|&(from, to, w)| (f64::from(10 * from + to), false, w)).collect();
        let db = Db::with_rows(&rows);
        let count = |i: i32, j: i32| weight(&rows, |row| row.0 == f64::from(10 * i + j));
        let total = |i: i32| (1..=8).map(|j| count(i, j)).sum::<f64>();
        let cells = || (1..=grades).flat_map(|i| (1..=grades).map(move |j| (i, j)));
        let bandwidth = |side: i32| {
            let moved = || cells().filter(|(i, j): &(i32, i32)| (j - i).signum() == side);
            moved().map(|(i, j)| f64::from((j - i).abs()) * count(i, j)).sum::<f64>()
                / moved().map(|(i, j)| f64::from((grades - i).max(i - 1)) * count(i, j)).sum::<f64>()
        };
        let call = format!("migration(floor(s / 10), s % 10, w, 'grades={grades}')");
        assert_close(&db.fields(&call, ["upper_mwb", "lower_mwb"]), &[bandwidth(1), bandwidth(-1)], 1e-12);
        let expected = cells().flat_map(|(i, j)| {
            let (p, q) = (count(i, j) / total(i), count(i, j - (j - i).signum()) / total(i));
            let z = (q - p) / ((p * (1.0 - p) + q * (1.0 - q) + 2.0 * p * q) / total(i)).sqrt();
            [i.into(), j.into(), count(i, j), p, if i != j && z.is_finite() { z } else { f64::NAN }]
        });
        let ours = items(&db, &format!("{call}['cells']"), "from to rows share z").concat();
        assert_close(&ours, &expected.collect::<Vec<_>>(), 1e-10);

        let (k, shares) = (f64::from(grades), (1..=grades).map(|i| total(i) / weight(&rows, |_| true)));
        let cv = (k * shares.clone().map(|share| (share - 1.0 / k).powi(2)).sum::<f64>()).sqrt();
        let index = 1.0 + shares.map(|share| share * share).sum::<f64>().ln() / k.ln();
        let call = format!("concentration(floor(s / 10), w, 'grades={grades}')");
        assert_close(&db.fields(&call, ["cv", "herfindahl"]), &[cv, index], 1e-12);
    }

    #[test]
    fn spiegelhalters_z_and_the_shift_equal_their_definitions(rows in pds(), mean in 0.0001..0.9f64) {
        let db = Db::with_rows(&rows);
        let sum = |term: &dyn Fn(f64, f64) -> f64| rows.iter().map(|row| row.2 * term(row.0, row.1.into())).sum::<f64>();
        let z = sum(&|p, y| (y - p) * (1.0 - 2.0 * p)) / sum(&|p, _| (1.0 - 2.0 * p).powi(2) * p * (1.0 - p)).sqrt();
        assert_close(&db.fields("calibration(s, bad, w)", ["spiegelhalter_z"]), &[z], 1e-12);
        let shift = db.value(&format!("SELECT pd_shift(s, w, 'mean={mean}') FROM t"));
        assert_close(&[sum(&|p, _| shifted(p, shift)) / sum(&|_, _| 1.0) / mean], &[1.0], 1e-12);
    }
}

#[test]
fn many_distinct_pds_are_shifted_to_the_last_digits() {
    let mut rows = sample(1, 40_000, |z| shifted(0.03, z), |_| 0.0);
    rows.extend([(0.0, false, 500.0), (1.0, true, 30.0)]);
    let db = Db::with_rows(&rows);
    for mean in [0.001, 0.05, 0.98] {
        let shift = db.value(&format!("SELECT pd_shift(s, w, 'mean={mean}') FROM t"));
        let expected: f64 = rows.iter().map(|row| row.2 * shifted(row.0, shift)).sum();
        assert_close(&[expected / 40_530.0 / mean], &[1.0], 1e-13);
    }
}

/// The expected values are scipy's, from the integral over the risk factor.
#[test]
fn the_correlated_binomial_holds_in_its_far_tail_and_for_huge_books() {
    let db = Db::new();
    for (loans, defaults, pd, correlation, expected) in [
        // The 1% critical counts of Basel Working Paper 14.
        (1e3, 49.0, 0.01, 0.1, 9.841_832_331_199e-3),
        (1e3, 252.0, 0.05, 0.2, 9.899_089_214_122e-3),
        (1e4, 322.0, 0.01, 0.05, 9.994_542_178_749e-3),
        (1e3, 900.0, 0.001, 0.03, 1.725_135_948_417e-128),
        (1e3, 1000.0, 0.01, 0.12, 3.309_645_914_496e-42),
        (50.0, 1.0, 1e-4, 0.24, 4.767_775_168_478e-3),
        (1e7, 1e5, 0.01, 0.12, 3.387_776_611_986e-1),
        (1e7, 5e6, 0.001, 0.02, 3.789_401_106_895e-106),
        (1e7, 101_500.0, 0.01, 1e-6, 1.451_417_410_814e-4),
        (1e7, 3.0, 3e-4, 0.5, 5.672_341_653_521e-1),
        (1e12, 3e10, 0.01, 0.12, 5.236_157_268_885e-2),
        (20.0, 7.0, 0.2, 0.999, 2.038_852_190_423e-1),
        (12.5, 0.25, 0.03, 0.1, 7.662_837_967_316e-1),
    ] {
        db.put_rows(&[(pd, true, defaults), (pd, false, loans - defaults)], 8, 1);
        let call = format!("calibration(s, bad, w, 'correlation={correlation}')");
        assert_close(&[db.fields(&call, ["binomial_p"])[0] / expected], &[1.0], 1e-9);
    }
}

#[test]
fn prudent_pds_equal_scipy() {
    let db = Db::new();
    for (arguments, expected) in [
        ("800, 3, 0.9", 8.331_782_190_688e-3),
        // From the binomial sum in mpmath, as scipy has only nine digits here.
        ("1e9, 5, 0.95", 1.051_303_487_976e-8),
        ("800, 0, 0.999, 0", 1.0 - 0.001f64.powf(1.0 / 800.0)),
        ("800, 3, 0.9, 0.12", 2.490_958_278_527e-2),
        ("300, 1, 0.99, 0.12", 7.671_387_363_508e-2),
        ("1e7, 2, 0.999, 0.24", 2.293_108_070_811e-3),
        ("40, 39, 0.3, 0.1", 9.595_377_101_530e-1),
    ] {
        let ours = db.value(&format!("SELECT prudent_pd({arguments})"));
        assert_close(&[ours / expected], &[1.0], 1e-9);
    }
}
