//! The states of all groups: updating, merging, spilling and evaluating them.

use std::sync::Arc;

use datafusion::logical_expr::EmitTo;

use super::batch::Batch;
use super::collect::Collector;
use super::spill::{Lease, Spot};
use crate::base::Result;
use crate::base::memory::{Room, Unlimited};
use crate::state::spill::Depot;
use crate::state::weights::WeightSums;
use crate::state::wire::{Reader, State, Writer, damaged};
use crate::udf::value::Value;

/// From this size on, a batch of results is held in the memory pool while it is built.
const LARGE_RESULTS: usize = 1 << 20;

/// [`Groups`] of any kind of state.
pub trait Engine: Send + Sync {
    fn resize(&mut self, groups: usize);
    fn update(&mut self, batch: &Batch) -> Result<()>;
    fn merge(&mut self, group: usize, bytes: &[u8]) -> Result<()>;
    /// Removes groups, and returns their states end to end, with the offsets between them.
    fn take_states(&mut self, emit: EmitTo) -> Result<(Vec<u8>, Vec<i64>)>;
    /// Removes groups, and returns their results.
    fn take_values(&mut self, emit: EmitTo) -> Result<Vec<Value>>;
    /// The first group's result. The group stays.
    fn peek(&mut self) -> Result<Value>;
    /// The bytes that DataFusion should account for.
    fn size(&self) -> usize;
}

/// What a function is given beside a group's state.
pub struct Evaluation<'a> {
    pub room: &'a dyn Room,
    /// Empty for a call without weights.
    pub weights: WeightSums,
}

/// Gives the result of a sealed state.
pub type Finish<S> = Arc<dyn Fn(&S, &Evaluation) -> Result<Value> + Send + Sync>;

/// Makes the engine of one accumulator.
pub type Factory = Arc<dyn Fn(Option<Lease>) -> Box<dyn Engine> + Send + Sync>;

pub fn factory<C: Collector>(
    collector: C,
    finish: impl Fn(&C::State, &Evaluation) -> Result<Value> + Send + Sync + 'static,
) -> Factory {
    let finish: Finish<C::State> = Arc::new(finish);
    Arc::new(move |lease| {
        let (collector, finish) = (collector.clone(), finish.clone());
        Box::new(Groups {
            collector,
            finish,
            lease,
            states: Vec::new(),
            weights: Vec::new(),
            spots: Vec::new(),
            spot_bytes: 0,
            bytes: 0,
        })
    })
}

struct Groups<C: Collector> {
    collector: C,
    finish: Finish<C::State>,
    /// With a lease the states' heap is held in the pool through it, and can spill.
    lease: Option<Lease>,
    states: Vec<C::State>,
    /// Each group's weights; empty for a call without. They never spill.
    weights: Vec<WeightSums>,
    /// Where each group's spilled rows are; empty until something spills. What lies at a spot
    /// names the group's earlier spots, so that few are in memory.
    spots: Vec<Vec<Spot>>,
    spot_bytes: usize,
    /// The heap bytes of the states and the collector.
    bytes: usize,
}

fn write_group<S: State>(
    state: S,
    spots: &[Spot],
    bytes: &mut Vec<u8>,
    lease: Option<&mut Lease>,
) -> Result<()> {
    let mut out = Writer { bytes, depot: lease.map(|lease| lease as &mut dyn Depot) };
    out.slice(spots);
    state.write(&mut out)
}

/// Merges the rows into `state`, and returns the spots of more.
fn read_group<S: State>(
    state: &mut S,
    bytes: &[u8],
    lease: Option<&mut Lease>,
) -> Result<Vec<Spot>> {
    let mut input = Reader { bytes, depot: lease.map(|lease| lease as &mut dyn Depot) };
    let spots = input.items()?.collect();
    state.read(&mut input)?;
    Ok(spots)
}

fn padded<T: Default>(items: Vec<T>) -> impl Iterator<Item = T> {
    items.into_iter().chain(std::iter::repeat_with(T::default))
}

impl<C: Collector> Groups<C> {
    fn grow(&mut self, bytes: isize) {
        self.bytes = self.bytes.saturating_add_signed(bytes);
    }

    fn flush(&mut self) -> Result<()> {
        let grown = self.collector.flush(&mut self.states)?;
        self.grow(grown);
        Ok(())
    }

    /// Holds the states' memory in the pool, or spills them.
    fn settle(&mut self) -> Result<()> {
        let Some(lease) = &self.lease else { return Ok(()) };
        if !C::State::SPILLS {
            return lease.hold(self.bytes);
        }
        if lease.allows(self.bytes) && lease.hold(self.bytes).is_ok() {
            Ok(())
        } else {
            self.spill()
        }
    }

    fn spill(&mut self) -> Result<()> {
        self.collector.economise();
        self.flush()?;
        let Some(lease) = &mut self.lease else { return Ok(()) };
        lease.start_spilling();
        self.spots.resize_with(self.states.len(), Vec::new);
        let mut bytes = Vec::new();
        for (state, spots) in
            self.states.iter_mut().zip(&mut self.spots).filter(|group| group.0.heap_bytes() > 0)
        {
            bytes.clear();
            write_group(std::mem::take(state), spots, &mut bytes, Some(lease))?;
            self.spot_bytes = self.spot_bytes + size_of::<Spot>() - size_of_val(&spots[..]);
            *spots = vec![lease.append(&bytes)?];
        }
        self.bytes = 0;
        lease.flush()?;
        lease.hold(0)
    }

    fn weights(&mut self) -> &mut [WeightSums] {
        self.weights.resize_with(self.states.len(), WeightSums::default);
        &mut self.weights
    }

    /// Removes groups. Their bytes stay counted until each is done with.
    fn take(
        &mut self,
        emit: EmitTo,
    ) -> Result<impl Iterator<Item = ((C::State, Vec<Spot>), WeightSums)> + use<C>> {
        self.flush()?;
        let mut spots = Vec::new();
        if !self.spots.is_empty() {
            self.spots.resize_with(self.states.len(), Vec::new);
            spots = emit.take_needed(&mut self.spots);
            self.spot_bytes -= spots.iter().map(|spots| size_of_val(&spots[..])).sum::<usize>();
        }
        let mut weights = Vec::new();
        if !self.weights.is_empty() {
            self.weights();
            weights = emit.take_needed(&mut self.weights);
        }
        let states = emit.take_needed(&mut self.states);
        Ok(states.into_iter().zip(padded(spots)).zip(padded(weights)))
    }

    /// Reads back what was spilled of a group, but for its large runs, and evaluates it.
    fn evaluate(
        &mut self,
        state: &mut C::State,
        mut spots: Vec<Spot>,
        weights: WeightSums,
    ) -> Result<Value> {
        let (before, spilled) = (state.heap_bytes(), !spots.is_empty());
        let mut bytes = Vec::new();
        while let Some(spot) = spots.pop() {
            let lease =
                self.lease.as_mut().ok_or_else(|| damaged("it was spilled by another process"))?;
            lease.read(spot, &mut bytes)?;
            spots.extend(read_group(state, &bytes, Some(lease))?);
        }
        state.seal()?;
        self.grow(state.heap_bytes() as isize - before as isize);
        if let Some(lease) = self.lease.as_ref().filter(|_| spilled) {
            lease.hold(self.bytes)?;
        }
        let room = self.lease.as_ref().map_or(&Unlimited as &dyn Room, |lease| lease);
        (self.finish)(state, &Evaluation { room, weights })
    }

    /// Gives back what evaluation claimed and what removed groups held.
    fn release(&self) {
        self.lease.iter().for_each(|lease| lease.hold_at_most(self.bytes));
    }
}

impl<C: Collector> Engine for Groups<C> {
    fn resize(&mut self, groups: usize) {
        if groups > self.states.len() {
            self.states.resize_with(groups, Default::default);
        }
    }

    fn update(&mut self, batch: &Batch) -> Result<()> {
        if batch.rows > 0 {
            let grown = self.collector.collect(batch, &mut self.states)?;
            self.grow(grown);
        }
        if let Some(weights) = &batch.weights {
            let sums = self.weights();
            weights.iter().enumerate().for_each(|(row, &it)| sums[batch.group(row)].add(it));
        }
        self.settle()
    }

    fn merge(&mut self, group: usize, bytes: &[u8]) -> Result<()> {
        let mut input = Reader { bytes, depot: None };
        let weights = WeightSums::read(&mut input)?;
        if !weights.is_empty() {
            self.weights()[group].merge(weights);
        }
        let state = &mut self.states[group];
        let before = state.heap_bytes();
        let spots = read_group(state, input.bytes, self.lease.as_mut())?;
        let grown = state.heap_bytes() as isize - before as isize;
        self.grow(grown);
        if !spots.is_empty() {
            self.spots.resize_with(self.states.len(), Vec::new);
            self.spot_bytes += size_of_val(&spots[..]);
            self.spots[group].reserve_exact(spots.len());
            self.spots[group].extend(spots);
        }
        self.settle()
    }

    fn take_states(&mut self, emit: EmitTo) -> Result<(Vec<u8>, Vec<i64>)> {
        // Once memory has been short, only the spots go on.
        if !self.spots.is_empty() {
            self.spill()?;
        }
        let (mut bytes, mut offsets) = (Vec::new(), vec![0]);
        for ((state, spots), weights) in self.take(emit)? {
            self.grow(-(state.heap_bytes() as isize));
            self.release();
            weights.write(&mut Writer { bytes: &mut bytes, depot: None });
            let start = bytes.len();
            write_group(state, &spots, &mut bytes, self.lease.as_mut())?;
            if let Some(spot) = self.lease.as_mut().and_then(|lease| lease.park(&bytes[start..])) {
                bytes.truncate(start);
                write_group(C::State::default(), &[spot], &mut bytes, None)?;
            }
            offsets.push(bytes.len() as i64);
        }
        self.lease.as_mut().map_or(Ok(()), Lease::flush)?;
        self.release();
        Ok((bytes, offsets))
    }

    fn take_values(&mut self, emit: EmitTo) -> Result<Vec<Value>> {
        let (mut values, mut result_bytes) = (Vec::new(), 0);
        for ((mut state, spots), weights) in self.take(emit)? {
            let value = self.evaluate(&mut state, spots, weights)?;
            self.grow(-(state.heap_bytes() as isize));
            // States and models add up over the groups, and are copied once more into an array.
            result_bytes += 2 * value.heap_bytes();
            match &self.lease {
                Some(lease) if result_bytes > LARGE_RESULTS => {
                    lease.hold(self.bytes + result_bytes)?
                }
                _ => self.release(),
            }
            values.push(value);
        }
        self.release();
        Ok(values)
    }

    fn peek(&mut self) -> Result<Value> {
        let ((mut state, spots), weights) = self.take(EmitTo::All)?.next().unwrap_or_default();
        let value = self.evaluate(&mut state, spots, weights);
        self.states.push(state);
        self.weights.push(weights);
        self.release();
        value
    }

    fn size(&self) -> usize {
        let tables = self.states.capacity() * size_of::<C::State>()
            + self.weights.capacity() * size_of::<WeightSums>()
            + self.spots.capacity() * size_of::<Vec<Spot>>();
        size_of::<Self>()
            + tables
            + self.spot_bytes
            + if self.lease.as_ref().is_some_and(Lease::is_accounted) { 0 } else { self.bytes }
    }
}
