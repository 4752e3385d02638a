//! What an executor changes in a task's plan before it runs it.

mod cancel;
mod clients;
mod fetch;

use std::sync::Arc;

use ballista_core::JobId;
use ballista_core::execution_plans::sort_shuffle::SortShuffleWriterExec;
use ballista_executor::execution_engine::{
    DefaultExecutionEngine, ExecutionEngine, QueryStageExecutor,
};
use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use datafusion_credit::bindings::{metered_windows, spilling_stage};

use self::cancel::Cancellation;
use self::clients::Clients;

type Node = Arc<dyn ExecutionPlan>;

/// A shuffle's writer buffers this fraction of a core's memory, which may become one batch.
const WRITER_SHARE: usize = 16;

pub struct Engine {
    ballista: DefaultExecutionEngine,
    clients: Arc<Clients>,
    /// Of `--memory-limit`.
    bytes_per_core: Option<usize>,
}

impl Engine {
    pub fn new(bytes_per_core: Option<usize>) -> Self {
        let clients = Arc::<Clients>::default();
        Self {
            ballista: DefaultExecutionEngine::with_client_pool(clients.clone()),
            clients,
            bytes_per_core,
        }
    }
}

fn with_smaller_buffer(plan: Node, bytes: usize, work_dir: &str) -> Result<Node> {
    let Some(writer) = plan.downcast_ref::<SortShuffleWriterExec>() else { return Ok(plan) };
    let bytes = bytes.min(writer.config().memory_limit_per_task_bytes).max(1);
    Ok(Arc::new(SortShuffleWriterExec::try_new(
        writer.job_id().clone(),
        writer.stage_id(),
        plan.children()[0].clone(),
        work_dir.to_owned(),
        writer.shuffle_output_partitioning().clone(),
        writer.config().clone().with_memory_limit_per_task_bytes(bytes),
    )?))
}

impl ExecutionEngine for Engine {
    fn create_query_stage_exec(
        &self,
        job: JobId,
        stage: usize,
        task: usize,
        partitions: Vec<usize>,
        plan: Node,
        work_dir: &str,
        config: &SessionConfig,
    ) -> Result<Arc<dyn QueryStageExecutor>> {
        let cancellation = Cancellation::default();
        let mut plan = spilling_stage(fetch::streaming_states(plan, &self.clients)?)?;
        if let Some(bytes) = self.bytes_per_core {
            plan = with_smaller_buffer(metered_windows(plan)?, bytes / WRITER_SHARE, work_dir)?;
        }
        let plan = cancellation.checked_in(plan)?;
        let inner = self
            .ballista
            .create_query_stage_exec(job, stage, task, partitions, plan, work_dir, config)?;
        Ok(cancellation.following(inner))
    }
}
