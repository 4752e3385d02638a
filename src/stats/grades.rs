//! How loans spread over a rating scale and move on it, by the ECB's instructions of 2019.

use std::cmp::Ordering;

use crate::base::error::invalid;
use crate::base::special::normal_cdf;
use crate::base::{Result, Sum, sum, unit_scale};
use crate::state::key::score_of;
use crate::state::pairs::PairRows;
use crate::state::tally::{Order, View};
use crate::state::weights::rescaled;

/// Whether the value is a whole number from 1 to `grades`.
#[inline]
pub fn is_grade(value: f64, grades: usize) -> bool {
    (value >= 1.0) & (value <= grades as f64) & (f64::from(value as i32) == value)
}

pub fn not_a_grade<T>(name: &str, value: f64, grades: usize) -> Result<T> {
    invalid!(
        "{name} must be a whole number from 1 to {grades}, as grades={grades} says, got {value}"
    )
}

pub struct Concentration {
    pub cv: f64,
    /// None on a scale of one grade.
    pub herfindahl: Option<f64>,
    grades: f64,
}

impl Concentration {
    /// Of a view of grades that has rows.
    pub fn of(view: &View, grades: usize) -> Result<Self> {
        let (mut counts, mut wrong) = (vec![0.0; grades], None);
        view.levels(Order::Rising, |level| match is_grade(level.score, grades) {
            true => counts[level.score as usize - 1] = level.rows(),
            false => wrong = Some(level.score),
        })?;
        if let Some(value) = wrong {
            return not_a_grade("grade", value, grades);
        }
        let (total, grades) = (sum(counts.iter().copied()), grades as f64);
        let square = grades * sum(counts.iter().map(|rows| (rows / total - 1.0 / grades).powi(2)));
        // K·ΣR² = 1 + CV²
        let herfindahl = (grades > 1.0).then(|| (square.ln_1p() / grades.ln()).min(1.0));
        Ok(Self { cv: square.sqrt(), herfindahl, grades })
    }

    /// Against the hypothesis that the CV is no higher than it was. NaN if both are 0.
    pub fn p_value(&self, initial_cv: f64) -> f64 {
        let spread = self.cv * (0.5 + self.cv * self.cv).sqrt();
        normal_cdf((self.grades - 1.0).sqrt() * (initial_cv - self.cv) / spread)
    }
}

/// The rows that went from each grade to each. Grades count from 0 here.
pub struct Migration {
    /// A row for each grade at the start. Its last column is for all that left the scale.
    counts: Vec<Vec<f64>>,
    totals: Vec<f64>,
}

impl Migration {
    /// From pairs of grades from 1, of which the second is `grades + 1` for an exit.
    pub fn of(pairs: &PairRows, grades: usize, scale: f64) -> Result<Self> {
        let mut sums = vec![vec![Sum::default(); grades + 1]; grades];
        pairs.for_each(|pair| {
            let [from, to] = pair.keys.map(|key| score_of(key) as usize - 1);
            sums[from][to] += pair.weight;
        })?;
        let row = |row: &Vec<Sum>| row.iter().map(|it| rescaled(it.value(), scale)).collect();
        let counts: Vec<Vec<f64>> = sums.iter().map(row).collect();
        Ok(Self { totals: counts.iter().map(|row| sum(row.iter().copied())).collect(), counts })
    }

    pub fn rows(&self, from: usize, to: usize) -> f64 {
        self.counts[from][to]
    }

    /// NaN for a grade that had no rows.
    pub fn share(&self, from: usize, to: usize) -> f64 {
        self.counts[from][to] / self.totals[from]
    }

    /// The matrix weighted bandwidth above the diagonal or below it. NaN if no row moved that way.
    pub fn bandwidth(&self, upper: bool) -> f64 {
        let (grades, mut moved, mut most) = (self.totals.len(), Sum::default(), Sum::default());
        let total = sum(self.totals.iter().copied());
        let unit = unit_scale(total);
        for from in 0..grades {
            for to in if upper { from + 1..grades } else { 0..from } {
                let rows = self.counts[from][to] * unit;
                moved += from.abs_diff(to) as f64 * rows;
                most += from.max(grades - 1 - from) as f64 * rows;
            }
        }
        moved.value() / most.value()
    }

    /// How far the share of the cell one step nearer the diagonal is above this one's. None on the
    /// diagonal, and where the difference has no variance.
    pub fn z(&self, from: usize, to: usize) -> Option<f64> {
        let nearer = match to.cmp(&from) {
            Ordering::Less => to + 1,
            Ordering::Equal => return None,
            Ordering::Greater => to - 1,
        };
        let (p, q) = (self.share(from, to), self.share(from, nearer));
        let variance = p * (1.0 - p) + q * (1.0 - q) + 2.0 * p * q;
        (variance > 0.0).then(|| (q - p) / variance.sqrt() * self.totals[from].sqrt())
    }
}
