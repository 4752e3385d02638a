//! The state and the kernels, each beside the standard library's sort of the same scores.

use std::hint::black_box;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Float64Array, Int32Array};
use arrow::datatypes::{Field, Schema};
use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use datafusion::logical_expr::{Accumulator, AggregateUDF, EmitTo};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::Column;
use datafusion_credit::functions::*;
use rand::prelude::*;

const ROWS: usize = 1 << 20;
const BATCH: usize = 8192;

/// Normal scores, about 5% bad.
fn loans() -> (Vec<f64>, ArrayRef) {
    let mut rng = StdRng::seed_from_u64(0);
    let scores: Vec<f64> = (0..ROWS).map(|_| rng.sample(rand_distr::StandardNormal)).collect();
    let bad: BooleanArray = scores
        .iter()
        .map(|score| Some(rng.random_bool(1.0 / (1.0 + (3.4 + score).exp()))))
        .collect();
    (scores, Arc::new(bad))
}

fn call(function: Arc<AggregateUDF>, columns: &[ArrayRef]) -> AggregateFunctionExpr {
    let fields: Vec<_> = columns
        .iter()
        .zip(["score", "bad"])
        .map(|(column, name)| Field::new(name, column.data_type().clone(), false))
        .collect();
    let arguments = fields
        .iter()
        .enumerate()
        .map(|(index, field)| Arc::new(Column::new(field.name(), index)) as Arc<dyn PhysicalExpr>)
        .collect();
    AggregateExprBuilder::new(function, arguments)
        .schema(Arc::new(Schema::new(fields)))
        .alias("result")
        .build()
        .unwrap()
}

fn batches(columns: &[ArrayRef]) -> impl Iterator<Item = Vec<ArrayRef>> {
    (0..ROWS)
        .step_by(BATCH)
        .map(|start| columns.iter().map(|column| column.slice(start, BATCH)).collect())
}

fn filled(call: &AggregateFunctionExpr, columns: &[ArrayRef]) -> Box<dyn Accumulator> {
    let mut accumulator = call.create_accumulator().unwrap();
    batches(columns).for_each(|batch| accumulator.update_batch(&batch).unwrap());
    accumulator
}

fn state(criterion: &mut Criterion) {
    let (scores, bad) = loans();
    let distinct = [Arc::new(Float64Array::from(scores.clone())) as ArrayRef, bad.clone()];
    let bureau = [
        Arc::new(scores.iter().map(|score| (680.0 + 60.0 * score) as i32).collect::<Int32Array>())
            as ArrayRef,
        bad,
    ];
    let mut group = criterion.benchmark_group("state");
    group.throughput(Throughput::Elements(ROWS as u64)).sample_size(20);
    group.bench_function("peer: std sort", |bencher| {
        bencher.iter_batched_ref(
            || scores.clone(),
            |scores| scores.sort_unstable_by(f64::total_cmp),
            BatchSize::LargeInput,
        );
    });
    for (name, columns) in [("distinct", &distinct), ("bureau", &bureau)] {
        let gini = call(gini_udaf(), columns);
        group.bench_function(name, |bencher| {
            bencher.iter(|| filled(&gini, columns).evaluate().unwrap())
        });
    }
    let gini = call(gini_udaf(), &distinct);
    let partial = [filled(&gini, &distinct).state().unwrap()[0].to_array().unwrap()];
    group.bench_function("merge", |bencher| {
        bencher.iter(|| gini.create_accumulator().unwrap().merge_batch(&partial).unwrap())
    });
    for groups in [24, 5000] {
        let indices: Vec<usize> = (0..BATCH).map(|row| row * 7919 % groups).collect();
        group.bench_function(format!("{groups} groups"), |bencher| {
            bencher.iter(|| {
                let mut accumulator = gini.create_groups_accumulator().unwrap();
                batches(&distinct).for_each(|batch| {
                    accumulator.update_batch(&batch, &indices, None, groups).unwrap()
                });
                accumulator.evaluate(EmitTo::All).unwrap()
            });
        });
    }
}

fn kernels(criterion: &mut Criterion) {
    let (scores, bad) = loans();
    let columns = [Arc::new(Float64Array::from(scores)) as ArrayRef, bad];
    let nothing: Vec<_> = columns.iter().map(|column| column.slice(0, 0)).collect();
    let mut group = criterion.benchmark_group("kernel");
    group.throughput(Throughput::Elements(ROWS as u64)).sample_size(20);
    for function in [
        gini_udaf(),
        rank_stats_udaf(),
        phipsi_fit_udaf(),
        roc_fit_udaf(),
        scale_fit_udaf(),
        woe_fit_udaf(),
        lorenz_gini_udaf(),
    ] {
        let mut accumulator = filled(&call(function.clone(), &columns), &columns);
        group.bench_function(function.name(), |bencher| {
            bencher.iter(|| {
                // An update, even an empty one, makes it evaluate anew.
                accumulator.update_batch(&nothing).unwrap();
                black_box(accumulator.evaluate().unwrap())
            });
        });
    }
}

criterion_group!(benches, state, kernels);
criterion_main!(benches);
