//! The extension module `datafusion_credit._native`: the functions as PyCapsules, the command's
//! session, and the command.

mod session;

use std::ffi::OsString;

use datafusion::arrow::ipc::convert::try_schema_from_ipc_buffer;
use datafusion_credit::{bindings, functions};
use datafusion_ffi::udaf::FFI_AggregateUDF;
use datafusion_ffi::udf::FFI_ScalarUDF;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Capsules<'py> = PyResult<Vec<(String, Bound<'py, PyCapsule>)>>;

#[pyfunction]
fn aggregates(py: Python<'_>) -> Capsules<'_> {
    let named = bindings::aggregates()
        .into_iter()
        .map(|function| (function.name().to_owned(), FFI_AggregateUDF::from(function)));
    named
        .map(|(name, function)| {
            Ok((name, PyCapsule::new_with_value(py, function, c"datafusion_aggregate_udf")?))
        })
        .collect()
}

#[pyfunction]
fn scalars(py: Python<'_>) -> Capsules<'_> {
    let named = bindings::scalars()
        .into_iter()
        .map(|function| (function.name().to_owned(), FFI_ScalarUDF::from(function)));
    named
        .map(|(name, function)| {
            Ok((name, PyCapsule::new_with_value(py, function, c"datafusion_scalar_udf")?))
        })
        .collect()
}

/// The SQL syntax, description and options of a function, which do not cross the FFI.
#[pyfunction]
fn documentation(name: &str) -> Option<String> {
    let (_, doc) = functions::documentation().into_iter().find(|function| function.0 == name)?;
    let options =
        doc.arguments.iter().flatten().map(|(name, about)| format!("\n\n{name}\n    {about}"));
    Some(format!(
        "{}\n\nIn SQL:\n    {}{}",
        doc.description,
        doc.syntax_example.replace('\n', "\n    "),
        options.collect::<String>()
    ))
}

/// The query of a table function. `schema_of` gives a table's schema in Arrow's IPC format, or None.
#[pyfunction]
fn table_query(
    name: &str,
    arguments: Vec<String>,
    schema_of: &Bound<'_, PyAny>,
) -> PyResult<String> {
    let lookup = |table: &str| {
        let bytes = schema_of.call1((table,)).and_then(|bytes| bytes.extract::<Option<Vec<u8>>>());
        let schema =
            bytes.map_err(|error| error.to_string())?.map(|it| try_schema_from_ipc_buffer(&it));
        Ok(schema.transpose().map_err(|error| error.to_string())?.map(Into::into))
    };
    let arguments: Vec<_> = arguments.iter().map(String::as_str).collect();
    bindings::table_query(name, &arguments, lookup).map_err(PyValueError::new_err)
}

#[pyfunction]
fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| datafusion_credit::cli::run(arguments))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("DATAFUSION_MAJOR", datafusion_ffi::version())?;
    module.add("TABLE_FUNCTIONS", bindings::table_functions())?;
    module.add("REPEATABLE_FLAGS", bindings::repeatable_flags())?;
    module.add_function(wrap_pyfunction!(table_query, module)?)?;
    module.add_function(wrap_pyfunction!(aggregates, module)?)?;
    module.add_function(wrap_pyfunction!(scalars, module)?)?;
    module.add_function(wrap_pyfunction!(documentation, module)?)?;
    module.add_function(wrap_pyfunction!(session::run_sql, module)?)?;
    module.add_function(wrap_pyfunction!(session::run_report, module)?)?;
    module.add_function(wrap_pyfunction!(session::remove_temporary_files, module)?)?;
    module.add_function(wrap_pyfunction!(run_command, module)?)
}
