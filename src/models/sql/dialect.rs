//! Names, text and numbers as each SQL engine spells them.

use crate::base::Result;
use crate::base::error::{invalid, quoted};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// Standard SQL, which DataFusion, DuckDB, SQLite and PostgreSQL all read.
    Ansi,
    Duckdb,
    Postgres,
    Sqlite,
    /// Names in backticks, and backslash escapes in text.
    Mysql,
    Spark,
    Bigquery,
    Snowflake,
}

/// The letter case of a name that needs no quotes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Names {
    Exact,
    Upper,
    Lower,
}

impl Dialect {
    /// A quoted column name. Snowflake keeps a column that was created as `age` under `AGE`.
    pub fn name(self, name: &str, names: Option<Names>) -> Result<String> {
        refuse_nul(name)?;
        let plain = name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
            && name.chars().all(|next| next.is_ascii_alphanumeric() || matches!(next, '_' | '$'));
        let name = &match names {
            _ if !plain => name.to_owned(),
            Some(Names::Upper) => name.to_ascii_uppercase(),
            Some(Names::Lower) => name.to_ascii_lowercase(),
            None if self == Self::Snowflake && name == name.to_ascii_lowercase() => {
                name.to_ascii_uppercase()
            }
            Some(Names::Exact) | None => name.to_owned(),
        };
        Ok(match self {
            Self::Ansi | Self::Duckdb | Self::Postgres | Self::Snowflake => {
                format!("\"{}\"", name.replace('"', "\"\""))
            }
            // SQLite reads a double-quoted name that it cannot find as text.
            Self::Sqlite | Self::Mysql | Self::Spark => format!("`{}`", name.replace('`', "``")),
            Self::Bigquery => format!("`{}`", backslashed(name, '`')),
        })
    }

    /// A text column that equals only the very same [`Self::text`], whatever its collation and
    /// character set. `padded` says that some of those texts end with a space.
    pub fn text_column(self, name: &str, padded: bool) -> String {
        match self {
            // A cast would strip the padding of CHAR(n). Without either, an enum refuses other text.
            Self::Postgres if padded => format!("CONCAT({name}) COLLATE \"C\""),
            Self::Postgres | Self::Duckdb => format!("CAST({name} AS TEXT) COLLATE \"C\""),
            Self::Sqlite => format!("{name} COLLATE BINARY"),
            Self::Mysql => format!("CAST(CONVERT({name} USING utf8mb4) AS BINARY)"),
            Self::Ansi | Self::Spark | Self::Bigquery | Self::Snowflake => name.to_owned(),
        }
    }

    pub fn text(self, text: &str) -> Result<String> {
        refuse_nul(text)?;
        Ok(match self {
            // These two read alike whatever the session's character set and rule for backslashes.
            Self::Mysql if !text.bytes().all(|byte| matches!(byte, b' '..=b'[' | b']'..=b'~')) => {
                let digits: Vec<_> = text.bytes().map(|byte| format!("{byte:02X}")).collect();
                format!("X'{}'", digits.concat())
            }
            Self::Postgres if text.contains('\\') => {
                format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
            }
            Self::Ansi | Self::Duckdb | Self::Postgres | Self::Sqlite | Self::Mysql => {
                format!("'{}'", text.replace('\'', "''"))
            }
            Self::Spark | Self::Bigquery | Self::Snowflake => {
                format!("'{}'", backslashed(text, '\''))
            }
        })
    }

    pub fn as_double(self, expression: &str) -> String {
        let double = match self {
            Self::Ansi | Self::Duckdb | Self::Postgres | Self::Snowflake => "DOUBLE PRECISION",
            Self::Sqlite => "REAL",
            Self::Mysql | Self::Spark => "DOUBLE",
            Self::Bigquery => "FLOAT64",
        };
        format!("CAST({expression} AS {double})")
    }

    /// A number as it prints. None if the engine has no float narrower than a double.
    pub fn as_text(self, expression: &str) -> Option<String> {
        let text = match self {
            Self::Ansi | Self::Duckdb | Self::Postgres => "VARCHAR(100)",
            Self::Mysql => "CHAR",
            Self::Spark => "STRING",
            Self::Sqlite | Self::Bigquery | Self::Snowflake => return None,
        };
        Some(format!("CAST({expression} AS {text})"))
    }

    /// Whether a decimal's cast to a double can miss the nearest, as in DataFusion and DuckDB.
    pub fn rounds_decimals_loosely(self) -> bool {
        matches!(self, Self::Ansi | Self::Duckdb)
    }

    /// What stands for a result beyond the doubles, where arithmetic would fail the query.
    pub fn overflow(self, negative: bool) -> Option<String> {
        let sign = if negative { "-" } else { "" };
        match self {
            Self::Postgres | Self::Bigquery => Some(self.as_double(&format!("'{sign}Infinity'"))),
            Self::Mysql => Some(format!("{sign}{:e}", f64::MAX)),
            _ => None,
        }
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
