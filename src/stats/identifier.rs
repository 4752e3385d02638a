//! Telling identifiers from factors. A table that is sorted by outcome makes its row number a
//! perfect predictor of itself, and of nothing else.

use crate::base::Result;
use crate::state::factor::FactorView;
use crate::state::tally::Level;

/// A measured quantity has about half as many repeats as pairs of values one step apart. With
/// this many such pairs and next to no repeat, the values were dealt out.
const NEIGHBOURS: f64 = 40.0;
const NEIGHBOURS_PER_REPEAT: f64 = 50.0;

const KEEP: &str = "name it in keep= if it is a factor";

/// Why a text factor is an identifier, if it is.
pub fn is_a_code(factor: &FactorView) -> Option<String> {
    // A weighted table may have one row for each category and class, and few with both.
    let (rows, share) = factor.weighted_rows.map_or((factor.total().rows(), 0.5), |n| (n, 0.98));
    code_reason(factor.categories.len(), rows, share)
}

pub fn code_reason(categories: usize, rows: f64, share: f64) -> Option<String> {
    (categories > 20 && categories as f64 > rows * share)
        .then(|| format!("has {categories} categories in {rows} rows, like an identifier"))
}

/// Why a numeric factor is a serial number, if it is.
pub fn is_a_serial_number(factor: &FactorView) -> Result<Option<String>> {
    let view = &factor.numbers;
    let rows = match factor.weighted_rows {
        Some(rows) => rows * (view.rows() / (view.rows() + view.missing.rows())),
        None => view.rows(),
    };
    let mut steps = Steps::default();
    if view.entries() as f64 >= rows * (1.0 - 1.0 / NEIGHBOURS_PER_REPEAT) {
        let push = |steps: &mut Steps, level: Level| steps.push(level.score);
        view.skim(&mut steps, |steps, _| steps.fractional, push)?;
    }
    Ok(steps.reason(rows))
}

/// The gaps between distinct values that come in rising order.
#[derive(Default)]
pub struct Steps {
    distinct: f64,
    fractional: bool,
    previous: Option<f64>,
    /// The smallest gap, and how often it occurs.
    smallest: Option<(f64, f64)>,
}

impl Steps {
    pub fn push(&mut self, value: f64) {
        self.distinct += 1.0;
        self.fractional |= value.fract() != 0.0;
        if let Some(gap) = self.previous.replace(value).map(|previous| value - previous) {
            match &mut self.smallest {
                Some((smallest, count)) if gap == *smallest => *count += 1.0,
                Some((smallest, _)) if gap > *smallest => {}
                other => *other = Some((gap, 1.0)),
            }
        }
    }

    /// Why these values, of this many rows, are a serial number, if they are.
    pub fn reason(&self, rows: f64) -> Option<String> {
        let (_, neighbours) = self.smallest.filter(|_| !self.fractional)?;
        let repeats = rows - self.distinct;
        (neighbours >= NEIGHBOURS && repeats * NEIGHBOURS_PER_REPEAT <= neighbours).then(|| {
            format!(
                "has {} different whole numbers in {rows:.0} rows, like a row number; {KEEP}",
                self.distinct
            )
        })
    }
}
