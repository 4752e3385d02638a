//! Logistic regression and variance inflation.

use arrow::datatypes::DataType;

use crate::base::Result;
use crate::base::special::two_sided_normal_p;
use crate::state::outcomes::Outcomes;
use crate::state::table::Column;
use crate::stats::design::Design;
use crate::stats::{logit, vif};
use crate::udf::aggregate::{Aggregate, Plan, TableCollector};
use crate::udf::doc::{Doc, Topic};
use crate::udf::param::{BAD, Param, Role};
use crate::udf::value::{FLOAT, TEXT, Value, list_of, record, struct_of};

const FEATURES: Param = Role::Numbers.named("features");

fn design<'a>(features: &'a [Column], weights: &'a [f64]) -> Design<'a, f64> {
    Design::new(features.iter().map(|column| &column.values[..]).collect(), weights)
}

fn fit(features: &[Column], outcomes: Outcomes, ridge: f64) -> Result<Value> {
    let ridges = vec![ridge; features.len()];
    Ok(match logit::fit(&design(features, outcomes.weight), outcomes.bad, &ridges)? {
        Ok(fit) => {
            let p_value =
                |(coefficient, error): (&f64, &f64)| two_sided_normal_p(coefficient / error);
            let p_values: Vec<f64> =
                fit.coefficients.iter().zip(&fit.std_errors).map(p_value).collect();
            record![
                fit.coefficients,
                fit.std_errors,
                p_values,
                fit.log_likelihood,
                true,
                Value::Null
            ]
        }
        Err(failure) => {
            record![Value::Null, Value::Null, Value::Null, Value::Null, false, failure.to_string()]
        }
    })
}

pub static LOGIT_FIT: Aggregate = Aggregate {
    name: "logit_fit",
    params: &[FEATURES, BAD],
    returns: || {
        let lists = ["coefficients", "std_errors", "p_values"].map(|name| (name, list_of(FLOAT)));
        struct_of(lists.into_iter().chain([
            ("log_likelihood", FLOAT),
            ("converged", DataType::Boolean),
            ("reason", TEXT),
        ]))
    },
    plan: |options, _| {
        let ridge = options.non_negative("ridge")?.unwrap_or(0.0);
        let weighting = options.weighting;
        Ok(Plan::new(TableCollector::default(), move |table, evaluation| {
            let weights = evaluation.weights.read_as(weighting);
            let fit = table.with_outcomes(weights, |features, outcomes| {
                weights.require_counts()?;
                fit(features, outcomes, ridge)
            });
            Ok(fit?.into())
        }))
    },
    doc: Doc {
        topic: Topic::Scorecards,
        syntax: "logit_fit([x1, x2, ...], bad [, weight] [, 'options'])",
        about: "Logistic regression of bad on up to 2000 features, intercept first, with two-sided Wald p-values. Rows \
            with a NULL or NaN feature are skipped. Under separation, a constant or collinear feature or no \
            convergence, `converged` is false, `reason` says which, and the numbers are NULL.",
        arguments: &[(
            "ridge=0",
            "Subtracts ridge·Σβ² / 2 over the standardised features from the log-likelihood. The errors then come from the penalised Hessian.",
        )],
        example: "SELECT unnest(f['coefficients']) AS coefficient, unnest(f['std_errors']) AS std_error\nFROM (SELECT logit_fit([bureau, utilisation], bad) AS f FROM loans)",
    },
};

pub static VIF: Aggregate = Aggregate {
    name: "vif",
    params: &[FEATURES],
    returns: || list_of(FLOAT),
    plan: |_, _| {
        Ok(Plan::new(TableCollector::default(), |table, _| {
            let correlations = table
                .split_weights()
                .map(|(features, weights)| design(features, weights).correlations());
            Ok(correlations
                .transpose()?
                .map(|correlations| vif::inflation_factors(&correlations))
                .into())
        }))
    },
    doc: Doc {
        topic: Topic::Scorecards,
        syntax: "vif([x1, x2, ...] [, weight])",
        about: "Each feature's variance inflation factor, 1 / (1 − R²) on the others and an intercept. It is infinite \
            for a collinear feature and NULL for a constant one.",
        arguments: &[],
        example: "SELECT unnest(vif([bureau, utilisation, age])) AS vif FROM loans",
    },
};
