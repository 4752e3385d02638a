//! Temporary files, which go even when a signal ends the process.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::{fs, io, process, thread};

use super::failure::{Context, Result};

#[derive(Default)]
struct Temporaries {
    folder: Option<PathBuf>,
    files: Vec<PathBuf>,
}

static TEMPORARIES: Mutex<Temporaries> =
    Mutex::new(Temporaries { folder: None, files: Vec::new() });
static INTERACTIVE: AtomicBool = AtomicBool::new(false);
static INTERRUPTED: AtomicBool = AtomicBool::new(false);

fn temporaries() -> std::sync::MutexGuard<'static, Temporaries> {
    TEMPORARIES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A folder of this name in the process's own temporary folder.
pub fn folder(name: &str) -> Result<PathBuf> {
    let mut temporaries = temporaries();
    let made =
        || tempfile::Builder::new().prefix("creditsql-").tempdir().map(tempfile::TempDir::keep);
    let root =
        temporaries.folder.take().map_or_else(made, Ok).at("cannot make a temporary folder")?;
    let folder = temporaries.folder.insert(root).join(name);
    fs::create_dir_all(&folder).at(folder.display())?;
    Ok(folder)
}

/// A new file that lasts until the command ends.
pub fn file() -> Result<(fs::File, PathBuf)> {
    Ok(tempfile::NamedTempFile::new_in(folder("copies")?)?.keep().map_err(io::Error::from)?)
}

pub fn remove_at_exit(path: &Path) {
    temporaries().files.push(path.to_owned());
}

fn remove(temporaries: &mut Temporaries) {
    let Temporaries { folder, files } = std::mem::take(temporaries);
    files.iter().for_each(|file| drop(fs::remove_file(file)));
    // A running query may add a file while the folder is emptied.
    let _removed = folder.is_some_and(|folder| (0..5).any(|_| fs::remove_dir_all(&folder).is_ok()));
}

pub fn remove_all() {
    remove(&mut temporaries());
}

/// From now on Ctrl-C only cancels the running statement.
pub fn keep_running_on_interrupt() {
    INTERACTIVE.store(true, Ordering::SeqCst);
}

/// Whether Ctrl-C was pressed since the last call.
pub fn take_interrupt() -> bool {
    INTERRUPTED.swap(false, Ordering::SeqCst)
}

/// Watches for signals on a thread of its own, since a query may keep all the others busy.
pub fn watch_signals() -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut next = runtime.block_on(async { signals() })?;
    thread::Builder::new().spawn(move || {
        loop {
            let number = runtime.block_on(next());
            if number == 2 && INTERACTIVE.load(Ordering::SeqCst) {
                INTERRUPTED.store(true, Ordering::SeqCst);
            } else {
                // The lock is held to the end, so that nothing new is made.
                let mut temporaries = temporaries();
                remove(&mut temporaries);
                process::exit(128 + number);
            }
        }
    })?;
    Ok(())
}

/// Waits for the next signal, and gives its number.
#[cfg(unix)]
fn signals() -> io::Result<impl AsyncFnMut() -> i32> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move || {
        tokio::select! {
            _ = interrupt.recv() => 2,
            _ = terminate.recv() => 15,
        }
    })
}

#[cfg(not(unix))]
fn signals() -> io::Result<impl AsyncFnMut() -> i32> {
    Ok(async || {
        if tokio::signal::ctrl_c().await.is_err() {
            std::future::pending::<()>().await;
        }
        2
    })
}
