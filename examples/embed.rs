//! The functions inside your own DataFusion: `cargo run --example embed`

use datafusion::error::Result;
use datafusion::prelude::*;
use datafusion_credit::expr_fn::{CreditExprExt, gini, ks};

#[tokio::main]
async fn main() -> Result<()> {
    let mut ctx = SessionContext::new();
    datafusion_credit::register_all(&mut ctx)?;
    datafusion_credit::register_optimizer_rules(&ctx);

    ctx.sql("CREATE TABLE loans AS SELECT * FROM synthetic_loans(50000)").await?;
    ctx.sql("SELECT phipsi_param(leverage, bad) AS leverage FROM loans").await?.show().await?;

    let by_amount =
        gini(col("pd"), col("bad")).weighted_by(col("exposure"))?.with_options("higher=riskier")?;
    let measures = vec![by_amount.alias("gini_by_amount"), ks(col("pd"), col("bad")).alias("ks")];
    ctx.table("loans").await?.aggregate(vec![col("segment")], measures)?.show().await
}
