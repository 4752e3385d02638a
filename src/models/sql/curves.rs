//! The models that are curves. PostgreSQL, MySQL and SQL Server fail a whole query if one step
//! overflows, and PostgreSQL if one underflows, so each formula is kept away from where it would.

use super::input::Input;
use crate::base::Result;
use crate::base::error::invalid;
use crate::models::cuts::Cuts;
use crate::stats::phipsi::Transform;
use crate::stats::roc::Family;
use crate::stats::scale::Scale;
use crate::stats::{phipsi, roc, scale};

/// The exponential of a number between this and its negative is an ordinary double.
pub const LARGEST_EXPONENT: f64 = 700.0;
/// A smaller factor counts as 0, so that no product of a few underflows.
const NEGLIGIBLE: f64 = 1e-100;

/// Y is a broken line in the raw value, with a corner at each knot and two more at the fold.
pub fn straightened(input: &Input, model: &phipsi::Model) -> String {
    let knots = &model.map.values;
    let at = |value: f64| input.number(model.straighten(value));
    let between = |pair: &[f64]| {
        let (from, to) = (pair[0], pair[1]);
        if from == f64::NEG_INFINITY {
            let below = |knot| input.below(&input.value, knot, true);
            return input.choose(&[from], &[at(from), at(to)], &below);
        }
        if !(to - from).is_finite() {
            return at(from);
        }
        input.unless_at(from, to - from, model.straighten(from), segment(input, model, from, to))
    };
    let [first, last] = [knots.first(), knots.last()].map(|end| end.map(|&end| at(end)));
    let pieces: Vec<_> =
        first.into_iter().chain(knots.windows(2).map(between)).chain(last).collect();
    input.piece(knots, &pieces)
}

/// `curve`, or NULL at one of the `codes`.
pub fn unless_special(input: &Input, codes: &[f64], curve: String) -> Result<String> {
    if codes.is_empty() {
        return Ok(curve);
    }
    let equals = |&code: &f64| {
        let below = |or_equal| input.below(&input.value_beside(code), code, or_equal);
        format!("({} AND NOT ({}))", below(true), below(false))
    };
    let tests: Vec<_> = codes.iter().map(equals).collect();
    let usual = format!("CASE WHEN {} THEN 1e0 ELSE 0e0 END", tests.join(" OR "));
    let is_code = input.with_printed_reals(Cuts::of_codes(codes), |_| Ok(1.0), usual)?;
    Ok(format!("CASE WHEN {is_code} = 0e0 THEN {curve} END"))
}

/// Y between two neighbouring knots.
fn segment(input: &Input, model: &phipsi::Model, from: f64, to: f64) -> String {
    let share = format!("({} / {})", input.distance(from), input.number(to - from));
    let line = |start: f64, end: f64| {
        format!("({} + {share} * {})", input.number(start), input.number(end - start))
    };
    let (start, end) = (model.quantile(from), model.quantile(to));
    let corners = model.transform.corners();
    if !corners.iter().any(|&corner| (start < corner) != (end < corner)) {
        return line(model.straighten(from), model.straighten(to));
    }
    let (x, edge, middle) = (line(start, end), input.number(corners[0]), input.number(corners[1]));
    match model.transform {
        Transform::Phi(_) => {
            format!("CASE WHEN {x} < {edge} THEN 2e0 * ABS({x} - {middle}) ELSE {x} END")
        }
        _ => format!("CASE WHEN {x} > {edge} THEN 1e0 - 2e0 * ABS({x} - {middle}) ELSE {x} END"),
    }
}

/// A scaling model's log-odds, or its score on a scale.
pub fn scaled(input: &Input, model: &scale::Model, scale: Option<Scale>) -> String {
    let log_odds = log_odds(input, model);
    let points = scale.map_or(1.0, |scale| scale.points_per_log_odds());
    let result = match scale {
        None => log_odds,
        Some(Scale { base_score, base_odds, .. }) => format!(
            "({} + {} * ({log_odds} - {}))",
            input.number(base_score),
            input.number(points),
            input.number(base_odds.ln())
        ),
    };
    let tails = [(model.lower, model.slope_below, -1.0), (model.upper, model.slope_above, 1.0)];
    let overflows = tails.into_iter().filter_map(|(end, slope, side): (f64, f64, f64)| {
        let growth = (slope.abs() * points.max(1.0)).max(1.0);
        let limit = end + side * (f64::MAX / growth) * (1.0 - 1e-14);
        let overflow = input.dialect.overflow(slope * side < 0.0)?;
        let test = if side < 0.0 { '<' } else { '>' };
        (growth > 1.0 && limit.is_finite()).then(|| {
            format!(" WHEN {} {test} {} THEN {overflow}", input.value, input.number(limit))
        })
    });
    match overflows.collect::<String>() {
        cases if cases.is_empty() => result,
        cases => format!("CASE{cases} ELSE {result} END"),
    }
}

fn log_odds(input: &Input, model: &scale::Model) -> String {
    let z = format!("({} / {})", input.distance(model.centre), input.number(model.spread));
    let terms = model.coefficients.iter().rev().map(|&coefficient| input.number(coefficient));
    let inside = terms.reduce(|sum, term| format!("({term} + {z} * {sum})")).unwrap_or_default();
    let beyond = |end: f64, slope: f64| {
        let at_end = model.log_odds(end);
        if slope == 0.0 {
            return input.number(at_end);
        }
        let line = format!(
            "({} + {} * {})",
            input.number(at_end),
            input.number(slope),
            input.distance(end)
        );
        input.unless_at(end, 1.0 / slope, at_end, line)
    };
    let pieces = [
        beyond(model.lower, model.slope_below),
        input.unless_at(model.centre, model.spread, model.coefficients[0], inside),
        beyond(model.upper, model.slope_above),
    ];
    input.piece(&[model.lower, model.upper], &pieces)
}

pub fn tpr(input: &Input, model: &roc::Model) -> Result<String> {
    let (x, p) = (&input.value, &model.params);
    let exponent = (1.0 - p[0]) / (1.0 + p[0]);
    let curve = match model.family {
        Family::Power => power(input, exponent),
        Family::RightFractal => mirrored_power(input, 1.0 / exponent),
        Family::Bifractal => format!(
            "({} * {} + {} * {})",
            factor(input, p[1]),
            mirrored_power(input, 1.0 / exponent),
            factor(input, 1.0 - p[1]),
            power(input, exponent)
        ),
        Family::Bilogistic => falling_logistic(&format!(
            "({} * ({} - {}) - {})",
            factor(input, p[1]),
            input.dialect.ln(&format!("1e0 - {x}")),
            input.dialect.ln(x),
            input.number(p[0])
        )),
        family => invalid!(
            "a {} curve needs a distribution function that plain SQL lacks; fit 'bifractal' or 'bilogistic'",
            family.name()
        ),
    };
    Ok(format!("CASE WHEN {x} <= 0e0 THEN 0e0 WHEN {x} >= 1e0 THEN 1e0 ELSE {curve} END"))
}

fn factor(input: &Input, value: f64) -> String {
    input.number(if value < NEGLIGIBLE { 0.0 } else { value })
}

/// The column to a positive power, for values between 0 and 1.
fn power(input: &Input, exponent: f64) -> String {
    let base = &input.value;
    let power = format!("POWER({base}, {})", input.number(exponent));
    if exponent <= 1.0 / 2.0 {
        return power;
    }
    let least = (NEGLIGIBLE * NEGLIGIBLE).powf(1.0 / exponent).max(f64::MIN_POSITIVE);
    format!("CASE WHEN {base} < {} THEN 0e0 ELSE {power} END", input.number(least))
}

/// 1 − (1 − x)^`exponent`.
fn mirrored_power(input: &Input, exponent: f64) -> String {
    let x = &input.value;
    // From here on, the power is below e^−40 and leaves 1 as it is.
    let saturated = input.number(-(-40.0 / exponent).exp_m1());
    let power = if exponent < 1e5 {
        format!("POWER(1e0 - {x}, {})", input.number(exponent))
    } else {
        // Only a small x is left, whose digits 1 − x would lose. There ln(1 − x) is −2x / (2 − x).
        format!("EXP({} * {x} / (2e0 - {x}))", input.number(-2.0 * exponent))
    };
    format!("CASE WHEN {x} > {saturated} THEN 1e0 ELSE 1e0 - {power} END")
}

/// 1 / (1 + e^u), for any u.
pub fn falling_logistic(u: &str) -> String {
    let largest = format!("{LARGEST_EXPONENT}e0");
    format!(
        "CASE WHEN {u} > {largest} THEN 0e0 WHEN {u} < -{largest} THEN 1e0 \
         ELSE 1e0 / (1e0 + EXP({u})) END"
    )
}
