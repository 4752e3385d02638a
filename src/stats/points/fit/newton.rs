//! Proximal Newton steps. The gradient is always exact, so the Hessian may be stale or sampled.

use super::passes::{Levels, Slope};
use super::penalty::{self, Strength, Term};
use super::quadratic::Quadratic;
use super::{Layout, Part};
use crate::base::Result;
use crate::state::tally::Level;

const MOST_STEPS: usize = 40;
/// A fit ends when a step promises less than this in log-likelihood,
const TOLERANCE: f64 = 0.02;
/// or than this share of it.
const RELATIVE_TOLERANCE: f64 = 2e-6;
/// A step never moves a level by more, since the curvature changes as it goes.
const LONGEST_MOVE: f64 = 3.0;

#[derive(Clone, Debug)]
pub struct Solution {
    pub intercept: f64,
    /// The parameters, by slot.
    pub steps: Vec<f64>,
}

pub struct Problem<'a> {
    pub layout: &'a Layout<'a>,
    pub terms: Vec<Term>,
}

/// How a step went.
#[derive(PartialEq)]
pub enum Progress {
    Converged,
    AsPromised,
    /// The Hessian was a poor guide.
    Poor,
}

impl<'a> Problem<'a> {
    /// For rows with these counts.
    pub fn new(
        layout: &'a Layout,
        counts: &[Level],
        strength: Strength,
        left_out: &[bool],
    ) -> Self {
        let of_part = |(part, &out)| {
            if out { penalty::zeros(part) } else { penalty::terms(layout, part, counts, strength) }
        };
        Self { layout, terms: layout.parts.iter().zip(left_out).flat_map(of_part).collect() }
    }

    /// Leaves only the steps that `levels` has, and moves the solution to those.
    pub fn restrict(&mut self, solution: &mut Solution, levels: &[f64]) {
        let mut steps = levels.to_vec();
        for slots in self.layout.parts.iter().map(Part::ordinary) {
            slots.clone().skip(1).for_each(|slot| steps[slot] -= levels[slot - 1]);
            steps[slots.start] = 0.0;
        }
        for ((term, &was), &step) in self.terms.iter_mut().zip(&solution.steps).zip(&steps) {
            // A step that stands for several small ones is held back no more than they were.
            term.ridge *= (was / step).clamp(0.1, 1.0);
            *term = if step == 0.0 { Term::ZERO } else { *term };
        }
        solution.steps = steps;
    }

    /// Brings a start within the signs.
    pub fn admit(&self, solution: &mut Solution) {
        solution
            .steps
            .iter_mut()
            .zip(&self.terms)
            .for_each(|(step, term)| *step = term.admitted(*step));
    }

    pub fn levels(&self, solution: &Solution) -> Levels {
        Levels { intercept: solution.intercept, values: self.layout.expand(&solution.steps) }
    }

    fn step_costs(&self, steps: &[f64]) -> f64 {
        self.terms.iter().zip(steps).map(|(term, &step)| term.cost(step)).sum()
    }

    fn objective(&self, solution: &Solution, slope: &Slope) -> f64 {
        let levels = self.layout.expand(&solution.steps).into_iter().zip(&self.layout.level_ridges);
        let of_levels: f64 = levels.map(|(level, ridge)| ridge * level * level / 2.0).sum();
        slope.loss + of_levels + self.step_costs(&solution.steps)
    }

    /// One step with `share` of the Hessian, halved until it gains.
    pub fn step(
        &self,
        (solution, slope): (&mut Solution, &mut Slope),
        (hessian, share): (&Quadratic, f64),
        evaluate: impl Fn(&Levels) -> Result<Slope>,
    ) -> Result<Progress> {
        let (layout, tolerance) = (self.layout, TOLERANCE.max(RELATIVE_TOLERANCE * slope.loss));
        let surplus: f64 = slope.residuals[layout.parts[0].slots()].iter().sum();
        let levels = layout.expand(&solution.steps).into_iter().zip(&layout.level_ridges);
        let mut pull: Vec<f64> = levels
            .zip(&slope.residuals)
            .map(|((level, ridge), residual)| residual - ridge * level)
            .collect();
        layout.contract(&mut pull);
        pull.iter_mut().zip(&hessian.means).for_each(|(pull, mean)| *pull -= mean * surplus);

        let mut target = solution.steps.clone();
        hessian.descend(&self.terms, &mut target, pull.clone(), share, tolerance / 20.0);
        let change: Vec<f64> =
            target.iter().zip(&solution.steps).map(|(to, from)| to - from).collect();
        let along = |values: &[f64]| values.iter().zip(&change).map(|(a, b)| a * b).sum::<f64>();
        let lift = surplus / (share * hessian.total);
        let promise = (along(&pull) + surplus * lift + self.step_costs(&solution.steps)
            - self.step_costs(&target))
            / 2.0;
        let longest = layout
            .expand(&change)
            .into_iter()
            .fold(lift.abs(), |most, level| most.max(level.abs()));
        let moved = |length: f64| Solution {
            intercept: solution.intercept + length * (lift - along(&hessian.means)),
            steps: if length == 1.0 {
                target.clone()
            } else {
                solution
                    .steps
                    .iter()
                    .zip(&change)
                    .map(|(step, change)| step + length * change)
                    .collect()
            },
        };
        if promise < tolerance && longest < 1.0 {
            *solution = moved(1.0);
            return Ok(Progress::Converged);
        }
        let before = self.objective(solution, slope);
        for halvings in 0..12 {
            let trial = moved((LONGEST_MOVE / longest).min(1.0) / f64::from(1 << halvings));
            let reached = evaluate(&self.levels(&trial))?;
            let gain = before - self.objective(&trial, &reached);
            if gain > 0.0 {
                (*solution, *slope) = (trial, reached);
                let as_promised = halvings == 0 && (0.5..1.3).contains(&(gain / promise));
                return Ok(if as_promised { Progress::AsPromised } else { Progress::Poor });
            }
        }
        Ok(Progress::Converged)
    }

    /// Moves `solution` to the minimum. `curve` gives the Hessian, at the start and after a poor
    /// step. Returns the last slope and Hessian.
    pub fn minimise(
        &self,
        solution: &mut Solution,
        evaluate: impl Fn(&Levels) -> Result<Slope>,
        curve: impl Fn(&Levels, &Slope) -> Result<Quadratic>,
    ) -> Result<(Slope, Quadratic)> {
        self.admit(solution);
        let mut slope = evaluate(&self.levels(solution))?;
        let mut hessian = curve(&self.levels(solution), &slope)?;
        for _ in 0..MOST_STEPS {
            match self.step((solution, &mut slope), (&hessian, 1.0), &evaluate)? {
                Progress::Converged => break,
                Progress::AsPromised => {}
                Progress::Poor => {
                    drop(hessian);
                    hessian = curve(&self.levels(solution), &slope)?;
                }
            }
        }
        Ok((slope, hessian))
    }
}
