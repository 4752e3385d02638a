//! A Parquet file's least and greatest float leave NaN out. Where the two are equal, DataFusion takes
//! the column for a constant and does not read it, so that each NaN comes out as that number.
//!
//! The cluster's scheduler compiles this file too, so it uses nothing else of this crate.

use std::sync::Arc;

use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{ColumnStatistics, Result, Statistics};
use datafusion::config::ConfigOptions;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig, FileScanConfigBuilder};
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

type Node = Arc<dyn ExecutionPlan>;

/// Drops such extremes, since a filter trusts even inexact ones. It runs before DataFusion's rules.
#[derive(Debug)]
pub struct NoConstantFloats;

fn seems_constant(column: &ColumnStatistics) -> bool {
    let is_float = column.min_value.get_value().is_some_and(|it| it.data_type().is_floating());
    is_float && column.min_value == column.max_value
}

fn without_constants(mut statistics: Statistics) -> Statistics {
    for column in statistics.column_statistics.iter_mut().filter(|it| seems_constant(it)) {
        (column.min_value, column.max_value) = (Precision::Absent, Precision::Absent);
    }
    statistics
}

fn rewrite(node: &Node) -> Option<Node> {
    let scan: &FileScanConfig =
        node.downcast_ref::<DataSourceExec>()?.data_source().downcast_ref()?;
    let files = scan.file_groups.iter().flat_map(FileGroup::iter);
    files
        .flat_map(|file| &file.statistics)
        .flat_map(|it| &it.column_statistics)
        .find(|it| seems_constant(it))?;
    let group = |group: &FileGroup| {
        let mut files = group.files().to_vec();
        for file in &mut files {
            file.statistics =
                file.statistics.take().map(|it| without_constants(Arc::unwrap_or_clone(it)).into());
        }
        FileGroup::new(files)
    };
    let rebuilt = FileScanConfigBuilder::from(scan.clone())
        .with_file_groups(scan.file_groups.iter().map(group).collect())
        .with_statistics(without_constants(scan.statistics()));
    Some(DataSourceExec::from_data_source(rebuilt.build()))
}

impl PhysicalOptimizerRule for NoConstantFloats {
    fn optimize(&self, plan: Node, _: &ConfigOptions) -> Result<Node> {
        plan.transform_up(|node| Ok(rewrite(&node).map_or(Transformed::no(node), Transformed::yes)))
            .data()
    }

    fn name(&self) -> &str {
        "no_constant_floats"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
