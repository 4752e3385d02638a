//! Models as plain SQL expressions, for engines that cannot load the functions.

mod dialect;

pub use self::dialect::Dialect;
use self::dialect::number;
use super::error::invalid;
use super::factor::Values;
use super::model::Model;
use super::phipsi::Transform;
use super::roc::Family;
use super::scale::Scale;
use super::woe::{Bins, Unseen};
use super::{Result, phipsi, roc, scale, scorecard, woe};

pub struct Settings {
    pub dialect: Dialect,
    /// The input of a model that has one.
    pub column: String,
    /// Turns a scaling model's log-odds into a score.
    pub scale: Option<Scale>,
    /// A scorecard gives the PD in place of the score.
    pub pd: bool,
}

pub fn expression(model: &Model, settings: &Settings) -> Result<String> {
    if settings.scale.is_some() && !matches!(model, Model::Scale(_)) {
        invalid!(
            "base_score, base_odds and pdo are for a model from scale_fit, got one from {}",
            model.maker()
        );
    }
    if settings.pd && !matches!(model, Model::Scorecard(_)) {
        invalid!("output=pd is for a model from scorecard_fit, got one from {}", model.maker());
    }
    let input = Input::new(&settings.column, settings.dialect)?;
    match model {
        Model::Phipsi(model) if model.transform == Transform::Reject => {
            Ok(settings.dialect.as_double("NULL"))
        }
        Model::Phipsi(model) => Ok(input.if_present(Values::Numbers, &input.curve(model), "NULL")),
        Model::Woe(model) => {
            let unseen = match model.unseen {
                Unseen::Neutral => number(model.neutral),
                Unseen::Null => "NULL".to_owned(),
                Unseen::Error => invalid!(
                    "plain SQL cannot raise the error of unseen=error; fit with unseen=null"
                ),
            };
            let missing = model.missing.map_or(unseen.clone(), number);
            Ok(input.if_present(model.values(), &input.bins(model, &unseen)?, &missing))
        }
        Model::Scale(model) => {
            let log_odds = input.if_present(Values::Numbers, &input.log_odds(model), "NULL");
            Ok(settings.scale.map_or(log_odds.clone(), |scale| {
                let (base, slope, origin) =
                    (scale.base_score, scale.points_per_log_odds(), scale.base_odds.ln());
                format!(
                    "({} + {} * ({log_odds} - {}))",
                    number(base),
                    number(slope),
                    number(origin)
                )
            }))
        }
        Model::Roc(model) => Ok(input.if_present(Values::Numbers, &input.tpr(model)?, "NULL")),
        Model::Scorecard(model) => scorecard(model, settings),
    }
}

fn scorecard(model: &scorecard::Model, settings: &Settings) -> Result<String> {
    let points = model.factors.iter().map(|factor| {
        let input = Input::new(&factor.name, settings.dialect)?;
        let mut points = number(factor.base);
        if let Some(curve) = &factor.curve {
            points += &format!(" + {} * {}", number(curve.points), input.curve(&curve.model));
        }
        if let Some(bins) = &factor.bins {
            points += &format!(
                " + {} * {}",
                number(bins.points),
                input.bins(&bins.model, &number(bins.model.neutral))?
            );
        }
        Ok(input.if_present(factor.values(), &points, &number(factor.missing)))
    });
    // Bracketed in groups, as engines limit the depth of an expression.
    let groups: Vec<_> = points
        .collect::<Result<Vec<_>>>()?
        .chunks(32)
        .map(|group| format!("({})", group.join("\n + ")))
        .collect();
    let score = format!("({})", groups.join("\n + "));
    if !settings.pd {
        return Ok(score);
    }
    let (base, slope, odds) =
        (model.scale.base_score, model.scale.points_per_log_odds(), model.scale.base_odds);
    Ok(format!(
        "(1e0 / (1e0 + {} * EXP(({score} - {}) / {})))",
        number(odds),
        number(base),
        number(slope)
    ))
}

/// A column that a model reads.
struct Input {
    dialect: Dialect,
    name: String,
    /// The column as a double.
    value: String,
}

impl Input {
    fn new(column: &str, dialect: Dialect) -> Result<Self> {
        let name = dialect.name(column)?;
        Ok(Self { dialect, value: dialect.as_double(&name), name })
    }

    fn if_present(&self, values: Values, then: &str, otherwise: &str) -> String {
        let present = match values {
            // False for NULL, and for NaN whether an engine sorts it last or compares it with nothing.
            Values::Numbers => format!("1e0 / (1e0 + ABS({})) <= 1e0", self.value),
            Values::Text | Values::Booleans => format!("{} IS NOT NULL", self.name),
        };
        format!("CASE WHEN {present} THEN {then} ELSE {otherwise} END")
    }

    /// The test `value < edge`, or `<=`. SQL has no infinite literal, and some engines put
    /// −0 below 0.
    fn below(&self, edge: f64, or_equal: bool) -> String {
        let (value, largest) = (&self.value, "1.7976931348623157e308");
        match (edge, or_equal) {
            (f64::INFINITY, true) => "1 = 1".to_owned(),
            (f64::NEG_INFINITY, false) => "1 = 0".to_owned(),
            (f64::INFINITY, false) => format!("{value} <= {largest}"),
            (f64::NEG_INFINITY, true) => format!("{value} < -{largest}"),
            (0.0, false) => format!("({value} < 0e0 AND ABS({value}) > 0e0)"),
            (_, true) => format!("{value} <= {}", self.dialect.threshold(edge)),
            (_, false) => format!("{value} < {}", self.dialect.threshold(edge)),
        }
    }

    /// Picks one of the `edges.len() + 1` leaves by bisection.
    fn choose(&self, edges: &[f64], or_equal: bool, leaves: &[String]) -> String {
        let middle = edges.len() / 2;
        let Some(&edge) = edges.get(middle) else { return leaves[0].clone() };
        let low = self.choose(&edges[..middle], or_equal, &leaves[..=middle]);
        let high = self.choose(&edges[middle + 1..], or_equal, &leaves[middle + 1..]);
        format!("CASE WHEN {} THEN {low} ELSE {high} END", self.below(edge, or_equal))
    }

    /// Y is a broken line in the raw value, with a corner at each knot and two more at the fold.
    fn curve(&self, model: &phipsi::Model) -> String {
        let knots = &model.map.values;
        let at = |value: f64| number(model.straighten(value));
        let between = |pair: &[f64]| {
            let (from, to) = (pair[0], pair[1]);
            if from == f64::NEG_INFINITY {
                return self.choose(&[from], true, &[at(from), at(to)]);
            }
            if !(to - from).is_finite() {
                return at(from);
            }
            let share = format!(
                "(({} - {}) / {})",
                self.value,
                self.dialect.threshold(from),
                number(to - from)
            );
            let line = |start: f64, end: f64| {
                format!("({} + {share} * {})", number(start), number(end - start))
            };
            let (start, end) = (model.quantile(from), model.quantile(to));
            let corners = model.transform.corners();
            if !corners.iter().any(|&corner| (start < corner) != (end < corner)) {
                return line(model.straighten(from), model.straighten(to));
            }
            let (x, edge, middle) = (line(start, end), number(corners[0]), number(corners[1]));
            match model.transform {
                Transform::Phi(_) => {
                    format!("CASE WHEN {x} < {edge} THEN 2e0 * ABS({x} - {middle}) ELSE {x} END")
                }
                _ => format!(
                    "CASE WHEN {x} > {edge} THEN 1e0 - 2e0 * ABS({x} - {middle}) ELSE {x} END"
                ),
            }
        };
        let ends = [knots.first(), knots.last()].map(|end| end.map(|&end| at(end)));
        let [first, last] = ends;
        let leaves: Vec<_> =
            first.into_iter().chain(knots.windows(2).map(between)).chain(last).collect();
        self.choose(knots, false, &leaves)
    }

    fn bins(&self, model: &woe::Model, unseen: &str) -> Result<String> {
        let woes: Vec<_> = model.woe.iter().map(|&woe| number(woe)).collect();
        let mut cases = String::new();
        let mut when = |test: &str, woe: &str| cases += &format!(" WHEN {test} THEN {woe}");
        let (subject, otherwise) = match &model.bins {
            Bins::Number(ranges) => {
                for (&special, woe) in ranges.special.iter().zip(&woes[ranges.edges.len() + 1..]) {
                    when(
                        &format!(
                            "{} AND NOT ({})",
                            self.below(special, true),
                            self.below(special, false)
                        ),
                        woe,
                    );
                }
                (String::new(), self.choose(&ranges.edges, ranges.closed_right, &woes))
            }
            Bins::Text { categories } => {
                for (category, &bin) in categories {
                    when(&self.dialect.text(category)?, &woes[bin]);
                }
                (format!(" {}", self.name), unseen.to_owned())
            }
            Bins::Boolean { categories } => {
                for (category, &bin) in categories {
                    when(
                        &format!("{}{}", if category == "true" { "" } else { "NOT " }, self.name),
                        &woes[bin],
                    );
                }
                (String::new(), unseen.to_owned())
            }
        };
        Ok(if cases.is_empty() {
            otherwise
        } else {
            format!("CASE{subject}{cases} ELSE {otherwise} END")
        })
    }

    fn log_odds(&self, model: &scale::Model) -> String {
        let z = format!(
            "(({} - {}) / {})",
            self.value,
            self.dialect.threshold(model.centre),
            number(model.spread)
        );
        let terms = model.coefficients.iter().rev().map(|&coefficient| number(coefficient));
        let inside =
            terms.reduce(|sum, term| format!("({term} + {z} * {sum})")).unwrap_or_default();
        let beyond = |end: f64, slope: f64| match slope {
            0.0 => number(model.log_odds(end)),
            _ => format!(
                "({} + {} * ({} - {}))",
                number(model.log_odds(end)),
                number(slope),
                self.value,
                self.dialect.threshold(end)
            ),
        };
        let leaves = [
            beyond(model.lower, model.slope_below),
            inside,
            beyond(model.upper, model.slope_above),
        ];
        self.choose(&[model.lower, model.upper], false, &leaves)
    }

    fn tpr(&self, model: &roc::Model) -> Result<String> {
        let (x, p) = (&self.value, &model.params);
        let exponent = (1.0 - p[0]) / (1.0 + p[0]);
        let left = format!("POWER({x}, {})", number(exponent));
        let right = format!("(1e0 - POWER(1e0 - {x}, {}))", number(1.0 / exponent));
        let curve = match model.family {
            Family::Power => left,
            Family::RightFractal => right,
            Family::Bifractal => {
                format!("({} * {right} + {} * {left})", number(p[1]), number(1.0 - p[1]))
            }
            Family::Bilogistic => format!(
                "(1e0 / (1e0 + EXP({} * LN(1e0 / {x} - 1e0) - {})))",
                number(p[1]),
                number(p[0])
            ),
            family => invalid!(
                "a {} curve needs a distribution function that plain SQL lacks; fit 'bifractal' or 'bilogistic'",
                family.name()
            ),
        };
        Ok(format!("CASE WHEN {x} <= 0e0 THEN 0e0 WHEN {x} >= 1e0 THEN 1e0 ELSE {curve} END"))
    }
}
