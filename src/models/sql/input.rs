//! A column that a model reads, and how it is compared with the model's numbers.

use std::collections::BTreeMap;

use super::Settings;
use super::dialect::Dialect;
use crate::base::Result;
use crate::base::error::invalid;
use crate::base::narrow::Narrow;
use crate::models::cuts::Cuts;
use crate::state::factor::{Datum, Values};
use crate::stats::woe::Bins;

/// Oracle's CASE takes 65,535 arguments, two for each branch.
const MOST_ORACLE_BRANCHES: usize = 32_000;
/// The CASEs within each other that pick a bin or a piece, where an engine limits them. At most
/// five more lie around and inside those, which leaves two of SQL Server's ten for the user.
const SHALLOW_LEVELS: u32 = 3;
/// One such CASE may always have this many branches.
const FLAT_BRANCHES: usize = 16;

pub struct Input {
    pub dialect: Dialect,
    pub name: String,
    /// The column as a double.
    pub value: String,
}

impl Input {
    pub fn new(column: &str, settings: &Settings) -> Result<Self> {
        let dialect = settings.dialect;
        let name = dialect.name(column, settings.names)?;
        Ok(Self { dialect, value: dialect.as_double(&name), name })
    }

    pub fn number(&self, value: f64) -> String {
        self.dialect.number(value)
    }

    pub fn if_present(&self, values: Values, then: &str, otherwise: &str) -> String {
        let present = match values {
            // False for NULL, and for NaN whether an engine sorts it last or compares it with nothing.
            Values::Numbers if self.dialect != Dialect::SqlServer => {
                format!("1e0 / (1e0 + ABS({})) <= 1e0", self.value)
            }
            _ => format!("{} IS NOT NULL", self.name),
        };
        format!("CASE WHEN {present} THEN {then} ELSE {otherwise} END")
    }

    /// The test of each bin that has categories, with that bin.
    pub fn is_in_bins(&self, categories: &BTreeMap<String, usize>) -> Result<Vec<(String, usize)>> {
        let (dialect, padded) = (self.dialect, is_padded(categories));
        let mut members: BTreeMap<usize, Vec<String>> = BTreeMap::new();
        for (category, &bin) in categories {
            members.entry(bin).or_default().push(dialect.text(category, padded)?);
        }
        if dialect == Dialect::Oracle && members.len() > MOST_ORACLE_BRANCHES {
            invalid!(
                "{} has {} bins, and a CASE in Oracle takes at most {MOST_ORACLE_BRANCHES}",
                self.name,
                members.len()
            );
        }
        let column = dialect.text_column(&self.name, padded);
        Ok(members.iter().map(|(&bin, members)| (dialect.is_in(&column, members), bin)).collect())
    }

    /// Oracle stores the empty text as NULL, so a model that has it must give both one `result`.
    pub fn check_empty_text(
        &self,
        bins: &Bins,
        result: impl Fn(Datum) -> Result<f64>,
    ) -> Result<()> {
        if self.dialect == Dialect::Oracle
            && bins.find(Datum::Category("")).is_some()
            && result(Datum::Category(""))? != result(Datum::Missing)?
        {
            invalid!(
                "the model tells the empty text in {} from a missing value, and Oracle cannot; \
                 fit it on nullif(column, ''), or give both the same points",
                self.name
            );
        }
        Ok(())
    }

    /// `usual`, except for the few REALs that meet a cut as they print, which get their `result`.
    ///
    /// A double can have the same exact value, and must not get it. The type is tested last, as
    /// that can be slow.
    pub fn with_printed_reals(
        &self,
        cuts: Cuts,
        result: impl Fn(f64) -> Result<f64>,
        usual: String,
    ) -> Result<String> {
        let (value, reals) = (&self.value, cuts.read_as_printed(Narrow::Float32));
        let Some(is_real) = self.is_real().filter(|_| !reals.is_empty()) else { return Ok(usual) };
        let (mut listed, mut cases) = (Vec::new(), String::new());
        for (exact, printed) in reals {
            let exact = self.dialect.threshold(exact);
            cases += &format!(" WHEN {exact} THEN {}", self.number(result(printed)?));
            listed.push(exact);
        }
        Ok(format!(
            "COALESCE(CASE WHEN {} THEN CASE WHEN {is_real} \
             THEN CASE {value}{cases} END END END, {usual})",
            self.dialect.is_in(value, &listed)
        ))
    }

    /// A test that holds for a REAL that is not exactly what it prints as, and for no double.
    pub fn is_real(&self) -> Option<String> {
        let (name, dialect) = (&self.name, self.dialect);
        Some(match dialect {
            // DuckDB prints all the digits of a REAL that has two shortest spellings.
            Dialect::Duckdb => format!("TYPEOF({name}) = 'FLOAT'"),
            Dialect::SqlServer => {
                format!("CAST(SQL_VARIANT_PROPERTY({name}, 'BaseType') AS VARCHAR(30)) = 'real'")
            }
            // The code of BINARY_FLOAT.
            Dialect::Oracle => format!("DUMP({name}) LIKE 'Typ=100 %'"),
            _ => {
                let (column, cast) = self.texts()?;
                format!("{} <> {}", dialect.as_double(&column), dialect.as_double(&cast))
            }
        })
    }

    /// The column as text, and its cast to a double as text.
    fn texts(&self) -> Option<(String, String)> {
        self.dialect.as_text(&self.name).zip(self.dialect.as_text(&self.value))
    }

    /// The column as a double that is on the right side of `edge`. A decimal whose cast lands
    /// within that cast's error of the edge is read from its digits.
    pub fn value_beside(&self, edge: f64) -> String {
        let (value, error) = (&self.value, edge.abs() * 1e-15);
        let bounds = [edge - error, edge + error];
        let loose = self.dialect.rounds_decimals_loosely() && (1e-77..1e77).contains(&edge.abs());
        let Some((column, cast)) = self.texts().filter(|_| loose) else { return value.clone() };
        let [low, high] = bounds.map(|bound| self.number(bound));
        // A REAL that is exactly the edge has other digits.
        let real = Narrow::Float32.round(edge);
        let except =
            if (bounds[0]..=bounds[1]).contains(&real) && Narrow::Float32.printed(real) != real {
                format!(" OR {value} = {}", self.dialect.threshold(real))
            } else {
                String::new()
            };
        // An engine may print a double with fewer digits than it has.
        format!(
            "CASE WHEN {value} NOT BETWEEN {low} AND {high}{except} THEN {value} \
             WHEN {column} = {cast} THEN {value} ELSE {} END",
            self.dialect.as_double(&column)
        )
    }

    /// The test `value < edge`, or `<=`. SQL has no infinite literal, and some engines put
    /// −0 below 0.
    pub fn below(&self, value: &str, edge: f64, or_equal: bool) -> String {
        let largest = || self.number(f64::MAX);
        match (edge, or_equal) {
            (f64::INFINITY, true) => "1 = 1".to_owned(),
            (f64::NEG_INFINITY, false) => "1 = 0".to_owned(),
            (f64::INFINITY, false) => format!("{value} <= {}", largest()),
            (f64::NEG_INFINITY, true) => format!("{value} < -{}", largest()),
            (0.0, false) => format!("({value} < 0e0 AND ABS({value}) > 0e0)"),
            (_, true) => format!("{value} <= {}", self.dialect.threshold(edge)),
            (_, false) => format!("{value} < {}", self.dialect.threshold(edge)),
        }
    }

    /// Picks one of the pieces of a curve that has no jump at these knots.
    pub fn piece(&self, knots: &[f64], pieces: &[String]) -> String {
        self.choose(knots, pieces, &|knot| self.below(&self.value, knot, false))
    }

    /// Picks one of the `edges.len() + 1` leaves: by bisection, or in [`SHALLOW_LEVELS`] steps.
    pub fn choose(&self, edges: &[f64], leaves: &[String], below: Below) -> String {
        if !matches!(self.dialect, Dialect::SqlServer | Dialect::Oracle) {
            return search(edges, leaves, 2, below);
        }
        let mut branches = FLAT_BRANCHES;
        while branches.pow(SHALLOW_LEVELS) <= edges.len() {
            branches += 1;
        }
        search(edges, leaves, branches, below)
    }

    /// The column less `origin`.
    pub fn distance(&self, origin: f64) -> String {
        format!("({} - {})", self.value, self.dialect.threshold(origin))
    }

    /// `curve`, which works on the distance from `origin` in units of `unit`, or `at_origin` where
    /// that is negligible. PostgreSQL fails on a product that underflows.
    pub fn unless_at(&self, origin: f64, unit: f64, at_origin: f64, curve: String) -> String {
        let negligible = (unit.abs() * 1e-50).min(f64::MAX);
        if origin.abs() * f64::EPSILON >= negligible {
            return curve;
        }
        format!(
            "CASE WHEN ABS{} < {} THEN {} ELSE {curve} END",
            self.distance(origin),
            self.number(negligible),
            self.number(at_origin)
        )
    }
}

/// Whether some category ends with a space.
pub fn is_padded(categories: &BTreeMap<String, usize>) -> bool {
    categories.keys().any(|category| category.ends_with(' '))
}

/// The test that the column lies below an edge.
type Below<'a> = &'a dyn Fn(f64) -> String;

/// CASEs within each other, each with at most this many `branches`.
fn search(edges: &[f64], leaves: &[String], branches: usize, below: Below) -> String {
    if edges.is_empty() {
        return leaves[0].clone();
    }
    let (mut sql, mut start) = ("CASE".to_owned(), 0);
    let count = edges.len() + 1;
    for left in (2..=branches.min(count)).rev() {
        let last = start + (count - start).div_ceil(left) - 1;
        let inner = search(&edges[start..last], &leaves[start..=last], branches, below);
        sql += &format!(" WHEN {} THEN {inner}", below(edges[last]));
        start = last + 1;
    }
    format!("{sql} ELSE {} END", search(&edges[start..], &leaves[start..], branches, below))
}
