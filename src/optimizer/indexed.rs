//! A partial aggregate by one integer key, which finds a row's group in an array.
//!
//! DataFusion hashes each row's key, and with many groups that takes longer than all our own work.
//! [`IndexedExec`] stands above its partial aggregate and runs in its place. Under a memory limit
//! it leaves the work to the aggregate, which knows how to give memory back.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int64Type};
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{ExecutionPlan, InputOrderMode};
use foldhash::HashMap;
use futures::stream::Fuse;
use futures::{Stream, StreamExt, TryStreamExt, stream};

use super::Node;
use super::operator::operator;

/// The array covers this many keys, around the first.
const SPAN: usize = 1 << 19;
/// With more groups than this, the states are passed on and begun anew.
const MOST_GROUPS: usize = 1 << 18;

/// The stage, with the operator above it if that can do its work.
pub fn where_possible(stage: Node) -> Node {
    if suitable(&stage).is_some() { Arc::new(IndexedExec(stage)) } else { stage }
}

fn suitable(node: &Node) -> Option<&AggregateExec> {
    let stage = node.downcast_ref::<AggregateExec>()?;
    let is_plain = *stage.mode() == AggregateMode::Partial
        && *stage.input_order_mode() == InputOrderMode::Linear
        && stage.properties().output_ordering().is_none()
        && stage.group_expr().is_single()
        && stage.group_expr().expr().len() == 1
        && stage.filter_expr().iter().all(Option::is_none)
        && stage.aggr_expr().iter().all(|call| {
            call.groups_accumulator_supported()
                && call.order_bys().is_empty()
                && !call.is_distinct()
        });
    let fits_i64 =
        |key: &DataType| (key.is_integer() && *key != DataType::UInt64) || *key == DataType::Date32;
    (is_plain && fits_i64(stage.schema().field(0).data_type())).then_some(stage)
}

/// Numbers the keys as they first come.
#[derive(Default)]
struct GroupIndex {
    lowest: i64,
    /// For each key from `lowest` on, its group plus 1, or 0.
    near: Vec<u32>,
    /// The keys outside the array, and NULL.
    far: HashMap<Option<i64>, usize>,
    keys: Vec<Option<i64>>,
}

impl GroupIndex {
    #[inline]
    fn group(&mut self, key: Option<i64>) -> usize {
        let next = self.keys.len();
        // Wrapping keeps distinct keys distinct.
        let offset = key.and_then(|key| usize::try_from(key.wrapping_sub(self.lowest)).ok());
        let group = match offset.and_then(|offset| self.near.get_mut(offset)) {
            Some(slot) if *slot > 0 => return *slot as usize - 1,
            Some(slot) => {
                *slot = next as u32 + 1;
                next
            }
            None => *self.far.entry(key).or_insert(next),
        };
        self.keys.extend((group == next).then_some(key));
        group
    }

    fn groups(&mut self, keys: &Int64Array) -> Vec<usize> {
        if self.near.is_empty() {
            let first = keys.iter().flatten().next().unwrap_or_default();
            (self.lowest, self.near) = (first.wrapping_sub(SPAN as i64 / 2), vec![0; SPAN]);
        }
        if keys.null_count() == 0 {
            keys.values().iter().map(|&key| self.group(Some(key))).collect()
        } else {
            keys.iter().map(|key| self.group(key)).collect()
        }
    }
}

/// The states of the next rows. None if there are no more.
async fn next_states(
    stage: &AggregateExec,
    rows: &mut Fuse<SendableRecordBatchStream>,
) -> Result<Option<RecordBatch>> {
    let calls = stage.aggr_expr();
    let accumulators = calls.iter().map(|call| call.create_groups_accumulator());
    let mut accumulators: Vec<Box<dyn GroupsAccumulator>> = accumulators.collect::<Result<_>>()?;
    let mut index = GroupIndex::default();
    while index.keys.len() <= MOST_GROUPS
        && let Some(batch) = rows.try_next().await?
    {
        if batch.num_rows() == 0 {
            continue;
        }
        let column = |of: &Arc<dyn PhysicalExpr>| of.evaluate(&batch)?.into_array(batch.num_rows());
        let keys = cast(&column(&stage.group_expr().expr()[0].0)?, &DataType::Int64)?;
        let groups = index.groups(keys.as_primitive::<Int64Type>());
        for (call, accumulator) in calls.iter().zip(&mut accumulators) {
            let values: Vec<ArrayRef> =
                call.expressions().iter().map(column).collect::<Result<_>>()?;
            accumulator.update_batch(&values, &groups, None, index.keys.len())?;
        }
    }
    if index.keys.is_empty() {
        return Ok(None);
    }
    let schema = stage.schema();
    let mut columns = vec![cast(&Int64Array::from(index.keys), schema.field(0).data_type())?];
    for accumulator in &mut accumulators {
        columns.extend(accumulator.state(EmitTo::All)?);
    }
    Ok(Some(RecordBatch::try_new(schema, columns)?))
}

#[derive(Debug)]
struct IndexedExec(Node);

impl IndexedExec {
    fn batches(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let is_unlimited = matches!(context.memory_pool().memory_limit(), MemoryLimit::Infinite);
        let Some(stage) = suitable(&self.0).filter(|_| is_unlimited) else {
            return self.0.execute(partition, context);
        };
        let batch_rows = context.session_config().batch_size().max(1);
        let rows = stage.input().execute(partition, context)?.fuse();
        let states =
            stream::try_unfold((stage.clone(), rows), move |(stage, mut rows)| async move {
                let states = next_states(&stage, &mut rows).await;
                states.map(|states| {
                    states.map(|states| (in_batches(states, batch_rows), (stage, rows)))
                })
            });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), states.try_flatten())))
    }
}

fn in_batches(all: RecordBatch, rows: usize) -> impl Stream<Item = Result<RecordBatch>> {
    let starts = (0..all.num_rows()).step_by(rows);
    stream::iter(starts.map(move |start| Ok(all.slice(start, rows.min(all.num_rows() - start)))))
}

operator!(IndexedExec);
