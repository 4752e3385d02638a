//! Weight of evidence.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;

use crate::base::Result;
use crate::base::checks::{all_finite, strictly_rising};
use crate::base::error::invalid;
use crate::models::Model;
use crate::state::factor::{Factor, Values};
use crate::state::weights::Weights;
use crate::stats::lorenz;
use crate::stats::woe::{self, Binning, Limits, Link, Settings, Smoothing, Trend, Unseen};
use crate::udf::aggregate::{Aggregate, FactorCollector, Plan};
use crate::udf::columns::narrow;
use crate::udf::doc::{Doc, Topic};
use crate::udf::options::Options;
use crate::udf::param::{FIT, Param, Role, factor_values};
use crate::udf::scalar::{Call, Scalar, models_of};
use crate::udf::spelling::Readings;
use crate::udf::value::{FLOAT, MODEL, TEXT, Value, floats, list_of, record, struct_of};

const FACTOR: Param = Role::Factor.named("factor");
const TARGET: Param = Role::Target.named("target");
const MOST_BINS: usize = 1000;

const OPTIONS: &[(&str, &str)] = &[
    (
        "link=logit|log|identity",
        "`logit` takes a 0/1 target: ln(share of bads / share of goods). `log` takes any target ≥ 0: ln(bin mean / overall mean). `identity` is that ratio itself.",
    ),
    ("sign=bad|good", "`good` reverses the sign, as in optbinning."),
    (
        "quantile|uniform|optimal",
        "How a numeric factor is cut; `quantile` if left out. `optimal` also merges categories.",
    ),
    ("bins=10", "For `quantile` and `uniform`, at most 1000."),
    ("breaks=1400;1800", "The edges themselves."),
    (
        "trend=auto|ascending|descending|peak|valley|none",
        "For `optimal`: how the target's mean may move. `auto` is the best of the four shapes.",
    ),
    (
        "min_share=, max_bins=",
        "For `optimal`: the least share of all rows in a bin, and the most bins (up to 100). Left out, the least bin is 5% of all rows, but at most a tenth of those with an ordinary value.",
    ),
    ("closed=left|right", "Bins are [a, b), or (a, b]."),
    ("special=-9;-8", "Values that each get their own bin."),
    (
        "smoothing=proportional|half",
        "A bin that lacks a class gets ½ of the rarer class and the other in the table's proportion, or ½ of each as in other tools.",
    ),
    (
        "unseen=neutral|null|error",
        "What `woe_apply` gives a category, or a missing value, that the fitting data lacked.",
    ),
];

fn limits(options: &mut Options) -> Result<Limits> {
    let trends = [
        ("auto", Trend::Auto),
        ("ascending", Trend::Ascending),
        ("descending", Trend::Descending),
        ("peak", Trend::Peak),
        ("valley", Trend::Valley),
        ("none", Trend::None),
    ];
    let usual = Limits::default();
    let share = |share| (0.0..=0.5).contains(&share);
    Ok(Limits {
        trend: options.choice("trend", &trends)?.unwrap_or(usual.trend),
        min_share: options.number("min_share", "a number from 0 to 0.5", share)?,
        max_bins: options.count("max_bins", 1..=100)?,
        ..usual
    })
}

pub fn breaks(options: &mut Options) -> Result<Option<Vec<f64>>> {
    let rising =
        |breaks: &[f64]| strictly_rising(breaks) && all_finite(breaks) && breaks.len() < MOST_BINS;
    options.numbers("breaks", "up to 999 rising numbers separated by ';'", rising)
}

/// The options that decide the bins.
pub fn binning(options: &mut Options, values: Values) -> Result<Settings> {
    let method = options.word(&["quantile", "uniform", "optimal"].map(|word| (word, word)))?;
    let breaks = breaks(options)?;
    let mut bins = || Result::<_>::Ok(options.count("bins", 1..=MOST_BINS)?.unwrap_or(10));
    let binning = match (method, breaks) {
        (Some(method), Some(_)) => {
            invalid!("the options '{method}' and 'breaks' exclude each other")
        }
        (_, Some(_)) if values != Values::Numbers => {
            invalid!("the option breaks is for a factor of numbers, got {}", values.name())
        }
        (None, Some(breaks)) => Binning::Breaks(breaks),
        (Some("optimal"), None) => Binning::Optimal(limits(options)?),
        (Some("uniform"), None) => Binning::Uniform(bins()?),
        (_, None) => Binning::Quantile(bins()?),
    };
    let closed_right =
        options.choice("closed", &[("left", false), ("right", true)])?.unwrap_or(false);
    let smoothings = [("proportional", Smoothing::Proportional), ("half", Smoothing::Half)];
    let smoothing = options.choice("smoothing", &smoothings)?.unwrap_or(Smoothing::Proportional);
    let mut settings = Settings { binning, closed_right, smoothing, ..Settings::default() };
    if values == Values::Numbers {
        let distinct = |all: &[f64]| {
            all.len() <= 100 && (0..all.len()).all(|index| !all[..index].contains(&all[index]))
        };
        settings.special_values = options
            .numbers("special", "up to 100 distinct numbers separated by ';'", distinct)?
            .unwrap_or_default();
    } else {
        settings.special_categories = options.names("special")?;
    }
    Ok(settings)
}

pub fn values_of(types: &[DataType]) -> Values {
    types.first().and_then(factor_values).unwrap_or(Values::Numbers)
}

fn settings(options: &mut Options, values: Values) -> Result<Settings> {
    let links = [("logit", Link::Logit), ("log", Link::Log), ("identity", Link::Identity)];
    let rules = [("neutral", Unseen::Neutral), ("null", Unseen::Null), ("error", Unseen::Error)];
    let link = options.choice("link", &links)?.unwrap_or(Link::Logit);
    let good_sign = options.choice("sign", &[("bad", false), ("good", true)])?.unwrap_or(false);
    if good_sign && link == Link::Identity {
        invalid!("sign=good needs link=logit or link=log: the ratio of link=identity has no sign");
    }
    let unseen = options.choice("unseen", &rules)?.unwrap_or(Unseen::Neutral);
    Ok(Settings { link, good_sign, unseen, ..binning(options, values)? })
}

/// A fit depends on counts only through its smoothing, so weights that look like shares are
/// refused only if their scale changes the information value.
pub fn fit(
    factor: &Factor,
    values: Values,
    settings: &Settings,
    weights: Weights,
) -> Result<Option<woe::Fit>> {
    let under = |weights| woe::fit(&factor.view(weights)?, values, settings);
    let Some(fit) = under(weights)? else { return Ok(None) };
    if weights.look_like_shares()
        && under(weights.as_sampling())?.is_some_and(|other| (other.iv() - fit.iv()).abs() > 1e-9)
    {
        weights.require_counts()?;
    }
    Ok(Some(fit))
}

fn fit_value(factor: &Factor, fit: woe::Fit, weights: Weights) -> Result<Value> {
    let evidence = fit.evidence;
    let best = if evidence.link == Link::Logit {
        Some(1.0)
    } else {
        lorenz::own_gini(&factor.targets, evidence.total.goods / weights.scale())?
    };
    let bins = fit.bins.iter().zip(fit.woes()).map(|(bin, woe)| {
        let (counts, (lower, upper)) = (bin.counts, bin.bounds.unzip());
        record![
            &*bin.label,
            lower,
            upper,
            evidence.link.rows(counts),
            counts.bads,
            evidence.mean(counts),
            woe,
            evidence.iv(counts)
        ]
    });
    let (iv, gini, bins) =
        (fit.iv(), best.map(|best| (fit.gini() / best).min(1.0)), Value::list(bins));
    Ok(record![iv, gini, bins, Value::model(&Model::Woe(fit.model))?])
}

fn plan(
    options: &mut Options,
    types: &[DataType],
    continuous: FactorCollector,
    read: fn(&Factor, woe::Fit, Weights) -> Result<Value>,
) -> Result<Plan> {
    let values = values_of(types);
    let settings =
        Settings { narrow: types.first().and_then(narrow), ..settings(options, values)? };
    let collector = if settings.link == Link::Logit { FactorCollector::Binary } else { continuous };
    let weighting = options.weighting;
    Ok(Plan::new(collector, move |factor, evaluation| {
        let weights = evaluation.weights.read_as(weighting);
        let fit = fit(factor, values, &settings, weights)?;
        fit.map_or(Ok(Value::Null), |fit| read(factor, fit, weights))
    }))
}

pub static WOE_FIT: Aggregate = Aggregate {
    name: "woe_fit",
    params: &[FACTOR, TARGET],
    returns: || {
        let bin = struct_of(
            [("label", TEXT)].into_iter().chain(floats("lower upper rows target_sum mean woe iv")),
        );
        struct_of(floats("iv gini").chain([("bins", list_of(bin)), ("model", MODEL)]))
    },
    plan: |options, types| plan(options, types, FactorCollector::ContinuousWithTargets, fit_value),
    doc: Doc {
        topic: Topic::Evidence,
        syntax: "woe_fit(factor, target [, weight] [, 'options'])",
        about: "Bins a factor and gives each bin's weight of evidence; positive means more of the target. Text and \
            booleans get a bin per category, at most 100,000, and missing values a bin of their own. `gini` is the \
            `lorenz_gini` of the bins in the order of their means. A Float32 meets an edge or a special value as the \
            number that it prints as.",
        arguments: OPTIONS,
        example: "SELECT b['label'] AS label, b['rows'] AS loans, b['mean'] AS bad_rate, b['woe'] AS woe\nFROM (SELECT unnest(woe_fit(income, bad, 'breaks=30000;60000')['bins']) AS b FROM loans)",
    },
};

pub static INFORMATION_VALUE: Aggregate = Aggregate {
    name: "information_value",
    params: &[FACTOR, TARGET],
    returns: || FLOAT,
    plan: |options, types| {
        plan(options, types, FactorCollector::Continuous, |_, fit, _| Ok(fit.iv().into()))
    },
    doc: Doc {
        topic: Topic::Evidence,
        syntax: "information_value(factor, target [, weight] [, 'options'])",
        about: "The `iv` of `woe_fit`, with the same options: Σ (share of bads − share of goods)·WOE, or for a \
            continuous target Σ (share of target − share of rows)·ln(ratio).",
        arguments: &[],
        example: "SELECT information_value(leverage, bad) AS deciles, information_value(leverage, bad, 'optimal') AS optimal\nFROM loans",
    },
};

fn apply(call: &Call) -> Result<ArrayRef> {
    let models = call.models(1)?;
    let models = models_of!(models, Woe, "woe_fit")?;
    let mut readings = Readings::default();
    for model in models.distinct.iter().flatten() {
        readings.prepare(&call.arrays[0], model.values(), "the model")?;
    }
    call.floats(|row| {
        let found = models.get(row).and_then(|model| Some((model, readings.get(model.values())?)));
        found.map_or(Ok(f64::NAN), |(&model, column)| {
            model.apply(column.datum(call.row_in(0, row), model))
        })
    })
}

pub static WOE_APPLY: Scalar = Scalar {
    name: "woe_apply",
    // The second form is for a factor that comes with its spelling.
    forms: &[&[FACTOR, FIT], &[Role::Fields.named("factor"), FIT]],
    returns: || FLOAT,
    run: apply,
    doc: Doc {
        topic: Topic::Evidence,
        syntax: "woe_apply(factor, fit)",
        about: "The WOE of the value's bin, as in the fit's table. NULL and NaN get that of the missing bin.",
        arguments: &[],
        example: "SELECT woe_apply('sme', woe_fit(segment, bad)) AS woe FROM loans",
    },
};
