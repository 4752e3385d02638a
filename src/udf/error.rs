//! Turning the mathematics' errors into DataFusion's, under the function's name.

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;

use crate::stats::Error;

/// What to try when memory runs out.
pub const MEMORY_HINT: &str = "Raise the memory limit, or give gini and the other one-score \
    aggregates the option 'approx', which needs at most 1 MiB a group";

pub fn at_planning(function: &str, error: Error) -> DataFusionError {
    DataFusionError::Plan(format!("{function}: {error}"))
}

pub fn at_execution(function: &str, error: Error) -> DataFusionError {
    match error {
        Error::Invalid(_) => DataFusionError::Execution(format!("{function}: {error}")),
        Error::Memory(_) | Error::Io(_) => {
            DataFusionError::ResourcesExhausted(format!("{function}: {error}. {MEMORY_HINT}"))
        }
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::Invalid(error.to_string())
    }
}
