//! Turning the mathematics' errors into DataFusion's, under the function's name.

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;

use crate::base::Error;

/// What to try when memory runs out.
pub const MEMORY_HINT: &str = "Raise the memory limit";
/// What else to try, for the aggregates of one score.
const APPROX_HINT: &str =
    ", or give the call the option 'approx', which needs at most 1 MiB a group";

/// The message under the name that the user called. A function named `caller__part` stands in the
/// query of the table function `caller`.
fn named(function: &str, error: &Error) -> String {
    let (caller, message) = (function.split("__").next().unwrap_or(function), error.to_string());
    let prefix = format!("{caller}: ");
    if message.starts_with(&prefix) { message } else { prefix + &message }
}

pub fn at_planning(function: &str, error: Error) -> DataFusionError {
    DataFusionError::Plan(named(function, &error))
}

pub fn at_execution(function: &str, error: Error) -> DataFusionError {
    let message = named(function, &error);
    match error {
        Error::Invalid(_) => DataFusionError::Execution(message),
        Error::Memory(_) | Error::Io(_) => {
            with_hint(DataFusionError::ResourcesExhausted(message), false)
        }
    }
}

/// Adds the ways out to a memory error that lacks them.
pub fn with_hint(error: DataFusionError, takes_approx: bool) -> DataFusionError {
    let DataFusionError::ResourcesExhausted(message) = error.find_root() else { return error };
    let mut message = message.clone();
    if !message.contains(MEMORY_HINT) {
        message = format!("{message}. {MEMORY_HINT}");
    }
    if takes_approx && !message.contains(APPROX_HINT) {
        message += APPROX_HINT;
    }
    DataFusionError::ResourcesExhausted(message)
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::Invalid(error.to_string())
    }
}
