//! `sql` and `report`: tables cross as Arrow C streams, and Python keeps handling its signals.

use std::ffi::CStr;

use datafusion::arrow::array::{RecordBatchIterator, RecordBatchReader};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::ffi_stream::{ArrowArrayStreamReader, FFI_ArrowArrayStream};
use datafusion_credit::bindings::{self, Frame, Outcome, Request, Task};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

const STREAM: &CStr = c"arrow_array_stream";

type Streams<'py> = Vec<(String, Bound<'py, PyCapsule>)>;
/// A stream for each result, the notes, and the message of a failure.
type Answer<'py> = PyResult<(Vec<Bound<'py, PyCapsule>>, Vec<String>, Option<String>)>;

fn import(capsule: &Bound<'_, PyCapsule>) -> PyResult<Result<Frame, ArrowError>> {
    let pointer = capsule.pointer_checked(Some(STREAM))?;
    // SAFETY: by Arrow's PyCapsule interface, a capsule of this name holds an `ArrowArrayStream`
    // that its consumer may move out. `from_raw` leaves a released one in its place.
    let reader = unsafe { ArrowArrayStreamReader::from_raw(pointer.cast().as_ptr()) };
    Ok(reader.and_then(|reader| {
        Ok(Frame { schema: reader.schema(), batches: reader.collect::<Result<_, _>>()? })
    }))
}

fn export(py: Python<'_>, Frame { schema, batches }: Frame) -> PyResult<Bound<'_, PyCapsule>> {
    let reader = RecordBatchIterator::new(batches.into_iter().map(Ok), schema);
    PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(reader)), STREAM)
}

fn run<'py>(py: Python<'py>, task: Task, flags: Vec<String>, streams: Streams<'_>) -> Answer<'py> {
    let mut frames = Vec::new();
    for (name, capsule) in streams {
        match import(&capsule)? {
            Ok(frame) => frames.push((name, frame)),
            Err(error) => return Ok((Vec::new(), Vec::new(), Some(format!("{name}: {error}")))),
        }
    }
    let request = Request { task, flags, frames };
    let check = || Python::try_attach(|py| py.check_signals()).unwrap_or(Ok(()));
    let Outcome { results, notes } = py.detach(|| request.run(check))?;
    Ok(match results {
        Ok(frames) => {
            (frames.into_iter().map(|it| export(py, it)).collect::<PyResult<_>>()?, notes, None)
        }
        Err(message) => (Vec::new(), notes, Some(message)),
    })
}

#[pyfunction]
pub fn run_sql<'py>(
    py: Python<'py>,
    text: String,
    flags: Vec<String>,
    streams: Streams<'py>,
    paths: Vec<(String, String)>,
    params: Vec<(String, String)>,
) -> Answer<'py> {
    run(py, Task::Sql { text, paths, params }, flags, streams)
}

#[pyfunction]
pub fn run_report<'py>(
    py: Python<'py>,
    made_with: String,
    flags: Vec<String>,
    streams: Streams<'py>,
) -> Answer<'py> {
    run(py, Task::Report { made_with }, flags, streams)
}

#[pyfunction]
pub fn remove_temporary_files() {
    bindings::remove_temporary_files();
}
