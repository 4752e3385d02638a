//! Decimals and narrow floats at bin edges, knots and special values.

use std::sync::Arc;

use arrow::array::*;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int32Type, i256};
use arrow::record_batch::RecordBatch;
use half::f16;
use rand::prelude::*;

use crate::support::{Db, assert_close};

fn with_column(x: impl Array + 'static) -> Db {
    let db = Db::new();
    let id: ArrayRef = Arc::new(Int64Array::from_iter_values(0..x.len() as i64));
    let batch = RecordBatch::try_from_iter([("id", id), ("x", Arc::new(x))]).unwrap();
    db.0.register_batch("t", batch).unwrap();
    db
}

/// The floats that the functions see in a column, through a scale that changes nothing.
fn as_scores(x: impl Array + 'static) -> Vec<f64> {
    with_column(x).columns("SELECT scale_score(x, 0, 1, ln(2)) FROM t ORDER BY id").remove(0)
}

/// The numbers that a column's positive values are as a factor: the edges of a bin per value.
fn as_factor(x: impl Array + 'static) -> Vec<f64> {
    let below_all = format!("SELECT id, arrow_cast(-1.0, '{}') FROM t", x.data_type());
    let fits = format!(
        "SELECT woe_fit(x, x > 0, 'bins=1000') AS f FROM (SELECT * FROM t UNION ALL {below_all}) GROUP BY id / 500"
    );
    let bins = format!("SELECT unnest(f['bins']) AS b FROM ({fits})");
    let sql = format!("SELECT b['lower'] AS edge FROM ({bins}) WHERE b['lower'] > 0 ORDER BY edge");
    with_column(x).columns(&sql).remove(0)
}

fn rows_in_bins(db: &Db, call: &str) -> Vec<f64> {
    db.columns(&format!("SELECT b['rows'] FROM (SELECT unnest({call}['bins']) AS b FROM t)"))
        .remove(0)
}

#[test]
fn a_decimal_is_the_nearest_float() {
    let mut rng = StdRng::seed_from_u64(1);
    for scale in [-128, -40, -3, 0, 1, 2, 9, 18, 22, 23, 30, 38, 60, 76] {
        let mut counts = vec![i256::ZERO, i256::MAX, i256::MIN, i128::MIN.into(), i128::MAX.into()];
        for _ in 0..400 {
            let any = i256::from_parts(rng.random(), rng.random()) >> rng.random_range(0..255u8);
            let power = |most: i8, rng: &mut StdRng| rng.random_range(0..=most.clamp(0, 55)) as u32;
            let ten = i256::from(10);
            let round = i256::from(rng.random_range(-99999..99999))
                * ten.wrapping_pow(power(scale, &mut rng));
            // Half-way between two floats, and just beside that.
            let tie = i256::from(rng.random_range(1i64 << 53..1 << 54) | 1)
                * ten.wrapping_pow(scale.clamp(0, 55) as u32);
            counts.extend([any, round, tie, tie + i256::ONE, -tie + i256::ONE]);
        }
        let check = |array: ArrayRef, counts: Vec<String>| {
            let parse = |count| format!("{count}e{}", -i32::from(scale)).parse().unwrap();
            let (kind, expected) = (array.data_type().clone(), counts.into_iter().map(parse));
            for (ours, expected) in as_scores(array).into_iter().zip::<Vec<f64>>(expected.collect())
            {
                assert_eq!(ours, expected, "{kind}");
            }
        };
        macro_rules! check {
            ($array:ident, $kind:ident, $precision:literal, $narrow:expr) => {
                if scale <= $precision {
                    let counts: Vec<_> = counts.iter().copied().filter_map($narrow).collect();
                    let array = $array::from(counts.clone());
                    let array = array.with_data_type(DataType::$kind($precision, scale));
                    check(Arc::new(array), counts.iter().map(ToString::to_string).collect());
                }
            };
        }
        check!(Decimal32Array, Decimal32, 9, |count| i32::try_from(count.to_i128()?).ok());
        check!(Decimal64Array, Decimal64, 18, |count| i64::try_from(count.to_i128()?).ok());
        check!(Decimal128Array, Decimal128, 38, |count| count.to_i128());
        check!(Decimal256Array, Decimal256, 76, Some);
    }
}

#[test]
fn a_wide_decimal_meets_its_edge_wherever_it_is_kept() {
    let amounts = [Some(10_000), Some(50_000), None, Some(50_000), Some(60_000)];
    let amounts = Decimal128Array::from_iter(amounts.map(|x| x.map(|x| x * 10i128.pow(18))));
    let amounts = amounts.with_precision_and_scale(38, 18).unwrap();
    let keys = Int32Array::from(vec![Some(0), Some(3), Some(2), Some(1), Some(4), None]);
    let encoded = DictionaryArray::<Int32Type>::new(keys, Arc::new(amounts.clone()));
    for (db, missing) in [(with_column(amounts), 1.0), (with_column(encoded), 2.0)] {
        assert_eq!(rows_in_bins(&db, "woe_fit(x, id % 2, 'breaks=50000')"), [1.0, 3.0, missing]);
        let iv = "screen_columns({'x': x}, id % 2, 'breaks=50000')[1]['iv']";
        let same =
            db.row(&format!("SELECT {iv}, information_value(x, id % 2, 'breaks=40000') FROM t"));
        assert_eq!(same[0], same[1]);
        assert_eq!(
            db.value("SELECT scale_score(0, [x], 0, 1, ln(2)) FROM t WHERE id = 1"),
            50000.0
        );
    }
}

#[test]
fn a_float32_factor_is_the_number_that_it_prints_as() {
    let mut rng = StdRng::seed_from_u64(2);
    let any = (0..3000).map(|_| f32::from_bits(rng.random_range(1..0x7f80_0000)));
    let powers = (-149..128).map(|power| 2f64.powi(power) as f32);
    let short = (1..2000).map(|cents| cents as f32 / 100.0);
    let mut values: Vec<_> = any.chain(powers).chain(short).chain([1_234_567.0 + 0.25]).collect();
    values.sort_by(f32::total_cmp);
    values.dedup();
    let array = Float32Array::from(values);
    let printed = cast(&array, &DataType::Utf8).unwrap();
    let printed = printed.as_string::<i32>().iter().map(|text| text.unwrap().parse().unwrap());
    assert_eq!(as_factor(array), printed.collect::<Vec<f64>>());
}

#[test]
fn a_float16_factor_is_its_shortest_decimal() {
    let values: Vec<_> = (1..0x7c00).map(f16::from_bits).collect();
    let shortest = |value: &f16| {
        let exact = value.to_f64();
        let with_digits = |digits: usize| {
            let text = format!("{exact:.digits$e}");
            let (mantissa, power) = text.split_once('e').unwrap();
            let count: i32 = mantissa.replace('.', "").parse().unwrap();
            let power = power.parse::<i32>().unwrap() - digits as i32;
            let nearest_first = [count, count + 1, count - 1];
            let numbers = nearest_first.map(|count| format!("{count}e{power}").parse().unwrap());
            numbers.into_iter().find(|&number| f16::from_f64(number) == *value)
        };
        (0..5).find_map(with_digits).unwrap()
    };
    let expected: Vec<f64> = values.iter().map(shortest).collect();
    assert_close(&as_factor(Float16Array::from(values)), &expected, 0.0);
}

#[test]
fn a_narrow_float_meets_its_edge_and_its_special_value() {
    let values = Float64Array::from(vec![0.1, 0.3, 0.3, 0.7, 0.7, 0.7, 0.9, -9.9]);
    let encoded = DataType::Dictionary(DataType::Int8.into(), DataType::Float32.into());
    let single = cast(&values, &DataType::Float32).unwrap();
    for kind in [DataType::Float32, DataType::Float16, encoded] {
        let db = with_column(cast(&single, &kind).unwrap());
        for (closed, rows) in [("left", [1.0, 2.0, 4.0, 1.0]), ("right", [3.0, 3.0, 1.0, 1.0])] {
            let fit =
                format!("woe_fit(x, id % 2, 'breaks=0.3;0.7, special=-9.9, closed={closed}')");
            assert_eq!(rows_in_bins(&db, &fit), rows, "{kind}");
            let model = db.text(&format!("SELECT {fit}['model'] FROM t"));
            let apply = format!("SELECT woe_apply(x, '{model}') FROM t ORDER BY id");
            assert_eq!(db.columns(&apply), with_column(values.clone()).columns(&apply), "{kind}");
        }
    }
}

#[test]
fn an_option_may_spell_a_float32_exactly() {
    let db = with_column(Float32Array::from(vec![
        0.1,
        0.3,
        0.3,
        0.3,
        0.7,
        -999.99,
        -9.9,
        2f32.powi(31),
    ]));
    let options = "'breaks=0.30000001192092896, special=-999.989990234375;-9.9;2147483648'";
    let fit = format!("woe_fit(x, id % 2, {options})");
    assert_eq!(rows_in_bins(&db, &fit), [1.0, 4.0, 1.0, 1.0, 1.0]);
    let table =
        db.columns(&format!("SELECT b['woe'] FROM (SELECT unnest({fit}['bins']) AS b FROM t)"));
    let applied =
        db.columns(&format!("SELECT woe_apply(x, (SELECT {fit} FROM t)) FROM t ORDER BY id"));
    assert_eq!(applied[0], [0, 1, 1, 1, 1, 2, 3, 4].map(|bin| table[0][bin]));
    let screened = format!("screen_columns({{'x': x}}, id % 2, {options})[1]['iv']");
    let ivs = db.row(&format!("SELECT {screened}, {fit}['iv'] FROM t"));
    assert_eq!(ivs[0], ivs[1]);
}

/// A model whose WOE is the bin's number. Its special bins had no rows.
fn numbered_bins(edges: &[f64], closed_right: bool, special: &[f64]) -> String {
    let woe: Vec<_> = (1..=edges.len() + 1).chain(special.iter().map(|_| 0)).collect();
    format!(
        r#"'{{"format_version":1,"type":"woe","input":"number","edges":{edges:?},"closed_right":{closed_right},
        "special":{special:?},"woe":{woe:?},"missing":null,"neutral":0.0,"unseen":"neutral"}}'"#
    )
}

#[test]
fn bins_stored_from_exact_float32_values_keep_their_rows() {
    let values = [-999.99, 0.1, 0.3, 0.7, 1.1f32];
    let [code, low, third, seventh, high] = values.map(f64::from);
    let uniform: Vec<_> = (1..10).map(|step| low + (high - low) * f64::from(step) / 10.0).collect();
    let db = with_column(Float32Array::from(values.to_vec()));
    for (edges, closed_right, special, bins) in [
        (&[third, seventh][..], false, code, [0.0, 1.0, 2.0, 3.0, 3.0]),
        (&[third, seventh], true, code, [0.0, 1.0, 1.0, 2.0, 3.0]),
        (&[third, seventh], false, -999.99, [1.0, 1.0, 2.0, 3.0, 3.0]),
        // The second edge is 0.300000006, between 0.3 and its Float32.
        (&uniform, false, code, [0.0, 1.0, 3.0, 6.0, 10.0]),
        // The edge is 0.3000000007.
        (&[low.midpoint(0.5)], false, code, [0.0, 1.0, 2.0, 2.0, 2.0]),
    ] {
        let model = numbered_bins(edges, closed_right, &[special]);
        assert_eq!(
            db.columns(&format!("SELECT woe_apply(x, {model}) FROM t ORDER BY id"))[0],
            bins
        );
    }
}

#[test]
fn a_float32_meets_a_knot_in_either_spelling() {
    let db = with_column(Float32Array::from(vec![0.7]));
    for knot in [0.7, f64::from(0.7f32)] {
        let model = format!(
            r#"'{{"format_version":1,"type":"phipsi","kind":"identity","direction":1,
            "values":[0.6999999,{knot},0.7000001],"quantiles":[0.125,0.5,0.875]}}'"#
        );
        let sql = format!("SELECT normalize1(x, {model}), phipsi_transform(x, {model}) FROM t");
        assert_eq!(db.row(&sql), [0.5, 0.5]);
    }
}

#[test]
fn a_card_is_the_same_on_every_type() {
    let db = Db::new();
    db.run(
        "CREATE TABLE t AS SELECT value AS id, concat('0.', value % 9 + 1) AS ltv,
             value % 97 < CASE WHEN value % 9 >= 6 THEN 30 ELSE 4 END AS bad FROM generate_series(1, 3000)",
    );
    let factors =
        ["DOUBLE", "REAL", "DECIMAL(38, 30)"].map(|kind| format!("{{'ltv': CAST(ltv AS {kind})}}"));
    let fit = |factors| db.text(&format!("SELECT scorecard_fit({factors}, bad)['model'] FROM t"));
    let card = fit(&factors[0]);
    let scores = |factors| {
        db.columns(&format!("SELECT scorecard_score({factors}, '{card}') FROM t ORDER BY id"))
    };
    for other in &factors[1..] {
        assert_eq!(fit(other), card);
        assert_eq!(scores(other), scores(&factors[0]));
    }
}

#[test]
fn a_state_holds_the_exact_value_of_a_float32() {
    let db = with_column(Float32Array::from(vec![0.1, 0.7, 0.7, 0.3]));
    let state = |score| db.bytes(&format!("SELECT rank_state({score}, id % 2) FROM t"));
    assert_eq!(state("x"), state("CAST(x AS DOUBLE)"));
}
