//! Keeping what is known of the rows away from ROLLUP, CUBE and GROUPING SETS.
//!
//! DataFusion assumes that a key which is sorted or constant in the rows is so in the groups. With
//! grouping sets it is not: each batch gives groups of every set, and a subtotal's key is NULL.
//! The final stage then closes groups early, so a subtotal comes in pieces, and sorts are dropped.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::functions::core::version;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::{binary, case, lit};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use datafusion::physical_plan::sorts::sort::SortExec;

use super::Node;

/// Runs before DataFusion's rules, which then draw no false conclusion.
#[derive(Debug)]
pub struct GroupingSets;

impl PhysicalOptimizerRule for GroupingSets {
    fn optimize(&self, plan: Node, config: &ConfigOptions) -> Result<Node> {
        plan.transform_up(|node| match over_grouping_sets(&node) {
            Some(partial) => with_opaque_keys(partial, config).map(Transformed::yes),
            None => Ok(Transformed::no(node)),
        })
        .data()
    }

    fn name(&self) -> &str {
        "credit_grouping_sets"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// For a plan that DataFusion optimised without [`GroupingSets`]. The operators above rely on the
/// order that the aggregate claimed, so its groups are sorted.
pub fn repair(node: &Node, config: &ConfigOptions) -> Result<Option<Node>> {
    let Some(partial) = over_grouping_sets(node) else { return Ok(None) };
    Ok(match node.output_ordering() {
        Some(order) => {
            let sort = SortExec::new(order.clone(), with_opaque_keys(partial, config)?);
            Some(Arc::new(sort.with_preserve_partitioning(true)))
        }
        None if node.equivalence_properties().constants().is_empty() => None,
        None => Some(with_opaque_keys(partial, config)?),
    })
}

fn over_grouping_sets(node: &Node) -> Option<&AggregateExec> {
    node.downcast_ref::<AggregateExec>().filter(|aggregate| {
        *aggregate.mode() == AggregateMode::Partial && aggregate.group_expr().has_grouping_set()
    })
}

fn with_opaque_keys(partial: &AggregateExec, config: &ConfigOptions) -> Result<Node> {
    let (groups, input) = (partial.group_expr(), partial.input());
    let keys = groups.expr().iter().enumerate().map(|(position, (key, name))| {
        Ok((opaque(key, position, &input.schema(), config)?, name.clone()))
    });
    let groups = PhysicalGroupBy::new(
        keys.collect::<Result<_>>()?,
        groups.null_expr().to_vec(),
        groups.groups().to_vec(),
        true,
    );
    let aggregate = AggregateExec::try_new(
        AggregateMode::Partial,
        groups,
        partial.aggr_expr().iter().map(for_unsorted_rows).collect::<Result<_>>()?,
        partial.filter_expr().to_vec(),
        input.clone(),
        partial.input_schema(),
    )?;
    Ok(Arc::new(aggregate.with_limit_options(partial.limit_options())))
}

/// `CASE WHEN version() <> 'position' THEN key ELSE key END`: the key's own array, of which the
/// planner knows no order, no constant value and no equal. It is made of DataFusion's own
/// expressions so that it can be sent to a cluster's executors.
fn opaque(
    key: &Arc<dyn PhysicalExpr>,
    position: usize,
    schema: &Schema,
    config: &ConfigOptions,
) -> Result<Arc<dyn PhysicalExpr>> {
    let unknown = ScalarFunctionExpr::try_new(version(), vec![], schema, Arc::new(config.clone()))?;
    let always = binary(Arc::new(unknown), Operator::NotEq, lit(position.to_string()), schema)?;
    case(None, vec![(always, key.clone())], Some(key.clone()))
}

/// Rows that are sorted within each key are not sorted within a subtotal.
fn for_unsorted_rows(call: &Arc<AggregateFunctionExpr>) -> Result<Arc<AggregateFunctionExpr>> {
    if !call.order_sensitivity().is_beneficial() {
        return Ok(call.clone());
    }
    Ok(call.clone().with_beneficial_ordering(false)?.map_or_else(|| call.clone(), Arc::new))
}
