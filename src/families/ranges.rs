//! The inner functions with which a cluster measures a score range by range.
//!
//! Each takes its settings as a [`Message`] in hexadecimal, and each aggregate returns one in bytes.

use arrow::datatypes::DataType;

use super::discrimination::GINI;
use crate::base::Result;
use crate::base::error::invalid;
use crate::state::score_survey::ScoreSurvey;
use crate::state::tally::View;
use crate::state::weights::WeightSums;
use crate::state::wire::{Reader, Writer, damaged};
use crate::stats::rank::ranges::{Curve, Message, Start, range_of};
use crate::udf::aggregate::{Aggregate, Plan, ScoreFunction, ScoreSurveyCollector, exact_state};
use crate::udf::columns::texts;
use crate::udf::options::Options;
use crate::udf::param::{BAD, Role, SCORE};
use crate::udf::scalar::Scalar;
use crate::udf::value::{FLOAT, Value};

/// What [`SURVEY`] found.
pub enum Surveyed {
    /// Few scores: the partial state of all rows.
    Exact(Vec<u8>),
    Sampled {
        weights: WeightSums,
        totals: (f64, f64),
        scores: Vec<f64>,
    },
}

impl Message for Surveyed {
    fn write(&self, out: &mut Writer) {
        out.byte(matches!(self, Self::Exact(_)).into());
        match self {
            Self::Exact(state) => out.bytes.extend(state),
            Self::Sampled { weights, totals, scores } => {
                weights.write(out);
                totals.write(out);
                scores.write(out);
            }
        }
    }

    fn read(input: &mut Reader) -> Result<Self> {
        Ok(match input.byte()? {
            0 => Self::Sampled {
                weights: WeightSums::read(input)?,
                totals: Message::read(input)?,
                scores: Message::read(input)?,
            },
            _ => Self::Exact(std::mem::take(&mut input.bytes).to_vec()),
        })
    }
}

fn encode(message: &impl Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    message.write(&mut Writer { bytes: &mut bytes, store: None });
    bytes
}

pub fn decode<M: Message>(bytes: &[u8]) -> Result<M> {
    M::read(&mut Reader { bytes, store: None })
}

pub fn to_hex(message: &impl Message) -> String {
    let digits = encode(message).into_iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])).collect()
}

fn from_hex<M: Message>(text: &str) -> Result<M> {
    let byte = |at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok();
    let bytes = (0..text.len()).step_by(2).map(byte).collect::<Option<Vec<_>>>();
    decode(&bytes.ok_or_else(|| damaged("it is not hexadecimal"))?)
}

fn setting<M: Message>(options: &mut Options, key: &str) -> Result<M> {
    from_hex(&options.name(key)?.unwrap_or_default())
}

/// Gives a range's goods and bads, with what `measure` makes of it once its weights are scaled.
fn of_range<M: Message>(
    options: &mut Options,
    measure: impl Fn(&View) -> Result<M> + Send + Sync + 'static,
) -> Result<Plan> {
    let scale: f64 = setting(options, "scale")?;
    if !(scale > 0.0 && scale.is_finite()) {
        invalid!("the weights cannot be scaled by {scale}");
    }
    let function = ScoreFunction::new(options, move |scores| {
        let view = scores.view;
        Ok(Value::Bytes(encode(&((view.goods, view.bads), measure(&view.scaled(scale))?))))
    })?;
    Ok(function.even_of_one_class().into())
}

pub static SURVEY: Aggregate = Aggregate {
    name: "gini__survey",
    params: &[SCORE, BAD],
    returns: || DataType::LargeBinary,
    plan: |options, types| {
        if !SCORE.accepts(&types[0]) {
            invalid!("it takes rows, not states");
        }
        let collector = ScoreSurveyCollector::new(options.count("most", 0..=1 << 24)?.unwrap_or(0));
        Ok(Plan::new(collector, |survey: &ScoreSurvey, evaluation| {
            Ok(Value::Bytes(encode(&match &survey.sample {
                None => Surveyed::Exact(exact_state(&survey.ranks, evaluation)?),
                Some(sample) => Surveyed::Sampled {
                    weights: evaluation.weights,
                    totals: (sample.totals[0].value(), sample.totals[1].value()),
                    scores: sample.scores(),
                },
            })))
        }))
    },
    doc: GINI.doc,
};

pub static OUTLINE: Aggregate = Aggregate {
    name: "gini__outline",
    plan: |options, _| {
        let curve: Curve = setting(options, "curve")?;
        of_range(options, move |range| curve.outline(range))
    },
    ..SURVEY
};

pub static WALK: Aggregate = Aggregate {
    name: "gini__walk",
    plan: |options, _| {
        let curve: Curve = setting(options, "curve")?;
        let starts: Vec<Start> = setting(options, "starts")?;
        if starts.len() != curve.cuts.len() + 1 {
            return Err(damaged("a range has no start"));
        }
        of_range(options, move |range| curve.part(range, &starts))
    },
    ..SURVEY
};

pub static RANGE: Scalar = Scalar {
    name: "gini__range",
    forms: &[&[SCORE, Role::Text.named("cuts")]],
    returns: || FLOAT,
    run: |call| {
        let cuts: Vec<f64> =
            from_hex(texts(&call.arrays[1])?.iter().flatten().next().unwrap_or(""))?;
        let scores = call.numbers(0)?;
        call.floats(|row| Ok(range_of(&cuts, scores.get(row)) as f64))
    },
    doc: GINI.doc,
};
