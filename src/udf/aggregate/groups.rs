//! The states of all groups: updating, merging, spilling and evaluating them.

use std::sync::Arc;

use datafusion::logical_expr::EmitTo;

use super::batch::Batch;
use super::collect::Collector;
use super::store::{Lease, Spot};
use crate::stats::wire::{Depot, Reader, State, Writer, damaged};
use crate::stats::{Result, Room, Unlimited};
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

/// Gives the result of a sealed state.
pub type Finish<S> = Arc<dyn Fn(&S, &dyn Room) -> Result<Value> + Send + Sync>;

/// Makes the engine of one accumulator.
pub type Factory = Arc<dyn Fn(Option<Lease>) -> Box<dyn Engine> + Send + Sync>;

pub fn factory<C: Collector>(
    collector: C,
    finish: impl Fn(&C::State, &dyn Room) -> Result<Value> + Send + Sync + 'static,
) -> Factory {
    let finish: Finish<C::State> = Arc::new(finish);
    Arc::new(move |lease| {
        let (collector, finish) = (collector.clone(), finish.clone());
        Box::new(Groups {
            collector,
            finish,
            lease,
            states: Vec::new(),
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

    /// Removes groups. Their bytes stay counted until each is done with.
    fn take(
        &mut self,
        emit: EmitTo,
    ) -> Result<impl Iterator<Item = (C::State, Vec<Spot>)> + use<C>> {
        self.flush()?;
        let mut spots = Vec::new();
        if !self.spots.is_empty() {
            self.spots.resize_with(self.states.len(), Vec::new);
            spots = emit.take_needed(&mut self.spots);
            self.spot_bytes -= spots.iter().map(|spots| size_of_val(&spots[..])).sum::<usize>();
        }
        let states = emit.take_needed(&mut self.states);
        Ok(states.into_iter().zip(spots.into_iter().chain(std::iter::repeat_with(Vec::new))))
    }

    /// Reads back what was spilled of a group, but for its large runs, and evaluates it.
    fn evaluate(&mut self, state: &mut C::State, mut spots: Vec<Spot>) -> Result<Value> {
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
        match &self.lease {
            Some(lease) if spilled => {
                lease.hold(self.bytes).and_then(|()| (self.finish)(state, lease))
            }
            Some(lease) => (self.finish)(state, lease),
            None => (self.finish)(state, &Unlimited),
        }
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
        self.settle()
    }

    fn merge(&mut self, group: usize, bytes: &[u8]) -> Result<()> {
        let state = &mut self.states[group];
        let before = state.heap_bytes();
        let spots = read_group(state, bytes, self.lease.as_mut())?;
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
        for (state, spots) in self.take(emit)? {
            self.grow(-(state.heap_bytes() as isize));
            self.release();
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
        for (mut state, spots) in self.take(emit)? {
            let value = self.evaluate(&mut state, spots)?;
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
        let (mut state, spots) = self.take(EmitTo::All)?.next().unwrap_or_default();
        let value = self.evaluate(&mut state, spots);
        self.states.push(state);
        self.release();
        value
    }

    fn size(&self) -> usize {
        let tables = self.states.capacity() * size_of::<C::State>()
            + self.spots.capacity() * size_of::<Vec<Spot>>();
        size_of::<Self>()
            + tables
            + self.spot_bytes
            + if self.lease.as_ref().is_some_and(Lease::is_accounted) { 0 } else { self.bytes }
    }
}
