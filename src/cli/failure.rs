//! Why the command stops.

use std::{fmt, io};

use datafusion::error::DataFusionError;

use crate::udf::error::MEMORY_HINT;

#[derive(Debug)]
pub enum Failure {
    Message(String),
    /// Whoever read the output has had enough, which is no error.
    ClosedPipe,
    Cancelled,
    /// The report is written, and these of its tests reached the light of `--fail-on`.
    Lights(String),
}

pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// Returns early with [`Failure::Message`].
macro_rules! fail {
    ($($message:tt)*) => {
        return Err($crate::cli::failure::Failure::Message(format!($($message)*)))
    };
}
pub(crate) use fail;

/// Says where a failure happened.
pub trait Context<T> {
    fn at(self, place: impl fmt::Display) -> Result<T>;
}

impl<T, E: Into<Failure>> Context<T> for Result<T, E> {
    fn at(self, place: impl fmt::Display) -> Result<T> {
        self.map_err(|error| match error.into() {
            Failure::Message(message) => Failure::Message(format!("{place}: {message}")),
            other => other,
        })
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Message(message) | Self::Lights(message) => f.write_str(message),
            Self::ClosedPipe => f.write_str("the output was closed"),
            Self::Cancelled => f.write_str("cancelled"),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe {
            Self::ClosedPipe
        } else {
            Self::Message(error.to_string())
        }
    }
}

/// DataFusion calls arguments of the wrong type an internal error, and then says what is wrong.
fn without_false_alarm(message: &str) -> &str {
    let cause = message.find("No function matches the given name and argument types");
    &message[cause.filter(|_| message.starts_with("Internal error")).unwrap_or(0)..]
}

/// The cause itself, without the names of the planner's passes that met it.
impl From<DataFusionError> for Failure {
    fn from(error: DataFusionError) -> Self {
        Self::Message(match error.find_root() {
            DataFusionError::ResourcesExhausted(message) if !message.contains(MEMORY_HINT) => {
                format!("out of memory or disk: {message}. {MEMORY_HINT}")
            }
            DataFusionError::SQL(error, _) => error.to_string(),
            root => without_false_alarm(&root.message()).to_owned(),
        })
    }
}

macro_rules! from_messages {
    ($($error:ty),*) => {
        $(impl From<$error> for Failure {
            fn from(error: $error) -> Self {
                Self::Message(error.to_string())
            }
        })*
    };
}
from_messages!(
    arrow::error::ArrowError,
    calamine::Error,
    calamine::XlsError,
    calamine::XlsbError,
    calamine::XlsxError,
    csv::Error,
    datafusion::parquet::errors::ParquetError,
    glob::GlobError,
    glob::PatternError,
    minijinja::Error,
    object_store::Error,
    object_store::path::Error,
    quick_xml::Error,
    rust_xlsxwriter::XlsxError,
    rustyline::error::ReadlineError,
    sas7bdat::Error,
    serde_json::Error,
    url::ParseError,
    zip::result::ZipError
);

impl From<Failure> for DataFusionError {
    fn from(failure: Failure) -> Self {
        Self::Execution(failure.to_string())
    }
}
