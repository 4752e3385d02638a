//! Spreading the evaluation of one large group over the cores.

use std::collections::BTreeMap;
use std::sync::{Condvar, LazyLock, Mutex, MutexGuard, PoisonError};
use std::thread;

use super::Result;

static THREADS: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, |cores| cores.get().min(8)));

/// Calls `produce` for `0..count` and hands the results to `consume` in that order, so the
/// outcome is the same on any number of threads. Threads are used only if `large`.
pub fn pipeline<T: Send>(
    count: usize,
    large: bool,
    produce: impl Fn(usize) -> Result<T> + Sync,
    mut consume: impl FnMut(T),
) -> Result<()> {
    let threads = if large { count.min(*THREADS) } else { 1 };
    if threads <= 1 {
        return (0..count).try_for_each(|index| produce(index).map(&mut consume));
    }
    let queue =
        Queue { count, ahead: 4 * threads, work: Mutex::default(), changed: Condvar::new() };
    thread::scope(|scope| {
        let _closing = Closing { queue: &queue, only_on_panic: false };
        let help = || {
            let _closing = Closing { queue: &queue, only_on_panic: true };
            queue.work_until(&produce, |work| (work.started == count).then_some(()));
        };
        // Where the system refuses a thread, this one does its work.
        (1..threads).for_each(|_| drop(thread::Builder::new().spawn_scoped(scope, help)));
        (0..count).try_for_each(|index| {
            let produced = queue.work_until(&produce, |work| work.next_result());
            produced.unwrap_or_else(|| produce(index)).map(&mut consume)
        })
    })
}

/// Results that are produced out of order. The consuming thread produces too while it waits.
struct Queue<T> {
    count: usize,
    /// How many results may be under way or waiting.
    ahead: usize,
    work: Mutex<Work<T>>,
    changed: Condvar,
}

struct Work<T> {
    started: usize,
    consumed: usize,
    ready: BTreeMap<usize, T>,
    closed: bool,
}

impl<T> Default for Work<T> {
    fn default() -> Self {
        Self { started: 0, consumed: 0, ready: BTreeMap::new(), closed: false }
    }
}

impl<T> Work<T> {
    fn next_result(&mut self) -> Option<T> {
        self.ready.remove(&self.consumed).inspect(|_| self.consumed += 1)
    }
}

impl<T> Queue<T> {
    fn lock(&self) -> MutexGuard<'_, Work<T>> {
        self.work.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Produces results until `done` gives something. None if the queue is closed first.
    fn work_until<R>(
        &self,
        produce: impl Fn(usize) -> T,
        done: impl Fn(&mut Work<T>) -> Option<R>,
    ) -> Option<R> {
        let mut work = self.lock();
        while !work.closed {
            if let Some(outcome) = done(&mut work) {
                self.changed.notify_all();
                return Some(outcome);
            }
            let index = work.started;
            if index < self.count.min(work.consumed + self.ahead) {
                work.started += 1;
                drop(work);
                let result = produce(index);
                work = self.lock();
                work.ready.insert(index, result);
                self.changed.notify_all();
            } else {
                work = self.changed.wait(work).unwrap_or_else(PoisonError::into_inner);
            }
        }
        None
    }
}

/// Releases the other threads when the consumer ends, or when a helper panics.
struct Closing<'a, T> {
    queue: &'a Queue<T>,
    only_on_panic: bool,
}

impl<T> Drop for Closing<'_, T> {
    fn drop(&mut self) {
        if !self.only_on_panic || thread::panicking() {
            self.queue.lock().closed = true;
            self.queue.changed.notify_all();
        }
    }
}

/// The results of [`pipeline`], collected.
pub fn map<T: Send>(
    count: usize,
    large: bool,
    produce: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let mut results = Vec::with_capacity(count);
    pipeline(count, large, produce, |result| results.push(result))?;
    Ok(results)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::error::invalid;

    #[test]
    fn results_come_in_order_and_an_error_ends_the_work() {
        assert_eq!(map(1000, true, Ok).unwrap(), (0..1000).collect::<Vec<_>>());
        let failing = |index| if index == 17 { invalid!("seventeen") } else { Ok(index) };
        assert_eq!(map(1000, true, failing).unwrap_err().to_string(), "seventeen");
    }
}
