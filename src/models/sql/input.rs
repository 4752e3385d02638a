//! A column that a model reads, and how it is compared with the model's numbers.

use super::Settings;
use super::dialect::{Dialect, number};
use crate::base::Result;
use crate::base::narrow::Narrow;
use crate::models::cuts::Cuts;
use crate::state::factor::Values;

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

    pub fn if_present(&self, values: Values, then: &str, otherwise: &str) -> String {
        let present = match values {
            // False for NULL, and for NaN whether an engine sorts it last or compares it with nothing.
            Values::Numbers => format!("1e0 / (1e0 + ABS({})) <= 1e0", self.value),
            Values::Text | Values::Booleans => format!("{} IS NOT NULL", self.name),
        };
        format!("CASE WHEN {present} THEN {then} ELSE {otherwise} END")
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
            cases += &format!(" WHEN {exact} THEN {}", number(result(printed)?));
            listed.push(exact);
        }
        Ok(format!(
            "COALESCE(CASE WHEN {value} IN ({}) THEN CASE WHEN {is_real} \
             THEN CASE {value}{cases} END END END, {usual})",
            listed.join(", ")
        ))
    }

    /// A test that holds for a REAL that is not exactly what it prints as, and for no double.
    fn is_real(&self) -> Option<String> {
        // DuckDB prints all the digits of a REAL that has two shortest spellings.
        if self.dialect == Dialect::Duckdb {
            return Some(format!("TYPEOF({}) = 'FLOAT'", self.name));
        }
        let (column, cast) = self.texts()?;
        Some(format!("{} <> {}", self.dialect.as_double(&column), self.dialect.as_double(&cast)))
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
        let [low, high] = bounds.map(number);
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
        let largest = "1.7976931348623157e308";
        match (edge, or_equal) {
            (f64::INFINITY, true) => "1 = 1".to_owned(),
            (f64::NEG_INFINITY, false) => "1 = 0".to_owned(),
            (f64::INFINITY, false) => format!("{value} <= {largest}"),
            (f64::NEG_INFINITY, true) => format!("{value} < -{largest}"),
            (0.0, false) => format!("({value} < 0e0 AND ABS({value}) > 0e0)"),
            (_, true) => format!("{value} <= {}", self.dialect.threshold(edge)),
            (_, false) => format!("{value} < {}", self.dialect.threshold(edge)),
        }
    }

    /// Picks one of the pieces of a curve that has no jump at these knots.
    pub fn piece(&self, knots: &[f64], pieces: &[String]) -> String {
        choose(knots, pieces, &|knot| self.below(&self.value, knot, false))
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
            number(negligible),
            number(at_origin)
        )
    }
}

/// Picks one of the `edges.len() + 1` leaves by bisection.
pub fn choose(edges: &[f64], leaves: &[String], below: &dyn Fn(f64) -> String) -> String {
    let middle = edges.len() / 2;
    let Some(&edge) = edges.get(middle) else { return leaves[0].clone() };
    let low = choose(&edges[..middle], &leaves[..=middle], below);
    let high = choose(&edges[middle + 1..], &leaves[middle + 1..], below);
    format!("CASE WHEN {} THEN {low} ELSE {high} END", below(edge))
}
