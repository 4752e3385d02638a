//! Adding a weight or options to a built call.

use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{Expr, lit};

use crate::udf::aggregate::Udaf;

/// The optional arguments of this crate's aggregates, in either order.
pub trait CreditExprExt: Sized {
    /// Gives each row a frequency weight.
    ///
    /// # Errors
    /// If the expression is not a call of one of this crate's aggregates.
    fn weighted_by(self, weight: Expr) -> Result<Expr>;

    /// Sets the options, such as `"linear, bins=25"`. They are checked when the query is planned.
    ///
    /// # Errors
    /// If the expression is not a call of one of this crate's aggregates.
    fn with_options(self, options: &str) -> Result<Expr>;
}

/// Inserts `argument` at the place that `place` picks from the counts of columns and arguments.
fn insert(mut expression: Expr, argument: Expr, place: fn(usize, usize) -> usize) -> Result<Expr> {
    if let Expr::AggregateFunction(call) = &mut expression
        && let Some(udaf) = call.func.inner().downcast_ref::<Udaf>()
    {
        let arguments = &mut call.params.args;
        arguments.insert(place(udaf.declared.params.len(), arguments.len()), argument);
        return Ok(expression);
    }
    plan_err!("a weight or options need a call of a datafusion-credit aggregate, got {expression}")
}

impl CreditExprExt for Expr {
    fn weighted_by(self, weight: Expr) -> Result<Expr> {
        insert(self, weight, usize::min)
    }

    fn with_options(self, options: &str) -> Result<Expr> {
        insert(self, lit(options), |_, arguments| arguments)
    }
}
