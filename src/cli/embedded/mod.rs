//! The command's session inside another program, which keeps its signals and its standard error.

mod frame;
mod results;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use clap::{ArgAction, Args, FromArgMatches};

pub use self::frame::Frame;
use self::results::Results;
use super::args::{Report, Shared};
use super::failure::{Failure, Result};
use super::script::Params;
use super::session::{STACK_BYTES, Session};
use super::{cleanup, console, report};

/// How often the caller is asked whether to stop.
const POLL: Duration = Duration::from_millis(50);
/// How long a cancelled call gets to clear up before it is left behind.
const GRACE: Duration = Duration::from_millis(500);

/// The calls under way. They share the process's temporary folder, which the last one removes.
static CALLS: Mutex<usize> = Mutex::new(0);

/// What to run.
pub enum Task {
    /// A script.
    Sql {
        /// Its statements.
        text: String,
        /// Tables that are read as `-t` reads them, each with its name first.
        paths: Vec<(String, String)>,
        /// Each parameter's name, and the SQL that stands in its place.
        params: Vec<(String, String)>,
    },
    /// `creditsql report`, which finds a frame at the path `frame://python/NAME`.
    Report {
        /// What the report says that it was made with.
        made_with: String,
    },
}

/// A task with its inputs.
pub struct Request {
    /// What to run.
    pub task: Task,
    /// The flags that the command would be given for it.
    pub flags: Vec<String>,
    /// Tables in memory, each with its name first.
    pub frames: Vec<(String, Frame)>,
}

/// How a request ended.
pub struct Outcome {
    /// The result of each statement that has one, or why the task failed.
    pub results: Result<Vec<Frame>, String>,
    /// What the command would have noted on standard error.
    pub notes: Vec<String>,
}

impl Request {
    /// Runs the task on a session and on threads of its own, and calls `check` while it waits.
    ///
    /// # Errors
    /// That of `check`, which cancels the task.
    pub fn run<E>(self, mut check: impl FnMut() -> Result<(), E>) -> Result<Outcome, E> {
        let failed = |why: String| Outcome { results: Err(why), notes: Vec::new() };
        let (cancelled, (sender, outcomes)) = (Arc::new(AtomicBool::new(false)), channel());
        let flag = cancelled.clone();
        let spawned = thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
            let (results, notes) = console::collecting_notes(|| self.work(flag));
            drop(sender.send(Outcome { results: results.map_err(|why| why.to_string()), notes }));
        });
        if let Err(error) = spawned {
            return Ok(failed(format!("cannot start a thread: {error}")));
        }
        loop {
            match outcomes.recv_timeout(POLL) {
                Ok(outcome) => return Ok(outcome),
                Err(RecvTimeoutError::Disconnected) => {
                    return Ok(failed("the query engine stopped unexpectedly".to_owned()));
                }
                Err(RecvTimeoutError::Timeout) => check().inspect_err(|_| {
                    cancelled.store(true, Ordering::SeqCst);
                    drop(outcomes.recv_timeout(GRACE));
                })?,
            }
        }
    }

    fn work(self, cancelled: Arc<AtomicBool>) -> Result<Vec<Frame>> {
        let _call = CallGuard::new();
        let mut results = Results::default();
        match self.task {
            Task::Sql { text, paths, params } => {
                let options: Shared = parse(self.flags)?;
                in_session(&options, Params::of_sql(&params)?, cancelled, |session| {
                    for (name, frame) in self.frames {
                        frame.register(session, &name, options.memory_limit.is_some())?;
                    }
                    paths.iter().try_for_each(|(name, path)| session.register(name, path))?;
                    session.run(&text, "query", &mut results)
                })?;
            }
            Task::Report { made_with } => {
                let mut request: Report = parse(self.flags)?;
                request.command_line.0 = made_with;
                in_session(&request.shared, Params::default(), cancelled, |session| {
                    frame::serve_as_files(session, self.frames)?;
                    report::write(session, &request)
                })?;
            }
        }
        Ok(results.frames)
    }
}

fn in_session(
    options: &Shared,
    params: Params,
    cancelled: Arc<AtomicBool>,
    work: impl FnOnce(&Session) -> Result<()>,
) -> Result<()> {
    let mut session = Session::new(options, params, &Ok)?;
    (session.cancelled, session.keeps_order) = (cancelled, true);
    let outcome = work(&session);
    // A thread that let go of the caller's arrays later could find the caller shutting down.
    session.close(GRACE / 2);
    outcome
}

fn parse<T: Args + FromArgMatches>(flags: Vec<String>) -> Result<T> {
    let command = clap::Command::new("creditsql").no_binary_name(true).disable_help_flag(true);
    let matches = T::augment_args(command).try_get_matches_from(flags);
    matches.and_then(|matches| T::from_arg_matches(&matches)).map_err(|error| {
        let text = error.to_string();
        let cause = text.trim_start_matches("error: ").split("\n\n");
        let cause = cause.take_while(|it| !it.starts_with("Usage") && !it.starts_with("For more"));
        Failure::Message(cause.collect::<Vec<_>>().join("\n").trim_end().to_owned())
    })
}

/// The flags that may be given several times.
pub fn repeatable_flags() -> Vec<String> {
    let command = Report::augment_args(clap::Command::new("report"));
    let flags = command.get_arguments().filter(|it| matches!(it.get_action(), ArgAction::Append));
    flags.filter_map(|flag| Some(flag.get_long()?.to_owned())).collect()
}

/// Counts among the [`CALLS`] until it is dropped.
struct CallGuard;

impl CallGuard {
    fn new() -> Self {
        *CALLS.lock().unwrap_or_else(PoisonError::into_inner) += 1;
        Self
    }
}

impl Drop for CallGuard {
    fn drop(&mut self) {
        let mut calls = CALLS.lock().unwrap_or_else(PoisonError::into_inner);
        *calls -= 1;
        if *calls == 0 {
            cleanup::remove_all();
        }
    }
}

/// Removes the files of calls that were left behind, for a process that is about to end.
pub fn remove_temporary_files() {
    cleanup::remove_all();
}
