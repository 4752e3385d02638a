//! Reading large partial states from a shuffle, one batch at a time.
//!
//! Ballista's reader holds all that one task wrote, reads all partitions at once, and joins
//! thousands of rows into a batch however large they are.

use std::fmt;
use std::sync::Arc;

use ballista_core::client_pool::BallistaClientPool;
use ballista_core::error::BallistaError;
use ballista_core::execution_plans::ShuffleReaderExec;
use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::scheduler::PartitionLocation;
use ballista_core::utils::GrpcClientConfig;
use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricBuilder, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties,
};
use datafusion_credit::bindings::merges_large_states;
use futures::{Stream, StreamExt, TryStreamExt, stream};

use super::Node;
use super::clients::Clients;

/// Up to this, Ballista's reader is quicker, since it fetches from all executors at once.
const SMALL_BYTES: u64 = 1 << 20;

/// The plan with this reader below each final aggregate that is sent much.
pub fn streaming_states(plan: Node, clients: &Arc<Clients>) -> Result<Node> {
    plan.transform_up(|node| {
        if merges_large_states(&node)? { below(node, clients) } else { Ok(Transformed::no(node)) }
    })
    .data()
}

fn below(parent: Node, clients: &Arc<Clients>) -> Result<Transformed<Node>> {
    let gathers = parent.is::<CoalescePartitionsExec>();
    parent.map_children(|node| {
        let Some(reader) = node.downcast_ref::<ShuffleReaderExec>() else {
            let carries_states =
                node.is::<CoalescePartitionsExec>() || node.name().starts_with("Sort");
            return if carries_states { below(node, clients) } else { Ok(Transformed::no(node)) };
        };
        let (mut partitions, mut properties) =
            (reader.partition.clone(), node.properties().clone());
        if gathers {
            partitions = vec![partitions.concat()];
            let one = PlanProperties::clone(&properties)
                .with_partitioning(Partitioning::UnknownPartitioning(1));
            properties = Arc::new(one);
        }
        let bytes = |location: &PartitionLocation| {
            location.partition_stats.num_bytes().unwrap_or(SMALL_BYTES)
        };
        if partitions.iter().all(|locations| locations.iter().map(bytes).sum::<u64>() < SMALL_BYTES)
        {
            return Ok(Transformed::no(node));
        }
        let (clients, metrics) = (clients.clone(), ExecutionPlanMetricsSet::new());
        Ok(Transformed::yes(Arc::new(StateReaderExec { partitions, properties, clients, metrics })))
    })
}

#[derive(Debug)]
struct StateReaderExec {
    partitions: Vec<Vec<PartitionLocation>>,
    properties: Arc<PlanProperties>,
    clients: Arc<Clients>,
    /// The scheduler expects a set from each operator of its own plan.
    metrics: ExecutionPlanMetricsSet,
}

/// What one task wrote for a partition. After a failure the scheduler runs that task again.
fn fetch(
    location: PartitionLocation,
    clients: Arc<Clients>,
    config: GrpcClientConfig,
) -> impl Stream<Item = Result<RecordBatch>> {
    let (executor, id) = (location.executor_meta.id.clone(), location.partition_id.clone());
    let opened = async move {
        let from = &location.executor_meta;
        let mut client = clients.acquire(&from.host, from.port, &config, None).await?;
        let (id, layout) = (&location.partition_id, location.layout());
        client.fetch_partition(&from.id, id, location.file_id, layout, false).await
    };
    stream::once(opened).map_err(BallistaError::into_datafusion).try_flatten().map_err(
        move |error| {
            BallistaError::FetchFailed(
                executor.clone(),
                id.stage_id,
                id.partition_id,
                error.to_string(),
            )
            .into_datafusion()
        },
    )
}

impl DisplayAs for StateReaderExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for StateReaderExec {
    fn name(&self) -> &str {
        "StateReaderExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Node> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _each: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _children: Vec<Node>) -> Result<Node> {
        Ok(self)
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let config = GrpcClientConfig::from(&context.session_config().ballista_config());
        let (clients, rows) =
            (self.clients.clone(), MetricBuilder::new(&self.metrics).output_rows(partition));
        let batches = stream::iter(self.partitions[partition].clone())
            .flat_map(move |location| fetch(location, clients.clone(), config.clone()))
            .inspect_ok(move |batch| rows.add(batch.num_rows()));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
