//! A rating scale: how loans spread over its grades and move between them, and the PDs it gives.

use arrow::array::ArrayRef;
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::DataType;
use foldhash::HashMap;

use crate::base::Result;
use crate::base::error::invalid;
use crate::base::special::normal_cdf;
use crate::stats::correlated::prudent_pd;
use crate::stats::grades::{Concentration, Migration, is_grade, not_a_grade};
use crate::stats::pd_shift::pd_shift;
use crate::udf::aggregate::{Aggregate, Batch, PairCounter, Plan, ScoreFunction};
use crate::udf::doc::{Doc, Topic};
use crate::udf::options::{Options, required};
use crate::udf::param::{Param, Role};
use crate::udf::scalar::{Call, Scalar};
use crate::udf::value::{FLOAT, Value, floats, list_of, record, struct_of};

const MOST_GRADES: usize = 1000;
/// A cell of a migration matrix, as sums and then as a result.
const CELL_BYTES: usize = 24 + 7 * size_of::<Value>();

const GRADES: (&str, &str) = (
    "grades=K",
    "Required: the scale runs from 1, the best, to K, at most 1000. Results depend on it, and not on the grades that occur.",
);

fn grades(options: &mut Options) -> Result<usize> {
    required(
        options.count("grades", 1..=MOST_GRADES)?,
        "grades",
        "the scale's length, as in 'grades=7'",
    )
}

/// The grades at the start, and those at the end with `grades + 1` for any above the scale.
fn moves(batch: &Batch, grades: usize) -> Result<[ScalarBuffer<f64>; 2]> {
    let (from, to) = (batch.numbers(0)?, batch.numbers(1)?);
    if let Some(&wrong) = from.iter().find(|&&grade| !is_grade(grade, grades)) {
        return not_a_grade("from_grade", wrong, grades);
    }
    let is_whole = |grade: f64| is_grade(grade, grades) || (grade >= 1.0 && grade.floor() == grade);
    if let Some(wrong) = to.iter().find(|&&grade| !is_whole(grade)) {
        invalid!(
            "to_grade must be a whole number from 1 up, with one above {grades} for a default or an exit, got {wrong}"
        );
    }
    Ok([from, to.iter().map(|grade| grade.min(grades as f64 + 1.0)).collect()])
}

pub static MIGRATION: Aggregate = Aggregate {
    name: "migration",
    params: &[Role::Score.named("from_grade"), Role::Score.named("to_grade")],
    returns: || {
        let grades = ["from", "to"].map(|name| (name, DataType::Int64));
        let cell = struct_of(grades.into_iter().chain(floats("rows share z p_value")));
        struct_of(floats("upper_mwb lower_mwb").chain([("cells", list_of(cell))]))
    },
    plan: |options, _| {
        let (grades, weighting) = (grades(options)?, options.weighting);
        let counter = PairCounter::new(move |batch| moves(batch, grades));
        Ok(Plan::new(counter, move |pairs, evaluation| {
            if pairs.total()? == 0.0 {
                return Ok(Value::Null);
            }
            let weights = evaluation.weights.read_as(weighting);
            weights.require_counts()?;
            evaluation.memory.claim(grades * grades * CELL_BYTES)?;
            let matrix = Migration::of(pairs, grades, weights.scale())?;
            let cells = (0..grades * grades).map(|cell| {
                let (from, to) = (cell / grades, cell % grades);
                let (rows, share, z) =
                    (matrix.rows(from, to), matrix.share(from, to), matrix.z(from, to));
                record![from as i64 + 1, to as i64 + 1, rows, share, z, z.map(normal_cdf)]
            });
            Ok(record![matrix.bandwidth(true), matrix.bandwidth(false), Value::list(cells)])
        }))
    },
    doc: Doc {
        topic: Topic::Validation,
        syntax: "migration(from_grade, to_grade [, weight], 'grades=K')",
        about: "The migration matrix, as K·K `cells` row by row, and its weighted bandwidths: how far downgrades \
            (`upper_mwb`) and upgrades (`lower_mwb`) went, as a share of the farthest move from their grades. A small \
            `p_value` says that a cell holds more than its neighbour nearer the diagonal. A `to_grade` above K is a \
            default or an exit, and counts only in its row's total. A NULL one skips the row, so write \
            `coalesce(to_grade, 99)` for loans that have left.",
        arguments: &[GRADES],
        example: "SELECT m['upper_mwb'] AS upper_mwb, m['lower_mwb'] AS lower_mwb, m['cells'][2]['share'] AS one_to_two\n\
            FROM (SELECT migration(1 + (850 - bureau) / 100, CASE WHEN bad THEN 7 ELSE ceil(6 * sqrt(pd)) END, 'grades=6') AS m FROM loans)",
    },
};

pub static CONCENTRATION: Aggregate = Aggregate {
    name: "concentration",
    params: &[Role::Score.named("grade")],
    returns: || struct_of(floats("cv herfindahl p_value")),
    plan: |options, _| {
        let (grades, initial) = (grades(options)?, options.non_negative("initial_cv")?);
        let function = ScoreFunction::new(options, move |scores| {
            let found = Concentration::of(scores.view, grades)?;
            Ok(record![found.cv, found.herfindahl, initial.map(|initial| found.p_value(initial))])
        })?;
        Ok(function.even_of_one_class().into())
    },
    doc: Doc {
        topic: Topic::Validation,
        syntax: "concentration(grade [, weight], 'grades=K')\nconcentration(state, 'grades=K')",
        about: "How unevenly the loans, or with a weight their exposures, fill the grades. `cv` is the coefficient of \
            variation of the grades' shares R. `herfindahl` is the ECB's index, 1 + ln(ΣR²) / ln K, and not ΣR²: 0 if \
            the grades are equally full, and 1 if one holds all.",
        arguments: &[
            GRADES,
            (
                "initial_cv=0.6",
                "The CV at development. A small `p_value` says that it has risen. The test ignores the sample's size, so it seldom rejects.",
            ),
        ],
        example: "SELECT c['cv'] AS cv, c['herfindahl'] AS herfindahl, c['p_value'] AS p_value\n\
            FROM (SELECT concentration(1 + (850 - bureau) / 100, 'grades=6, initial_cv=1') AS c FROM loans)",
    },
};

pub static PD_SHIFT: Aggregate = Aggregate {
    name: "pd_shift",
    params: &[Role::Score.named("pd")],
    returns: || FLOAT,
    plan: |options, _| {
        let mean =
            options.number("mean", "a number above 0 and below 1", |it| it > 0.0 && it < 1.0)?;
        let mean = required(mean, "mean", "the wanted mean PD, as in 'mean=0.03'")?;
        let function =
            ScoreFunction::new(options, move |scores| Ok(pd_shift(scores.view, mean)?.into()))?;
        Ok(function.even_of_one_class().into())
    },
    doc: Doc {
        topic: Topic::Validation,
        syntax: "pd_shift(pd [, weight], 'mean=0.03')\npd_shift(state, 'mean=0.03')",
        about: "The constant to add to every ln(pd / (1 − pd)) so that the mean PD is a central tendency. The new PD is \
            `pd / (pd + (1 - pd) * exp(-shift))`. PDs of 0 and 1 stay, and the result is NULL if they put the mean out \
            of reach.",
        arguments: &[("mean=0.03", "Required: the wanted mean PD.")],
        example: "SELECT shift, avg(pd / (pd + (1 - pd) * exp(-shift))) AS mean_pd\n\
            FROM loans CROSS JOIN (SELECT pd_shift(pd, 'mean=0.03') AS shift FROM loans) GROUP BY shift",
    },
};

/// NaN if an argument is, or without loans.
fn checked_prudent_pd(arguments: [f64; 4]) -> Result<f64> {
    let [loans, defaults, confidence, correlation] = arguments;
    if arguments.iter().any(|argument| argument.is_nan()) {
        return Ok(f64::NAN);
    } else if loans < 0.0 || loans.is_infinite() {
        invalid!("loans must be finite and not negative, got {loans}");
    } else if !(0.0..=loans).contains(&defaults) {
        invalid!("defaults must lie between 0 and the {loans} loans, got {defaults}");
    } else if confidence <= 0.0 || confidence >= 1.0 {
        invalid!("confidence must lie above 0 and below 1, as 0.9 does, got {confidence}");
    } else if !(0.0..1.0).contains(&correlation) {
        invalid!("correlation must lie in [0, 1), got {correlation}");
    }
    Ok(if loans == 0.0 { f64::NAN } else { prudent_pd(loans, defaults, confidence, correlation) })
}

fn prudent_pds(call: &Call) -> Result<ArrayRef> {
    let columns: Vec<_> =
        (0..call.arrays.len()).map(|index| call.numbers(index)).collect::<Result<_>>()?;
    // Each takes a search, and a grade's counts may be joined to every one of its loans.
    let mut known = HashMap::default();
    call.floats(|row| {
        let arguments = [0, 1, 2, 3].map(|index| columns.get(index).map_or(0.0, |it| it.get(row)));
        let bits = arguments.map(f64::to_bits);
        match known.get(&bits) {
            Some(&pd) => Ok(pd),
            None => Ok(*known.entry(bits).or_insert(checked_prudent_pd(arguments)?)),
        }
    })
}

const LOANS: Param = Role::Score.named("loans");
const DEFAULTS: Param = Role::Score.named("defaults");
const CONFIDENCE: Param = Role::Score.named("confidence");

pub static PRUDENT_PD: Scalar = Scalar {
    name: "prudent_pd",
    forms: &[
        &[LOANS, DEFAULTS, CONFIDENCE],
        &[LOANS, DEFAULTS, CONFIDENCE, Role::Score.named("correlation")],
    ],
    returns: || FLOAT,
    run: prudent_pds,
    doc: Doc {
        topic: Topic::Validation,
        syntax: "prudent_pd(loans, defaults, confidence [, correlation])",
        about: "Pluto and Tasche's upper bound for a portfolio with few defaults: the PD at which at most `defaults` \
            have the chance 1 − `confidence`. For a grade, count its loans and defaults together with those of all \
            worse grades. It is 1 if every loan defaulted, and NULL without loans.",
        arguments: &[(
            "correlation",
            "The asset correlation, in [0, 1). Left out, defaults are independent.",
        )],
        example: "SELECT prudent_pd(800, 3, 0.9) AS independent, prudent_pd(800, 3, 0.9, 0.12) AS correlated",
    },
};
