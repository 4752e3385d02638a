//! A partial aggregate that emits its states whenever they grow large, and starts again.
//!
//! DataFusion never does that without `GROUP BY`, and with it only once the pool is full. Here
//! [`PiecesExec`] runs the aggregate again and again, and [`SliceExec`] ends its input each time.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Poll, ready};

use datafusion::common::{Result, internal_err};
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation, UnboundedMemoryPool,
};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{StreamExt, TryStreamExt, stream};

use super::operator::operator;
use super::{Node, with_child};

/// A partition's share of the pool is divided by this, since a piece is copied on its way to a
/// shuffle file and again on its way back.
const HEADROOM: usize = 8;
const LARGEST_PIECE: usize = 256 << 20;

/// None if the partial aggregate is in pieces already.
pub fn in_pieces(partial: &Node) -> Result<Option<Node>> {
    let input = partial.children()[0];
    if input.is::<SliceExec>() {
        return Ok(None);
    }
    let sliced = with_child(partial, Arc::new(SliceExec(input.clone())))?;
    Ok(Some(Arc::new(PiecesExec(sliced))))
}

/// One partition's rows, which outlast the runs of the aggregate.
struct Feed {
    /// The task's own context.
    context: Arc<TaskContext>,
    rows: Mutex<Option<SendableRecordBatchStream>>,
    ended: AtomicBool,
    /// The aggregate's pool, which only counts.
    states: Arc<dyn MemoryPool>,
    /// The same bytes in the task's pool.
    held: MemoryReservation,
    piece_bytes: usize,
}

impl Feed {
    fn piece_is_full(&self) -> bool {
        let bytes = self.states.reserved();
        bytes > self.piece_bytes || self.held.try_resize(bytes).is_err()
    }
}

#[derive(Debug)]
struct PiecesExec(Node);

impl PiecesExec {
    fn batches(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let partitions = self.properties().partitioning.partition_count().max(1);
        let share = match context.memory_pool().memory_limit() {
            MemoryLimit::Finite(limit) => limit / HEADROOM / partitions,
            MemoryLimit::Infinite | MemoryLimit::Unknown => usize::MAX,
        };
        let feed = Arc::new(Feed {
            context: context.clone(),
            rows: Mutex::default(),
            ended: AtomicBool::new(false),
            states: Arc::new(UnboundedMemoryPool::default()),
            held: MemoryConsumer::new("credit partial states").register(context.memory_pool()),
            piece_bytes: share.min(LARGEST_PIECE),
        });
        let runtime = RuntimeEnvBuilder::from_runtime_env(&context.runtime_env());
        let counted = TaskContext::default()
            .with_session_config(context.session_config().clone().with_extension(feed.clone()))
            .with_runtime(runtime.with_memory_pool(feed.states.clone()).build_arc()?);
        let (aggregate, counted) = (self.0.clone(), Arc::new(counted));
        // Operators such as a join expect their partitions to start when asked to.
        let first = aggregate.execute(partition, counted.clone());
        let later = std::iter::from_fn(move || {
            let has_rows = !feed.ended.load(Ordering::Relaxed);
            has_rows.then(|| aggregate.execute(partition, counted.clone()))
        });
        let pieces = stream::iter([first].into_iter().chain(later)).try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), pieces)))
    }
}

#[derive(Debug)]
struct SliceExec(Node);

impl SliceExec {
    fn batches(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let Some(feed) = context.session_config().get_extension::<Feed>() else {
            return internal_err!("a slice of rows is read outside an aggregate in pieces");
        };
        let mut rows = feed.rows.lock().unwrap_or_else(PoisonError::into_inner);
        if rows.is_none() {
            *rows = Some(self.0.execute(partition, feed.context.clone())?);
        }
        drop(rows);
        let mut begun = false;
        let slice = stream::poll_fn(move |waker| {
            let mut rows = feed.rows.lock().unwrap_or_else(PoisonError::into_inner);
            let Some(open) = rows.as_mut().filter(|_| !(begun && feed.piece_is_full())) else {
                return Poll::Ready(None);
            };
            let next = ready!(open.poll_next_unpin(waker));
            begun = true;
            if !matches!(next, Some(Ok(_))) {
                feed.ended.store(true, Ordering::Relaxed);
                *rows = None;
            }
            Poll::Ready(next)
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), slice.fuse())))
    }
}

operator!(PiecesExec);
operator!(SliceExec);
