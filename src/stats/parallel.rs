//! Spreading the evaluation of one large group over the cores.

use std::sync::LazyLock;
use std::sync::mpsc::sync_channel;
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
    thread::scope(|scope| {
        let produce = &produce;
        let mut lanes = Vec::with_capacity(threads);
        for lane in 0..threads {
            let (sender, receiver) = sync_channel(4);
            let work = move || {
                (lane..count)
                    .step_by(threads)
                    .try_for_each(|index| sender.send(produce(index)).ok())
            };
            // Where the system refuses a thread, its lane is closed and this one does the work.
            drop(thread::Builder::new().spawn_scoped(scope, work));
            lanes.push(receiver);
        }
        (0..count).try_for_each(|index| {
            let produced = lanes[index % threads].recv();
            produced.unwrap_or_else(|_| produce(index)).map(&mut consume)
        })
    })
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
