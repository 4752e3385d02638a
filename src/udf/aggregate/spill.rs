//! Memory and spill files for the accumulators of one aggregation.
//!
//! The optimizer rule gives the partial and the final accumulators one [`Store`]. Large runs
//! pass between them through it, with no copy, and go to disk when memory is short.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use datafusion::error::DataFusionError;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::spill_file::{SpillFile, SpillWriter};

use crate::base::memory::Room;
use crate::base::{Error, Result};
use crate::state::spill::{Depot, Parcel};
use crate::state::spill_file::Blob;
use crate::state::wire::damaged;

/// An accumulator's share of the memory limit is divided by this, since a partial one, a final
/// one and the scratch space of a sort can be there together, and other operators need some.
const HEADROOM: usize = 4;

/// The size of a page of small states.
const PAGE: usize = 1 << 18;

/// Bytes in a spill file or a page.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Spot {
    file: u64,
    offset: u64,
    length: u64,
}

pub struct Store {
    /// How many accumulators fill up at once.
    sharers: usize,
    /// It has a pool of its own, so its accumulators still report their memory to the query's.
    detached: bool,
    execution: Mutex<Option<Arc<Execution>>>,
}

/// What one execution of the plan keeps. A lease stays with the execution that gave it, so a task
/// that outlives a cancelled one cannot disturb the next.
struct Execution {
    runtime: Arc<RuntimeEnv>,
    /// The memory of the parcels and the pages.
    in_transit: MemoryReservation,
    contents: Mutex<Contents>,
}

impl Execution {
    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
struct Contents {
    parcels: HashMap<u64, Parcel>,
    files: HashMap<u64, Arc<SpillBlob>>,
    /// Small states end to end, with how many of their bytes are still to be read.
    pages: HashMap<u64, (Vec<u8>, usize)>,
}

/// Names a parcel or a file. None is used twice, so a stale one finds nothing.
fn new_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

fn short_of_memory(error: DataFusionError) -> Error {
    Error::Memory(format!("out of memory, in work that cannot spill to disk ({})", error.message()))
}

impl Store {
    pub fn new(sharers: usize) -> Self {
        Self { sharers: sharers.max(1), detached: false, execution: Mutex::default() }
    }

    /// The one for ungrouped accumulators that no optimizer rule can reach, as across the FFI, where
    /// a state would otherwise be copied six times.
    pub fn detached() -> Arc<Self> {
        static CURRENT: Mutex<Option<(Arc<Store>, Instant)>> = Mutex::new(None);
        let mut current = CURRENT.lock().unwrap_or_else(PoisonError::into_inner);
        // An idle one holds at most what a cancelled query left, which goes with it.
        let in_use = |(store, asked): &(Arc<Self>, Instant)| {
            Arc::strong_count(store) > 1 || asked.elapsed().as_secs() < 60
        };
        let store = current.take().filter(in_use).map(|kept| kept.0).unwrap_or_else(|| {
            let store = Self { detached: true, ..Self::new(1) };
            store.bind(Arc::default());
            Arc::new(store)
        });
        current.insert((store, Instant::now())).0.clone()
    }

    /// An unbound store for the same accumulators.
    pub fn renewed(&self) -> Self {
        Self::new(self.sharers)
    }

    fn execution(&self) -> MutexGuard<'_, Option<Arc<Execution>>> {
        self.execution.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Names the memory pool and the disk to use, before any accumulator is made.
    pub fn bind(&self, runtime: Arc<RuntimeEnv>) {
        self.execution().get_or_insert_with(|| {
            let in_transit =
                MemoryConsumer::new("credit runs in transit").register(&runtime.memory_pool);
            Arc::new(Execution { runtime, in_transit, contents: Mutex::default() })
        });
    }

    /// Ends the execution. Its memory and its spill files go with its last lease.
    pub fn unbind(&self) {
        self.execution().take();
    }

    /// One accumulator's access. None if the store is not bound.
    pub fn lease(&self, name: &str) -> Option<Lease> {
        let execution = self.execution().clone()?;
        let pool = &execution.runtime.memory_pool;
        let allowance = match pool.memory_limit() {
            MemoryLimit::Finite(limit) => limit / HEADROOM / self.sharers,
            MemoryLimit::Infinite | MemoryLimit::Unknown => usize::MAX,
        };
        let held = MemoryConsumer::new(name).register(pool);
        Some(Lease {
            execution,
            detached: self.detached,
            held,
            allowance,
            file: None,
            page: None,
            spilling: false,
        })
    }
}

struct SpillBlob {
    reader: Mutex<File>,
    /// Deletes the file when dropped.
    _file: Arc<dyn SpillFile>,
}

impl Blob for SpillBlob {
    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        let mut reader = self.reader.lock().unwrap_or_else(PoisonError::into_inner);
        reader.seek(SeekFrom::Start(offset))?;
        reader.read_exact(into)
    }
}

struct OpenFile {
    /// In a mutex only to be `Sync`.
    writer: Mutex<io::BufWriter<Box<dyn SpillWriter>>>,
    blob: Arc<SpillBlob>,
    index: u64,
    length: u64,
}

pub struct Lease {
    execution: Arc<Execution>,
    detached: bool,
    held: MemoryReservation,
    allowance: usize,
    file: Option<OpenFile>,
    /// The page that is being filled.
    page: Option<(u64, Vec<u8>)>,
    /// Parcels go to disk.
    spilling: bool,
}

impl Lease {
    /// Whether what it holds is counted in the query's memory pool.
    pub fn is_accounted(&self) -> bool {
        !self.detached
    }

    /// Whether `bytes` is within this accumulator's share of the limit.
    pub fn allows(&self, bytes: usize) -> bool {
        bytes <= self.allowance
    }

    /// Holds `bytes` in the pool, in place of what was held.
    pub fn hold(&self, bytes: usize) -> Result<()> {
        self.held.try_resize(bytes).map_err(short_of_memory)
    }

    pub fn hold_at_most(&self, bytes: usize) {
        self.held.resize(self.held.size().min(bytes));
    }

    /// From now on, every parcel goes to disk.
    pub fn start_spilling(&mut self) {
        self.spilling = true;
    }

    fn open(&self) -> Result<OpenFile> {
        let failed = |error: DataFusionError| io::Error::other(error.message().into_owned());
        let file = self
            .execution
            .runtime
            .disk_manager
            .create_tmp_file("spilling scores")
            .map_err(failed)?;
        let path = file
            .path()
            .ok_or_else(|| io::Error::other("the disk manager's files are not local"))?;
        let reader = Mutex::new(File::open(path)?);
        let writer =
            Mutex::new(io::BufWriter::with_capacity(1 << 18, file.open_writer().map_err(failed)?));
        let blob = Arc::new(SpillBlob { reader, _file: file });
        let index = new_number();
        self.execution.contents().files.insert(index, blob.clone());
        Ok(OpenFile { writer, blob, index, length: 0 })
    }

    fn write(&mut self, bytes: &[u8]) -> Result<(Arc<SpillBlob>, Spot)> {
        let file = self.file.take().map_or_else(|| self.open(), Ok)?;
        let file = self.file.insert(file);
        file.writer.get_mut().unwrap_or_else(PoisonError::into_inner).write_all(bytes)?;
        let spot = Spot { file: file.index, offset: file.length, length: bytes.len() as u64 };
        file.length += spot.length;
        Ok((file.blob.clone(), spot))
    }

    /// Writes bytes, which can be read after [`Self::flush`].
    pub fn append(&mut self, bytes: &[u8]) -> Result<Spot> {
        Ok(self.write(bytes)?.1)
    }

    /// Keeps a small state in memory, if that is unlimited, so that it need not be copied from
    /// operator to operator. It can be read, once, after [`Self::flush`].
    pub fn park(&mut self, bytes: &[u8]) -> Option<Spot> {
        let unlimited =
            matches!(self.execution.runtime.memory_pool.memory_limit(), MemoryLimit::Infinite);
        if !unlimited || self.detached || !(4 * size_of::<Spot>()..PAGE).contains(&bytes.len()) {
            return None;
        }
        if self.page.as_ref().is_some_and(|(_, page)| page.len() + bytes.len() > PAGE) {
            self.close_page();
        }
        let (number, page) =
            self.page.get_or_insert_with(|| (new_number(), Vec::with_capacity(PAGE)));
        let spot = Spot { file: *number, offset: page.len() as u64, length: bytes.len() as u64 };
        page.extend_from_slice(bytes);
        Some(spot)
    }

    fn close_page(&mut self) {
        if let Some((number, page)) = self.page.take() {
            let unread = page.len();
            self.execution.in_transit.grow(PAGE);
            self.execution.contents().pages.insert(number, (page, unread));
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        self.close_page();
        let writer = self
            .file
            .as_mut()
            .map(|file| file.writer.get_mut().unwrap_or_else(PoisonError::into_inner));
        Ok(writer.map_or(Ok(()), Write::flush)?)
    }

    pub fn read(&self, spot: Spot, into: &mut Vec<u8>) -> Result<()> {
        into.resize(spot.length as usize, 0);
        let mut contents = self.execution.contents();
        if let Some((page, unread)) = contents.pages.get_mut(&spot.file) {
            page.get(spot.offset as usize..).unwrap_or_default().read_exact(into)?;
            *unread = unread.saturating_sub(into.len());
            if *unread == 0 {
                contents.pages.remove(&spot.file);
                self.execution.in_transit.shrink(PAGE);
            }
            return Ok(());
        }
        let file = contents.files.get(&spot.file).cloned();
        drop(contents);
        Ok(file.ok_or_else(|| damaged("its spill file is gone"))?.read_at(spot.offset, into)?)
    }
}

impl Room for Lease {
    fn claim(&self, bytes: usize) -> Result<()> {
        self.held.try_grow(bytes).map_err(short_of_memory)
    }
}

impl Depot for Lease {
    fn put(&mut self, mut parcel: Parcel) -> Result<u64> {
        if self.spilling || self.execution.in_transit.try_grow(parcel.heap_bytes()).is_err() {
            parcel.spill(&mut |bytes| {
                self.write(bytes).map(|(blob, spot)| (blob as Arc<dyn Blob>, spot.offset))
            })?;
            // What stays of a spilled run is its index, a five-hundredth of its size.
            self.execution.in_transit.grow(parcel.heap_bytes());
        }
        let ticket = new_number();
        self.execution.contents().parcels.insert(ticket, parcel);
        Ok(ticket)
    }

    fn take(&mut self, ticket: u64) -> Result<Parcel> {
        let mut contents = self.execution.contents();
        let parcel = contents.parcels.remove(&ticket).ok_or_else(|| damaged("its run is gone"))?;
        self.execution.in_transit.shrink(parcel.heap_bytes());
        Ok(parcel)
    }
}
