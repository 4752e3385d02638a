//! Weight of evidence and Lorenz measures.

use proptest::prelude::*;

use crate::literal;
use crate::rank::{repeated, tied_rows};
use crate::support::{Db, Row, assert_close, sample, seeded};

/// The columns lower, upper, rows, target_sum and woe of the bins of `woe_fit(arguments)`.
fn table(db: &Db, arguments: &str) -> Vec<Vec<f64>> {
    db.columns(&format!(
        "SELECT b['lower'], b['upper'], b['rows'], b['target_sum'], b['woe'] FROM (SELECT unnest(woe_fit({arguments})['bins']) AS b FROM t)"
    ))
}

const BINNINGS: [&str; 7] = [
    "bins=4",
    "bins=3, closed=right",
    "uniform, bins=5",
    "breaks=-1;0;2",
    "breaks=-1;0;2, closed=right, special=0;-inf",
    "special=1;2, bins=5",
    "optimal, min_share=0.1, closed=right",
];

proptest! {
    #![proptest_config(seeded(50))]

    #[test]
    fn applying_gives_the_table_and_weights_equal_rows(mut rows in tied_rows(), binning in prop::sample::select(&BINNINGS[..]), missing in 0..4usize) {
        rows.extend((0..missing).map(|index| (f64::NAN, index % 2 == 0, 1.0)));
        let (db, arguments) = (Db::with_rows(&rows), format!("s, bad, w, '{binning}'"));
        let bins = table(&db, &arguments);
        let applied = db.columns(&format!("SELECT woe_apply(s, (SELECT woe_fit({arguments}) FROM t)), w, w * bad FROM t WHERE w > 0"));
        let total = |woes: &[f64], amounts: &[f64], woe: f64| woes.iter().zip(amounts).filter(|row| *row.0 == woe).map(|row| row.1).sum::<f64>();
        let (all_rows, all_bads): (f64, f64) = (applied[1].iter().sum(), applied[2].iter().sum());
        for (bin, &woe) in bins[4].iter().enumerate() {
            prop_assert_eq!(total(&applied[0], &applied[1], woe), total(&bins[4], &bins[2], woe));
            prop_assert_eq!(total(&applied[0], &applied[2], woe), total(&bins[4], &bins[3], woe));
            let (goods, bads) = (bins[2][bin] - bins[3][bin], bins[3][bin]);
            let added = if goods * bads == 0.0 { 0.5 / all_bads.min(all_rows - all_bads) } else { 0.0 };
            let expected = if goods + bads == 0.0 { 0.0 } else { ((bads / all_bads + added) / (goods / (all_rows - all_bads) + added)).ln() };
            assert_close(&[woe], &[expected], 1e-12);
        }
        let weighted = db.run(&format!("SELECT woe_fit({arguments}) AS f FROM t"));
        prop_assert_eq!(weighted, Db::with_rows(&repeated(&rows)).run(&format!("SELECT woe_fit(s, bad, '{binning}') AS f FROM t")));
    }

    #[test]
    fn lorenz_gini_is_the_ratio_of_rank_covariances(rows in tied_rows()) {
        // The weight column is the target here.
        let unit: Vec<_> = rows.iter().map(|row| (row.0, row.1, 1.0)).collect();
        let by_target: Vec<_> = rows.iter().map(|row| (row.2, row.1, 1.0)).collect();
        let covariance = |ranked: &[Row]| literal::mid_ranks(ranked).iter().zip(&rows).map(|(x, row)| (x - 0.5) * row.2).sum::<f64>();
        let ours = Db::with_rows(&rows).row("SELECT lorenz_gini(s, w), lorenz_gini(s, bad, w), gini(s, bad, w, 'higher=riskier') FROM t");
        assert_close(&ours[..2], &[covariance(&unit) / covariance(&by_target), ours[2]], 1e-12);
    }

    #[test]
    fn optimal_bins_equal_an_exhaustive_search(
        counts in prop::collection::vec((1..30u8, 1..15u8), 2..9),
        trend in prop::sample::select(vec!["auto", "ascending", "descending", "peak", "valley", "none"]),
        min_share in prop::sample::select(vec![0.0, 0.1, 0.25]),
        max_bins in 1..9usize,
    ) {
        let rows: Vec<Row> = (0..).zip(&counts).flat_map(|(at, &(goods, bads))| [(f64::from(at), false, goods.into()), (f64::from(at), true, bads.into())]).collect();
        let add = |part: &[(u8, u8)]| part.iter().fold((0.0, 0.0), |sum, count| (sum.0 + f64::from(count.0), sum.1 + f64::from(count.1)));
        let (goods, bads) = add(&counts);
        let iv_of = |cuts: u32| {
            let ends: Vec<_> = (0..=counts.len()).filter(|&at| at == 0 || at == counts.len() || cuts >> at & 1 == 1).collect();
            let bins: Vec<_> = ends.windows(2).map(|pair| add(&counts[pair[0]..pair[1]])).collect();
            let mut moves: Vec<_> = bins.windows(2).map(|pair| pair[1].1 * pair[0].0 > pair[0].1 * pair[1].0).collect();
            moves.dedup();
            let shaped = match trend {
                "ascending" => !moves.contains(&false),
                "descending" => !moves.contains(&true),
                "peak" => moves.len() < 2 || moves == [true, false],
                "valley" => moves.len() < 2 || moves == [false, true],
                "auto" => moves.len() <= 2,
                _ => true,
            };
            let sized = bins.len() <= max_bins && bins.iter().all(|bin| bin.0 + bin.1 >= min_share * (goods + bads) - 1e-9);
            (shaped && sized).then(|| bins.iter().map(|bin| (bin.1 / bads - bin.0 / goods) * (bin.1 / bads / (bin.0 / goods)).ln()).sum())
        };
        let best = (0..1 << counts.len()).filter_map(iv_of).fold(0.0, f64::max);
        let options = format!("optimal, trend={trend}, min_share={min_share}, max_bins={max_bins}");
        assert_close(&Db::with_rows(&rows).row(&format!("SELECT information_value(s, bad, w, '{options}') FROM t")), &[best], 1e-12);
    }
}

#[test]
fn a_mass_point_anywhere_has_its_own_bin_and_the_rest_is_still_split() {
    let scores: [fn(f64) -> f64; 3] = [
        |z| (z - 0.524).max(0.0),
        |z| (z + 0.524).min(0.0),
        |z| if z.abs() < 1.036 { 0.0 } else { z },
    ];
    for (seed, score) in (0..).zip(scores) {
        let rows = sample(seed, 150_000, score, |z| z - 2.0);
        let (db, zeros) =
            (Db::with_rows(&rows), rows.iter().filter(|row| row.0 == 0.0).count() as f64);
        for closed in ["left", "right"] {
            let sizes = &table(&db, &format!("s, bad, 'closed={closed}'"))[2];
            assert!(sizes.len() == 10 && sizes.contains(&zeros), "{sizes:?}");
            assert!(
                sizes.iter().all(|&size| size == zeros || (4000.0..6000.0).contains(&size)),
                "{sizes:?}"
            );
        }
    }
}

#[test]
fn deciles_of_many_rows_are_exact() {
    let mut rows = sample(1, 200_000, |z| z, |z| z - 2.0);
    let db = Db::with_rows(&rows);
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    for (closed, offset) in [("left", 0), ("right", 1)] {
        let bins = table(&db, &format!("s, bad, 'closed={closed}'"));
        assert_eq!(
            bins[1][..9],
            (1..10).map(|decile| rows[decile * 20_000 - offset].0).collect::<Vec<_>>()
        );
        assert_eq!(
            bins[3],
            rows.chunks(20_000)
                .map(|bin| bin.iter().filter(|row| row.1).count() as f64)
                .collect::<Vec<_>>()
        );
    }
}

#[test]
fn an_identifier_is_refused_past_the_limit() {
    let error = Db::new().error(
        "SELECT woe_fit(CAST(value AS VARCHAR), value % 2) FROM generate_series(1, 50000000)",
    );
    assert!(error.contains("woe_fit: factor has more than 100000 categories"), "{error}");
}

#[test]
fn lorenz_gini_of_a_large_table_is_that_of_its_mid_ranks() {
    let db = Db::new();
    // Most predictions differ. Some tie, and some targets are 0, 1 or the same.
    db.run(
        "CREATE TABLE t AS SELECT CASE WHEN value % 50 = 0 THEN round(sin(value), 2) ELSE sin(value) END AS s,
             CASE WHEN value % 7 = 0 THEN value % 3 ELSE sin(value) + cos(value * 17) + 2 END AS y FROM range(60000)",
    );
    let covariance = |by: &str| {
        let middle = format!(
            "rank() OVER (ORDER BY {by}) + (count(*) OVER (PARTITION BY {by}) - 60002) / 2.0"
        );
        db.value(&format!("SELECT sum(y * x) FROM (SELECT y, {middle} AS x FROM t)"))
    };
    let ours = db.value("SELECT lorenz_gini(s, y) FROM t");
    assert_close(&[ours], &[covariance("s") / covariance("y")], 1e-12);
    let single = Db::with(1, datafusion::execution::runtime_env::RuntimeEnvBuilder::new(), false);
    single.0.register_batch("t", db.run("SELECT * FROM t ORDER BY y")).unwrap();
    assert_eq!(single.value("SELECT lorenz_gini(s, y) FROM t"), ours);
}
