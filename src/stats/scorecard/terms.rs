//! The regression columns of a prepared factor.

use super::knob;
use super::prepare::Prepared;
use crate::stats::factor::Datum;
use crate::stats::table::Column;
use crate::stats::{Result, Sum};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Curve,
    Bins,
    Missing,
}

impl Kind {
    /// The ridge penalty on the term's own scale: 1 / the variance of a plausible coefficient.
    pub fn ridge(self, alone: bool) -> f64 {
        match self {
            Self::Curve => knob("RC", 1.0),
            Self::Bins if alone => knob("RA", 4.0),
            Self::Bins => knob("RB", 16.0),
            Self::Missing => knob("RM", 1.0),
        }
    }
}

pub struct Term {
    pub kind: Kind,
    pub values: Vec<f32>,
    /// The value that missing rows were given: the mean of the others.
    pub when_missing: f64,
}

/// The terms that vary, the factor's main one first.
pub fn terms(factor: &Prepared, column: &Column, weights: &[f64]) -> Result<Vec<Term>> {
    let term = |kind: Kind, of: &dyn Fn(Datum) -> Result<f64>| -> Result<Term> {
        let (mut total, mut present) = (Sum::default(), Sum::default());
        let mut values = Vec::with_capacity(weights.len());
        for (row, &weight) in weights.iter().enumerate() {
            let value = match column.datum(row) {
                Datum::Missing => f64::NAN,
                datum => of(datum)?,
            };
            if !value.is_nan() {
                total += weight * value;
                present += weight;
            }
            values.push(value as f32);
        }
        let when_missing =
            if kind == Kind::Missing { 1.0 } else { total.value() / present.value() };
        values
            .iter_mut()
            .filter(|value| value.is_nan())
            .for_each(|value| *value = when_missing as f32);
        Ok(Term { kind, values, when_missing })
    };
    let mut terms = Vec::new();
    if let Some(curve) = &factor.curve {
        let of = |datum: Datum| {
            Ok(if let Datum::Number(value) = datum { curve.straighten(value) } else { f64::NAN })
        };
        terms.push(term(Kind::Curve, &of)?);
    }
    if let Some(bins) = &factor.bins {
        terms.push(term(Kind::Bins, &|datum| bins.apply(datum))?);
    }
    if factor.has_missing {
        terms.push(term(Kind::Missing, &|_| Ok(0.0))?);
    }
    terms.retain(|term| term.values.iter().any(|&value| value != term.values[0]));
    Ok(terms)
}
