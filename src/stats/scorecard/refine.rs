//! Moving the weights from the likelihood's maximum towards the Gini's.

use nalgebra::DVector;

use crate::base::Result;
use crate::base::special::logistic;
use crate::state::outcomes::Outcomes;
use crate::state::tally::{Order, Tally};
use crate::stats::design::Design;
use crate::stats::{logit, rank};

const GRID: usize = 512;
const ROUNDS: usize = 30;

/// Coefficients (intercept first) whose Gini on these rows is no lower than the fit's, with
/// intercept and scale fitted again so that the log-odds stay calibrated.
///
/// Each round climbs a smoothed AUC, in the metric of the fit's covariance, and keeps a step only
/// if the exact Gini rises.
pub fn refine(design: &Design<f32>, outcomes: Outcomes, fit: &logit::Fit) -> Result<Vec<f64>> {
    let mut weights = fit.standardised.clone();
    let mut scores = predict(design, &weights)?;
    let mut best = gini(scores.iter().copied(), outcomes)?;
    for _ in 0..ROUNDS {
        let pulls = DVector::from_vec(pulls(&scores, outcomes));
        let mut gradient = DVector::zeros(weights.len());
        design
            .scan(|block, rows| block.tr_mul(&pulls.rows_range(rows)), |part| gradient += part)?;
        let direction = &fit.covariance * &gradient;
        // Scaled to one standard error of the likelihood's estimate.
        let direction = &direction / direction.dot(&gradient).sqrt();
        let change = predict(design, &direction)?;
        let mut taken = None;
        for step in
            [4.0, 1.0, 0.25].into_iter().filter(|_| direction.iter().all(|value| value.is_finite()))
        {
            let reached = gini(
                scores.iter().zip(&change).map(|(score, change)| score + step * change),
                outcomes,
            )?;
            if reached > best + 1e-6 {
                (best, taken) = (reached, Some(step));
            }
        }
        let Some(step) = taken else { break };
        weights += direction * step;
        scores.iter_mut().zip(&change).for_each(|(score, change)| *score += step * change);
    }

    let line =
        logit::fit(&(&Design::new(vec![&scores[..]], outcomes.weight), outcomes.bad), &[1e-6])?;
    let Some(line) = line.ok().filter(|line| line.coefficients[1] > 0.0) else {
        return Ok(fit.coefficients.clone());
    };
    weights *= line.coefficients[1];
    weights[0] += line.coefficients[0];
    Ok((design.standardisation.to_raw() * weights).data.into())
}

fn predict(design: &Design<f32>, weights: &DVector<f64>) -> Result<Vec<f64>> {
    let mut scores = Vec::with_capacity(design.weights.len());
    design.scan(|block, _| block * weights, |part| scores.extend(part.iter()))?;
    Ok(scores)
}

/// The Gini of log-odds of bad.
pub fn gini(log_odds: impl Iterator<Item = f64>, outcomes: Outcomes) -> Result<f64> {
    let tally = Tally::of(
        log_odds
            .enumerate()
            .map(|(row, score)| (score, outcomes.is_bad(row), outcomes.weight[row])),
    )?;
    rank::gini(&tally.view()?, Order::Falling)
}

/// The derivative of the smoothed AUC by each row's score, up to a constant: the density of
/// the other class around that score.
fn pulls(scores: &[f64], outcomes: Outcomes) -> Vec<f64> {
    let (low, high) =
        scores.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &score| {
            (low.min(score), high.max(score))
        });
    let cell = |score: f64| (((score - low) / (high - low) * GRID as f64) as usize).min(GRID - 1);
    let mut counts = [[0.0; GRID]; 2];
    for (row, &score) in scores.iter().enumerate() {
        counts[usize::from(outcomes.is_bad(row))][cell(score)] += outcomes.weight[row];
    }
    // The sigmoid's width is a hundredth of the scores' range.
    let kernel: Vec<f64> = (0..GRID)
        .map(|apart| logistic(apart as f64 * 100.0 / GRID as f64))
        .map(|p| p * (1.0 - p))
        .collect();
    let smooth = |counts: [f64; GRID]| -> Vec<f64> {
        let total: f64 = counts.iter().sum();
        (0..GRID)
            .map(|at| {
                (0..GRID).map(|other| counts[other] / total * kernel[at.abs_diff(other)]).sum()
            })
            .collect()
    };
    let ([near_goods, near_bads], totals) = (counts.map(smooth), outcomes.class_sums(|_| 1.0));
    let pull = |row: usize, at: usize| {
        if outcomes.is_bad(row) { near_goods[at] / totals[1] } else { -near_bads[at] / totals[0] }
    };
    scores
        .iter()
        .enumerate()
        .map(|(row, &score)| outcomes.weight[row] * pull(row, cell(score)))
        .collect()
}
