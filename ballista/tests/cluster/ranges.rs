//! Measures by ranges of the score, against the aggregates on all rows at once.

use std::sync::Mutex;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::Float64Type;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_credit::bindings::RangeJobs;
use futures::FutureExt;

use crate::{Cluster, MEASURES, answers, notes};

async fn context(rows: &str) -> SessionContext {
    let config = SessionConfig::new().with_target_partitions(3).with_batch_size(500);
    let mut ctx = SessionContext::new_with_config(config);
    datafusion_credit::register_all(&mut ctx).unwrap();
    ctx.sql(&format!("CREATE TABLE t AS {rows}")).await.unwrap().collect().await.unwrap();
    ctx
}

async fn rows(ctx: &SessionContext, plan: LogicalPlan) -> Result<RecordBatch> {
    let batches = ctx.execute_logical_plan(plan).await?.collect().await?;
    Ok(concat_batches(&batches[0].schema(), &batches)?)
}

/// The query's topmost aggregate, and its jobs.
async fn jobs(ctx: &SessionContext, sql: &str, ranges: usize) -> (LogicalPlan, Option<RangeJobs>) {
    let (plan, mut found) = (ctx.sql(sql).await.unwrap().into_optimized_plan().unwrap(), None);
    plan.apply(|node| {
        let LogicalPlan::Aggregate(aggregate) = node else {
            return Ok(TreeNodeRecursion::Continue);
        };
        found = Some((node.clone(), RangeJobs::new(aggregate, 100, ranges)));
        Ok(TreeNodeRecursion::Stop)
    })
    .unwrap();
    found.unwrap()
}

/// Checks the calls' values to within `tolerance`, and returns how many rows each job gave.
async fn check(ctx: &SessionContext, calls: &str, ranges: usize, tolerance: f64) -> Vec<usize> {
    let (aggregate, jobs) = jobs(ctx, &format!("SELECT {calls} FROM t"), ranges).await;
    let sizes = Mutex::new(Vec::new());
    let run = |job| {
        async { rows(ctx, job).await.inspect(|batch| sizes.lock().unwrap().push(batch.num_rows())) }
            .boxed()
    };
    let values = jobs.unwrap().values(&run).await.unwrap();
    let right = rows(ctx, aggregate).await.unwrap();
    assert_eq!(values.len(), right.num_columns());
    let numbers = |value: &ScalarValue| match value {
        ScalarValue::Struct(fields) => {
            fields.columns().iter().flat_map(|field| field.as_primitive::<Float64Type>()).collect()
        }
        ScalarValue::Float64(number) => vec![*number],
        other => panic!("{other:?}"),
    };
    for (index, value) in values.iter().enumerate() {
        let right = ScalarValue::try_from_array(right.column(index), 0).unwrap();
        let near = |pair| match pair {
            (Some(a), Some(b)) => f64::abs(a - b) <= tolerance * f64::abs(b).max(1.0),
            (a, b) => a == b,
        };
        let is_near = || numbers(value).into_iter().zip(numbers(&right)).all(near);
        assert!(
            *value == right || is_near(),
            "{calls}, {index}, {ranges} ranges: {value:?} {right:?}"
        );
    }
    sizes.into_inner().unwrap()
}

fn table(score: &str, bad: &str) -> String {
    format!(
        "SELECT s, {bad} AS bad, value % 5 AS n, exp(3 * cos(value * 3)) AS w
         FROM (SELECT value, {score} AS s FROM generate_series(1, 3000))"
    )
}

const NOISY: &str = "sin(value * 7.1) + sin(value) < -0.9";

#[tokio::test]
async fn ranges_give_the_measures_of_one_walk() {
    for (score, bad, ranges) in [
        ("sin(value)", NOISY, 40),
        ("sin(value)", NOISY, 1),
        ("value % 700", "value % 11 = 0", 1000),
        ("CASE WHEN value % 3 > 0 THEN 0 ELSE sin(value) END", NOISY, 16),
        (
            "CASE value % 9 WHEN 0 THEN NULL WHEN 1 THEN 'NaN'::DOUBLE WHEN 2 THEN 'inf'::DOUBLE WHEN 3 THEN '-inf'::DOUBLE ELSE sin(value) END",
            NOISY,
            500,
        ),
        ("value", "value IN (1, 1500, 1501, 3000)", 30),
        ("value", "value BETWEEN 900 AND 1400", 30),
        ("value", "value <> 77", 30),
        ("value", "false", 30),
    ] {
        let ctx = context(&table(score, bad)).await;
        let counted = "rank_stats(s, bad), gini(s, bad), auc(s, bad), ks(s, bad), lar(s, bad), rar(s, bad), count(*),
            rank_stats(s, bad, 'higher=riskier, interpolated'), rank_stats(s, bad, n) FILTER (WHERE w > 0.1)";
        check(&ctx, counted, ranges, 0.0).await;
        let weighted =
            "rank_stats(s, bad, w), rank_stats(s, bad, w, 'weights=sampling, higher=riskier'),
            rank_stats(s, bad, w * 1e290, 'interpolated')";
        check(&ctx, weighted, ranges, 1e-13).await;
    }
}

#[tokio::test]
async fn only_many_scores_take_more_jobs() {
    let ctx = context(&table("CASE WHEN value % 3 > 0 THEN 0 ELSE sin(value) END", NOISY)).await;
    assert_eq!(
        check(&ctx, "rank_stats(n, bad), lar(n, bad, w, 'weights=sampling'), max(n)", 10, 1e-13)
            .await,
        [1]
    );
    assert_eq!(check(&ctx, "gini(s, bad) FILTER (WHERE n > 9)", 10, 0.0).await, [1]);
    // The mass point takes no more ranges than another score.
    assert_eq!(check(&ctx, "gini(s, bad), auc(s, bad)", 10, 0.0).await, [1, 10]);
    assert_eq!(
        check(&ctx, "gini(s, bad), ks(s, bad), lar(s, bad), rar(s, bad)", 10, 0.0).await,
        [1, 10, 10]
    );
    for sql in [
        "SELECT gini(s, bad, 'approx') FROM t",
        "SELECT gini(s, bad) FROM t GROUP BY n",
        "SELECT gini(s + random(), bad) FROM t",
        "SELECT gini(s, bad) FILTER (WHERE random() < 0.5) FROM t",
        "SELECT gini(s, bad) FROM t WHERE random() < 0.5",
        "SELECT gini(s, bad) FROM (SELECT * FROM t LIMIT 2000)",
    ] {
        assert!(jobs(&ctx, sql, 10).await.1.is_none(), "{sql}");
    }
}

#[tokio::test]
async fn a_table_that_changes_between_jobs_is_an_error() {
    for before_job in [2, 3] {
        let (ctx, started) = (context(&table("sin(value)", NOISY)).await, Mutex::new(0));
        let run = |job| {
            async {
                *started.lock().unwrap() += 1;
                if *started.lock().unwrap() == before_job {
                    ctx.sql("INSERT INTO t VALUES (0.5, true, 1, 1)").await?.collect().await?;
                }
                rows(&ctx, job).await
            }
            .boxed()
        };
        let jobs = jobs(&ctx, "SELECT ks(s, bad) FROM t", 10).await.1.unwrap();
        assert!(jobs.values(&run).await.unwrap_err().to_string().contains("ks: the table changed"));
    }
}

#[test]
fn a_cluster_spreads_the_last_step_over_its_executors() {
    let cluster = Cluster::start();
    cluster.write("SELECT * FROM synthetic_loans(20000)", "vintage");
    let run =
        |script: &str| cluster.client_with(&["--spread-above", "10000"], script).output().unwrap();
    for script in [
        format!("SELECT concat_ws(' ', {MEASURES}, count(*), max(segment), gini(age, bad)) AS answer FROM loans"),
        "SELECT concat(rar(pd, bad, age, 'higher=riskier') FILTER (WHERE age > 30)) AS answer FROM loans WHERE bureau > 500".to_owned(),
        "SELECT concat(gini(pd, bad) - max(whole)) AS answer FROM loans, (SELECT gini(pd, bad) AS whole FROM loans) GROUP BY vintage ORDER BY answer".to_owned(),
        "SELECT concat(count(*)) AS answer FROM loans WHERE pd > (SELECT ks(pd, bad) / 9 FROM loans)".to_owned(),
    ] {
        assert_eq!(answers(&run(&script)), cluster.alone(&script), "{script}");
    }
    for (call, cause) in [
        ("ks(pd, bad, -age)", "ks: "),
        ("lar(pd, bad, pd * 1e-9)", "lar: this result depends on counts"),
    ] {
        let output = run(&format!("SELECT {call} FROM loans"));
        assert!(!output.status.success() && notes(&output).contains(cause), "{output:?}");
    }
}
