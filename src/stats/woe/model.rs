//! A fitted WOE model: which bin a value falls in, and that bin's weight of evidence.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::base::Result;
use crate::base::checks::{Checked, all_finite, ensure, extended, strictly_rising};
use crate::base::error::{invalid, quoted};
use crate::state::factor::{Datum, Values};

/// What a category, or a missing value, gets if the fitting data had none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unseen {
    Neutral,
    Null,
    Error,
}

/// The bins of a numeric factor: one more than there are edges, then one per special value.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ranges {
    #[serde(with = "extended")]
    pub edges: Vec<f64>,
    pub closed_right: bool,
    #[serde(with = "extended")]
    pub special: Vec<f64>,
}

impl Ranges {
    pub fn len(&self) -> usize {
        self.edges.len() + 1 + self.special.len()
    }

    /// The bin of a value that is not NaN. Fitting and applying both ask here.
    #[inline]
    pub fn bin(&self, value: f64) -> usize {
        match self.special.iter().position(|&special| special == value) {
            Some(index) => self.edges.len() + 1 + index,
            None if self.closed_right => self.edges.partition_point(|&edge| edge < value),
            None => self.edges.partition_point(|&edge| edge <= value),
        }
    }

    /// A bin's label and bounds.
    pub fn describe(&self, bin: usize) -> (String, (f64, f64)) {
        if let Some(index) = bin.checked_sub(self.edges.len() + 1) {
            let value = self.special[index];
            return (format!("special {}", short(value)), (value, value));
        }
        let lower = bin.checked_sub(1).map_or(f64::NEG_INFINITY, |below| self.edges[below]);
        let upper = self.edges.get(bin).copied().unwrap_or(f64::INFINITY);
        let (open, close) = if self.closed_right { ('(', ']') } else { ('[', ')') };
        (format!("{open}{}, {}{close}", short(lower), short(upper)), (lower, upper))
    }
}

/// A number's shortest exact spelling.
fn short(value: f64) -> String {
    if value == 0.0 || (1e-5..1e16).contains(&value.abs()) {
        format!("{value}")
    } else {
        format!("{value:e}")
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "input", rename_all = "snake_case")]
pub enum Bins {
    Number(Ranges),
    Text { categories: BTreeMap<String, usize> },
    Boolean { categories: BTreeMap<String, usize> },
}

impl Bins {
    /// Whether these are `count` bins, each of which a model gives its `what`.
    pub fn check(&self, count: usize, what: &str) -> Checked {
        match self {
            Self::Number(ranges) => {
                ensure(strictly_rising(&ranges.edges), "edges must rise")?;
                ensure(ranges.len() == count, &format!("each bin must have one {what}"))
            }
            Self::Text { categories } | Self::Boolean { categories } => ensure(
                categories.values().all(|&bin| bin < count),
                &format!("each category must have a {what}"),
            ),
        }
    }

    pub fn values(&self) -> Values {
        match self {
            Self::Number(_) => Values::Numbers,
            Self::Text { .. } => Values::Text,
            Self::Boolean { .. } => Values::Booleans,
        }
    }

    /// The bin of a value. None if it is missing, unseen or of another type.
    #[inline]
    pub fn find(&self, datum: Datum) -> Option<usize> {
        match (datum, self) {
            (Datum::Number(value), Self::Number(ranges)) => Some(ranges.bin(value)),
            (Datum::Category(name), Self::Text { categories } | Self::Boolean { categories }) => {
                categories.get(name).copied()
            }
            _ => None,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Model {
    #[serde(flatten)]
    pub bins: Bins,
    pub woe: Vec<f64>,
    /// The WOE of missing values, if the fitting data had any.
    pub missing: Option<f64>,
    pub neutral: f64,
    pub unseen: Unseen,
}

impl Model {
    pub fn check(&self) -> Checked {
        ensure(
            all_finite(&self.woe) && self.missing.is_none_or(f64::is_finite),
            "each woe must be finite",
        )?;
        self.bins.check(self.woe.len(), "woe")
    }

    pub fn values(&self) -> Values {
        self.bins.values()
    }

    /// The WOE of a value of the fitted type. NaN stands for NULL.
    #[inline]
    pub fn apply(&self, datum: Datum) -> Result<f64> {
        let found = match (datum, &self.bins) {
            (Datum::Missing, _) => self.missing,
            (Datum::Number(value), Bins::Number(ranges)) => Some(self.woe[ranges.bin(value)]),
            (Datum::Category(name), Bins::Text { categories } | Bins::Boolean { categories }) => {
                categories.get(name).map(|&bin| self.woe[bin])
            }
            _ => invalid!("the model was fitted on {}, and got another type", self.values().name()),
        };
        match (found, self.unseen, datum) {
            (Some(woe), ..) => Ok(woe),
            (None, Unseen::Neutral, _) => Ok(self.neutral),
            (None, Unseen::Null, _) => Ok(f64::NAN),
            (None, Unseen::Error, Datum::Category(name)) => {
                invalid!(
                    "the category {} was not in the fitting data, and the model has unseen=error",
                    quoted(name)
                )
            }
            (None, Unseen::Error, _) => {
                invalid!("the fitting data had no missing value, and the model has unseen=error")
            }
        }
    }
}
