//! Logistic regression by Newton's method.

use nalgebra::{DMatrix, DVector};

use super::design::{COLLINEAR, Design, Value, dependent_columns, weighted_products};
use crate::base::Result;
use crate::state::outcomes::Outcomes;

const MOST_STEPS: usize = 100;

pub struct Fit {
    /// For the log-odds of bad, intercept first.
    pub coefficients: Vec<f64>,
    pub std_errors: Vec<f64>,
    pub log_likelihood: f64,
    /// The coefficients of the standardised features, and their covariance.
    pub standardised: DVector<f64>,
    pub covariance: DMatrix<f64>,
}

/// Why there is no maximum to report.
#[derive(Debug)]
pub enum Failure {
    Constant(usize),
    Collinear(usize),
    Separation,
    NoConvergence,
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Constant(index) => write!(f, "feature {} is constant", index + 1),
            Self::Collinear(index) => {
                write!(f, "feature {} is collinear with the features before it", index + 1)
            }
            Self::Separation => f.write_str(
                "separation: the features tell some goods and bads apart perfectly; set ridge",
            ),
            Self::NoConvergence => write!(f, "no convergence in {MOST_STEPS} steps; set ridge"),
        }
    }
}

/// The log-likelihood with its gradient and its negated Hessian.
struct Point {
    log_likelihood: f64,
    gradient: DVector<f64>,
    information: DMatrix<f64>,
    /// Some row's fitted probability is 0 or 1 but for rounding.
    certain: bool,
}

fn evaluate<T: Value>(
    design: &Design<T>,
    bad: &[f64],
    coefficients: &DVector<f64>,
) -> Result<Point> {
    let size = coefficients.len();
    let (gradient, information) = (DVector::zeros(size), DMatrix::zeros(size, size));
    let mut total = Point { log_likelihood: 0.0, gradient, information, certain: false };
    design.scan(
        |block, rows| {
            let mut scores = &block * coefficients;
            let (mut log_likelihood, mut certain) = (0.0, false);
            let mut curvatures = Vec::with_capacity(rows.len());
            for (score, row) in scores.iter_mut().zip(rows) {
                let (weight, sign) = (design.weights[row], 2.0 * bad[row] - 1.0);
                let (margin, odds) = (sign * *score, (-score.abs()).exp());
                certain |= margin > 20.0;
                log_likelihood += weight * (margin.min(0.0) - odds.ln_1p());
                curvatures.push(weight * odds / (1.0 + odds).powi(2));
                *score = weight * sign * if margin > 0.0 { odds } else { 1.0 } / (1.0 + odds);
            }
            let gradient = block.tr_mul(&scores);
            Point {
                log_likelihood,
                gradient,
                information: weighted_products(block, &curvatures),
                certain,
            }
        },
        |part| {
            total.log_likelihood += part.log_likelihood;
            total.gradient += part.gradient;
            total.information += part.information;
            total.certain |= part.certain;
        },
    )?;
    Ok(total)
}

/// Maximises the log-likelihood less Σ ridge·β² / 2 over the standardised features, each with
/// its own ridge. The rows have both classes.
pub fn fit<T: Value>(
    design: &Design<T>,
    bad: &[f64],
    ridges: &[f64],
) -> Result<Result<Fit, Failure>> {
    if let Some(index) = design.spreads.iter().position(|&spread| spread == 0.0) {
        return Ok(Err(Failure::Constant(index)));
    }
    let penalty =
        DVector::from_iterator(ridges.len() + 1, [0.0].into_iter().chain(ridges.iter().copied()));
    let [goods, bads] = Outcomes { bad, weight: design.weights }.class_sums(|_| 1.0);
    let mut coefficients = DVector::zeros(penalty.len());
    coefficients[0] = (bads / goods).ln();
    let objective = |point: &Point, at: &DVector<f64>| {
        point.log_likelihood - at.dot(&penalty.component_mul(at)) / 2.0
    };
    let mut point = evaluate(design, bad, &coefficients)?;
    for steps in 0..MOST_STEPS {
        let information = &point.information + DMatrix::from_diagonal(&penalty);
        // At the start every row weighs the same, so a singular matrix is the features' fault.
        // Later it means that the rows which told them apart are fitted perfectly.
        if let Some(&index) = dependent_columns(&information, COLLINEAR).first() {
            return Ok(Err(if steps == 0 {
                Failure::Collinear(index.saturating_sub(1))
            } else {
                Failure::Separation
            }));
        }
        let Some(factors) = information.cholesky() else { break };
        let mut step = factors.solve(&(&point.gradient - penalty.component_mul(&coefficients)));
        if step
            .iter()
            .zip(&coefficients)
            .all(|(step, value)| step.abs() <= 1e-9 * (1.0 + value.abs()))
        {
            return Ok(Ok(finish(
                design,
                coefficients + step,
                factors.inverse(),
                point.log_likelihood,
            )));
        }
        let least = objective(&point, &coefficients) * (1.0 + 1e-12);
        for halvings in 0.. {
            let trial = &coefficients + &step;
            let reached = evaluate(design, bad, &trial)?;
            if objective(&reached, &trial) >= least || halvings == 40 {
                (coefficients, point) = (trial, reached);
                break;
            }
            step /= 2.0;
        }
    }
    Ok(Err(if point.certain { Failure::Separation } else { Failure::NoConvergence }))
}

fn finish<T: Value>(
    design: &Design<T>,
    standardised: DVector<f64>,
    covariance: DMatrix<f64>,
    log_likelihood: f64,
) -> Fit {
    let to_raw = design.to_raw();
    let variances = (&to_raw * &covariance * to_raw.transpose()).diagonal();
    let coefficients = (&to_raw * &standardised).data.into();
    Fit {
        coefficients,
        std_errors: variances.map(f64::sqrt).data.into(),
        log_likelihood,
        standardised,
        covariance,
    }
}
