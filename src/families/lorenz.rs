//! Lorenz curves: ranking measures for a continuous target.

use super::discrimination::{POINTS, most_points};
use crate::base::Result;
use crate::state::factor::Factor;
use crate::state::tally::{Order, View};
use crate::stats::{curve, lorenz, rank};
use crate::udf::aggregate::{Aggregate, FactorCollector, Plan};
use crate::udf::doc::{Doc, Topic};
use crate::udf::param::{Param, Role};
use crate::udf::value::{FLOAT, Value, floats, list_of, record, struct_of};

const PARAMS: &[Param] = &[Role::Score.named("prediction"), Role::Target.named("target")];

/// The curve is a ROC curve with all rows for goods and the target for bads.
fn plan(
    collector: FactorCollector,
    read: impl Fn(&Factor, &View) -> Result<Value> + Send + Sync + 'static,
) -> Plan {
    Plan::new(collector, move |factor, _| {
        let view = factor.tally.view()?;
        if view.has_both_classes() { read(factor, &view) } else { Ok(Value::Null) }
    })
}

fn plan_gini(then: fn(f64) -> f64) -> Plan {
    plan(FactorCollector::ContinuousWithTargets, move |factor, view| {
        let (gini, best) = (lorenz::gini(view)?, lorenz::own_gini(&factor.targets, view.goods)?);
        Ok(best.map(|best| then((gini / best).clamp(-1.0, 1.0))).into())
    })
}

pub static LORENZ_GINI: Aggregate = Aggregate {
    name: "lorenz_gini",
    params: PARAMS,
    returns: || FLOAT,
    plan: |_, _| Ok(plan_gini(|gini| gini)),
    doc: Doc {
        topic: Topic::Evidence,
        syntax: "lorenz_gini(prediction, target [, weight])",
        about: "The Gini of the Lorenz curve divided by that of the target ranked by itself, so that 1 is perfect. A \
            higher prediction means more target, which must not be negative. On a 0/1 target it equals \
            `gini(prediction, target, 'higher=riskier')`. NULL for a constant target.",
        arguments: &[],
        example: "SELECT lorenz_gini(ltv, lgd) AS gini FROM loans",
    },
};

pub static LORENZ_AUC: Aggregate = Aggregate {
    name: "lorenz_auc",
    params: PARAMS,
    returns: || FLOAT,
    plan: |_, _| Ok(plan_gini(|gini| gini.midpoint(1.0))),
    doc: Doc {
        topic: Topic::Evidence,
        syntax: "lorenz_auc(prediction, target [, weight])",
        about: "(1 + `lorenz_gini`) / 2.",
        arguments: &[],
        example: "SELECT lorenz_auc(ltv, lgd) AS auc FROM loans",
    },
};

pub static LORENZ_KS: Aggregate = Aggregate {
    name: "lorenz_ks",
    params: PARAMS,
    returns: || FLOAT,
    plan: |_, _| {
        Ok(plan(FactorCollector::Continuous, |_, view| {
            Ok(rank::measures(view, Order::Rising, None)?.ks.into())
        }))
    },
    doc: Doc {
        topic: Topic::Evidence,
        syntax: "lorenz_ks(prediction, target [, weight])",
        about: "The largest gap between the Lorenz curve and the diagonal. NULL if the target is always 0.",
        arguments: &[],
        example: "SELECT lorenz_ks(ltv, lgd) AS ks FROM loans",
    },
};

pub static LORENZ_CURVE: Aggregate = Aggregate {
    name: "lorenz_curve",
    params: PARAMS,
    returns: || list_of(struct_of(floats("population target_share"))),
    plan: |options, _| {
        let most = most_points(options)?;
        Ok(plan(FactorCollector::Continuous, move |_, view| {
            Ok(Value::list(
                curve::vertices(view, Order::Rising, most)?
                    .iter()
                    .map(|at| record![at.fpr, at.tpr]),
            ))
        }))
    },
    doc: Doc {
        topic: Topic::Evidence,
        syntax: "lorenz_curve(prediction, target [, weight] [, 'options'])",
        about: "The shares of rows and of the target at or below each prediction. The curve starts at the origin, \
            which is not listed, and ends at (1, 1).",
        arguments: &[POINTS],
        example: "SELECT p['population'] AS population, p['target_share'] AS target_share\nFROM (SELECT unnest(lorenz_curve(ltv, lgd, 'points=4')) AS p FROM loans)",
    },
};
