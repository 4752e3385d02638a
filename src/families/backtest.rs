//! Testing estimates of a quantity, such as LGD, CCF or EAD, against what was realised.

use arrow::buffer::ScalarBuffer;
use arrow::datatypes::DataType;

use crate::base::narrow::respelt;
use crate::base::special::normal_cdf;
use crate::stats::backtest::MeanTest;
use crate::stats::somers::{Somers, somers};
use crate::stats::woe::FastRanges;
use crate::udf::aggregate::{Aggregate, DifferenceCollector, PairCounter, Plan};
use crate::udf::columns::narrow;
use crate::udf::doc::{Doc, Topic};
use crate::udf::param::{Param, Role};
use crate::udf::value::{Value, floats, record, struct_of};

const PARAMS: &[Param] = &[Role::Score.named("estimate"), Role::Outcome.named("realised")];

pub static BACKTEST: Aggregate = Aggregate {
    name: "backtest",
    params: PARAMS,
    returns: || struct_of(floats("difference t p_value two_sided_p")),
    plan: |options, _| {
        let weighting = options.weighting;
        Ok(Plan::new(DifferenceCollector, move |sums, evaluation| {
            let weights = evaluation.weights.read_as(weighting);
            weights.require_counts()?;
            let test = MeanTest::of(sums, weights.scale())?;
            Ok(test
                .map(|test| record![test.mean, test.t, test.upper_p(), test.two_sided_p()])
                .into())
        }))
    },
    doc: Doc {
        topic: Topic::Validation,
        syntax: "backtest(estimate, realised [, weight] [, 'options'])",
        about: "The paired t-test of an LGD, a CCF or an EAD. `difference` is the mean of `realised` less `estimate`. \
            `p_value` is the upper tail: a small one says that the estimates are too low. The test needs finite \
            differences that are not all the same, and is NULL otherwise.",
        arguments: &[],
        example: "SELECT b['difference'] AS difference, b['t'] AS t, b['p_value'] AS p_value\n\
            FROM (SELECT backtest(0.62 * ltv, lgd) AS b FROM loans)",
    },
};

/// The segments at `breaks`, for the exact values of a column of this type.
fn segments(breaks: &[f64], kind: Option<&DataType>) -> FastRanges {
    let narrow = kind.and_then(narrow);
    let edge = |edge: f64| narrow.map_or(edge, |narrow| narrow.exact_edge(edge));
    FastRanges::new(&respelt(breaks, narrow).into_iter().map(edge).collect::<Vec<_>>(), false, &[])
}

pub static SOMERS_D: Aggregate = Aggregate {
    name: "somers_d",
    params: PARAMS,
    returns: || struct_of(floats("d se gauc gauc_se p_value")),
    plan: |options, types| {
        let cuts = super::woe::breaks(options)?
            .map(|breaks| [0, 1].map(|index| segments(&breaks, types.get(index))));
        let initial =
            options.number("initial", "a gAUC from 0 to 1", |it| (0.0..=1.0).contains(&it))?;
        let counter = PairCounter::new(move |batch| {
            let values = [batch.numbers(0)?, batch.numbers(1)?];
            let Some(cuts) = &cuts else { return Ok(values) };
            let cut = |index: usize| cuts[index].bins(&values[index], |bin| f64::from(bin as u32));
            Ok([0, 1].map(cut).map(ScalarBuffer::from))
        });
        let weighting = options.weighting;
        Ok(Plan::new(counter, move |pairs, evaluation| {
            let weights = evaluation.weights.read_as(weighting);
            let Some(Somers { d, gauc_se }) = somers(pairs, weights.scale(), evaluation.memory)?
            else {
                return Ok(Value::Null);
            };
            weights.require_counts()?;
            let gauc = d.midpoint(1.0);
            let z = initial.filter(|_| gauc_se > 0.0).map(|initial| (initial - gauc) / gauc_se);
            Ok(record![d, 2.0 * gauc_se, gauc, gauc_se, z.map(|z| normal_cdf(-z))])
        }))
    },
    doc: Doc {
        topic: Topic::Validation,
        syntax: "somers_d(estimate, realised [, weight] [, 'options'])",
        about: "How well estimates rank what was realised: the concordant pairs less the discordant, over the pairs \
            whose estimates differ. `gauc`, the generalised AUC, is (`d` + 1) / 2. It leaves out ties on the estimate, \
            so on a 0/1 outcome it is not `auc`. NULL if either argument is constant.",
        arguments: &[
            (
                "breaks=0.05;0.1;0.2",
                "Cuts both into segments [a, b) first. The ECB's are at 0.05, 0.1 and every tenth up to 1.",
            ),
            ("initial=0.7", "The gAUC at development. A small `p_value` says that it has fallen."),
        ],
        example: "SELECT s['gauc'] AS gauc, s['gauc_se'] AS gauc_se, s['p_value'] AS p_value\n\
            FROM (SELECT somers_d(0.62 * ltv, lgd, 'breaks=0.05;0.1;0.2;0.3;0.4;0.5;0.6;0.7;0.8;0.9;1, initial=0.78') AS s FROM loans)",
    },
};
