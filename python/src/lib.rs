//! The extension module `datafusion_credit._native`: the functions as PyCapsules, and the command.

use std::ffi::OsString;

use datafusion_credit::functions;
use datafusion_ffi::udaf::FFI_AggregateUDF;
use datafusion_ffi::udf::FFI_ScalarUDF;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Capsules<'py> = PyResult<Vec<(String, Bound<'py, PyCapsule>)>>;

#[pyfunction]
fn aggregates(py: Python<'_>) -> Capsules<'_> {
    let named = functions::aggregates_for_one_process()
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
    let named = functions::scalars()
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

#[pyfunction]
fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| datafusion_credit::cli::run(arguments))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("DATAFUSION_MAJOR", datafusion_ffi::version())?;
    module.add_function(wrap_pyfunction!(aggregates, module)?)?;
    module.add_function(wrap_pyfunction!(scalars, module)?)?;
    module.add_function(wrap_pyfunction!(documentation, module)?)?;
    module.add_function(wrap_pyfunction!(run_command, module)?)
}
