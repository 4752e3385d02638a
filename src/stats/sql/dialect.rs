//! Names, text and numbers as each SQL engine spells them.

use crate::stats::Result;
use crate::stats::error::{invalid, quoted};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// Standard SQL, which DataFusion, DuckDB, SQLite and PostgreSQL all read.
    Ansi,
    Sqlite,
    /// Names in backticks, and backslash escapes in text.
    Mysql,
    Spark,
    Bigquery,
    Snowflake,
}

impl Dialect {
    pub fn name(self, name: &str) -> Result<String> {
        refuse_nul(name)?;
        Ok(match self {
            Self::Ansi | Self::Snowflake => format!("\"{}\"", name.replace('"', "\"\"")),
            // SQLite reads a double-quoted name that it cannot find as text.
            Self::Sqlite | Self::Mysql | Self::Spark => format!("`{}`", name.replace('`', "``")),
            Self::Bigquery => format!("`{}`", backslashed(name, '`')),
        })
    }

    pub fn text(self, text: &str) -> Result<String> {
        refuse_nul(text)?;
        Ok(match self {
            Self::Ansi | Self::Sqlite => format!("'{}'", text.replace('\'', "''")),
            // MySQL compares text without regard to case unless told otherwise.
            Self::Mysql => format!("BINARY '{}'", text.replace('\\', "\\\\").replace('\'', "''")),
            Self::Spark | Self::Bigquery | Self::Snowflake => {
                format!("'{}'", backslashed(text, '\''))
            }
        })
    }

    pub fn as_double(self, expression: &str) -> String {
        let double = match self {
            Self::Ansi | Self::Snowflake => "DOUBLE PRECISION",
            Self::Sqlite => "REAL",
            Self::Mysql | Self::Spark => "DOUBLE",
            Self::Bigquery => "FLOAT64",
        };
        format!("CAST({expression} AS {double})")
    }

    /// A finite number that values are compared with, where the last bit matters. SQLite can
    /// misread the shortest spelling by that bit, so a fraction gets more digits.
    pub fn threshold(self, value: f64) -> String {
        let short_is_exact = (value * 1024.0).fract() == 0.0 && value.abs() < 1e9;
        if matches!(self, Self::Ansi | Self::Sqlite) && !short_is_exact {
            format!("{value:.17e}")
        } else {
            number(value)
        }
    }
}

/// A finite number. The exponent keeps engines from reading it as an integer or a decimal.
pub fn number(value: f64) -> String {
    if value == 0.0 || (1e-4..1e15).contains(&value.abs()) {
        format!("{}e0", value + 0.0)
    } else {
        format!("{value:e}")
    }
}

fn backslashed(text: &str, quote: char) -> String {
    text.replace('\\', "\\\\")
        .replace(quote, &format!("\\{quote}"))
        .replace('\n', "\\n")
        .replace('\r', "\\r")
}

fn refuse_nul(text: &str) -> Result<()> {
    if text.contains('\0') {
        invalid!(
            "{} holds a NUL character, which SQL text cannot",
            quoted(&text.replace('\0', "\\0"))
        );
    }
    Ok(())
}
