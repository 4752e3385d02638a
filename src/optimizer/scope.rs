//! The operator above a rewritten aggregation. It tells the store which memory pool and disk
//! the query has, unpacks shared results, and empties the store at the end.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow::array::AsArray;
use arrow::record_batch::RecordBatch;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::StreamExt;

use super::Node;
use crate::udf::aggregate::Store;
use crate::udf::error::MEMORY_HINT;

/// Where an output column is in the rewritten aggregate's.
#[derive(Clone, Copy, Debug)]
pub struct Source {
    pub column: usize,
    pub field: Option<usize>,
}

#[derive(Clone)]
pub struct ScopeExec {
    input: Node,
    /// Those of the aggregate as it was.
    properties: Arc<PlanProperties>,
    sources: Arc<[Source]>,
    store: Arc<Store>,
    ended: Arc<AtomicUsize>,
}

impl ScopeExec {
    pub fn new(
        input: Node,
        properties: Arc<PlanProperties>,
        sources: Arc<[Source]>,
        store: Arc<Store>,
    ) -> Self {
        Self { input, properties, sources, store, ended: Arc::default() }
    }
}

/// Lives as long as one partition's stream.
struct Running(ScopeExec);

impl Running {
    fn unpack(&self, batch: RecordBatch) -> Result<RecordBatch> {
        let columns = self.0.sources.iter().map(|&Source { column, field }| match field {
            Some(field) => batch.column(column).as_struct().column(field).clone(),
            None => batch.column(column).clone(),
        });
        Ok(RecordBatch::try_new(self.0.schema(), columns.collect())?)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let ended = self.0.ended.fetch_add(1, Ordering::SeqCst) + 1;
        if ended.is_multiple_of(self.0.properties.partitioning.partition_count()) {
            self.0.store.clear();
        }
    }
}

/// Adds the way out to a memory error that DataFusion raised.
fn with_hint(error: DataFusionError) -> DataFusionError {
    match error.find_root() {
        DataFusionError::ResourcesExhausted(message) if !message.contains(MEMORY_HINT) => {
            DataFusionError::ResourcesExhausted(format!("{message}. {MEMORY_HINT}"))
        }
        _ => error,
    }
}

impl fmt::Debug for ScopeExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple(self.name()).field(&self.input).finish()
    }
}

impl DisplayAs for ScopeExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let shared = self.sources.iter().filter(|source| source.field.is_some()).count();
        write!(f, "{}: calls_sharing_a_state={shared}", self.name())
    }
}

impl ExecutionPlan for ScopeExec {
    fn name(&self) -> &str {
        "CreditScopeExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Node> {
        vec![&self.input]
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _each: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Node>) -> Result<Node> {
        Ok(Arc::new(Self { input: children.swap_remove(0), ..Self::clone(&self) }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        self.store.bind(context.runtime_env());
        let running = Running(self.clone());
        let batches = self.input.execute(partition, context)?;
        let batches = batches.map(move |batch| running.unpack(batch.map_err(with_hint)?));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
