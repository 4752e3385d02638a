//! What a reviewer asks of each factor of a card, measured on any rows.

mod features;
mod regression;
mod rows;
mod tallies;

use nalgebra::DMatrix;

use self::features::Features;
use self::regression::Regression;
pub use self::rows::{Outline, Row, ScoredRows};
use self::tallies::Tallies;
use super::design::{COLLINEAR, Standardisation, dependent_columns};
use super::logit::Failure;
use super::target::Target;
use super::{lorenz, rank, vif, woe};
use crate::base::memory::MemoryBudget;
use crate::base::{Result, Sum, sum};
use crate::state::factor::Values;
use crate::state::tally::{ClassCounts, Order, Tally};
use crate::state::weights::Weights;

/// A figure that the rows do not define is NaN.
pub struct FactorReview {
    pub iv: f64,
    pub gini: f64,
    pub gini_without: f64,
    pub vif: f64,
    /// With each factor's points, its own included.
    pub correlations: Vec<f64>,
    /// The change in the linear predictor for each point, and its standard error.
    pub slope: [f64; 2],
}

pub struct Review {
    pub factors: Vec<FactorReview>,
    /// Why there is no regression, if there is none.
    pub failure: Option<Failure>,
}

impl ScoredRows<'_> {
    /// None without both classes, or if a continuous target is constant.
    pub fn review(&self, memory: &dyn MemoryBudget) -> Result<Option<Review>> {
        let (tallies, count) = (tallies::tallies(self, memory)?, self.factors());
        let Some(all) = tallies.first().map(|own| own.others.view()).transpose()? else {
            return Ok(None);
        };
        if !all.has_both_classes()
            || !(self.outline.target.is_binary() || self.target_gini.is_some())
        {
            return Ok(None);
        }
        let (weight, total) = (self.rows_of(all.goods, all.bads), self.counts(all.goods, all.bads));
        let moments = tallies
            .iter()
            .map(|own| self.moments(&own.points.tally, weight))
            .collect::<Result<Vec<_>>>()?;
        let regression = |factors: &[usize]| {
            let (means, spreads) = factors.iter().flat_map(|&factor| moments[factor]).unzip();
            let features = Features::new(*self, factors, Standardisation { means, spreads });
            Regression { rows: *self, features, totals: [total.goods, total.bads], every: 1 }
        };
        // A factor that is constant on these rows has a row and a column of zeros.
        let mut varying: Vec<usize> =
            (0..count).filter(|&factor| moments[factor].is_some()).collect();
        let (known, place) =
            (regression(&varying).correlations()?, |factor| varying.binary_search(&factor).ok());
        let between = |a: usize, b: usize| place(a).zip(place(b)).map(|cell| known[cell]);
        let correlations = DMatrix::from_fn(count, count, |a, b| between(a, b).unwrap_or(0.0));
        let mut factors = Vec::new();
        for ((factor, own), vif) in
            tallies.iter().enumerate().zip(vif::inflation_factors(&correlations))
        {
            factors.push(FactorReview {
                iv: self.information_value(own)?,
                gini: self.gini(&own.points.tally)?,
                gini_without: self.gini(&own.others)?,
                vif,
                correlations: (0..count)
                    .map(|other| between(factor, other).unwrap_or(f64::NAN))
                    .collect(),
                slope: [f64::NAN; 2],
            });
        }
        // Points that follow from the others' have no coefficient either.
        let dependent = dependent_columns(&correlations, COLLINEAR);
        varying.retain(|factor| !dependent.contains(factor));
        let slopes = regression(&varying).slopes(weight)?;
        for (&factor, &slope) in varying.iter().zip(slopes.iter().flatten()) {
            factors[factor].slope = slope;
        }
        Ok(Some(Review { factors, failure: slopes.err() }))
    }

    /// The rows that a tally's goods and bads stand for.
    fn rows_of(&self, goods: f64, bads: f64) -> f64 {
        if self.outline.target.is_binary() { goods + bads } else { goods }
    }

    /// A tally's goods and bads, as the target's link counts them.
    fn counts(&self, goods: f64, bads: f64) -> ClassCounts {
        match self.outline.target {
            Target::Binary => ClassCounts { score: f64::NAN, goods, bads },
            continuous => continuous.counts(goods, bads),
        }
    }

    /// The mean and the standard deviation of tallied points. None if they are all the same.
    fn moments(&self, points: &Tally, weight: f64) -> Result<Option<(f64, f64)>> {
        let (view, mut levels) = (points.view()?, 0u64);
        let mut mean_of = |term: &dyn Fn(f64) -> f64| {
            let mut mean = Sum::default();
            view.levels(Order::Rising, |level| {
                levels += 1;
                mean += self.rows_of(level.goods, level.bads) / weight * term(level.score);
            })?;
            Result::<_>::Ok(mean.value())
        };
        let mean = mean_of(&|points| points)?;
        let variance = mean_of(&|points| (points - mean).powi(2))?;
        // Each of the two walks has counted the levels.
        Ok((levels > 2 && variance > 0.0).then(|| (mean, variance.sqrt())))
    }

    /// The Gini of tallied points, of which more are safer.
    fn gini(&self, points: &Tally) -> Result<f64> {
        if self.outline.target.is_binary() {
            return rank::gini(&points.view()?, Order::Rising);
        }
        Ok(0.0 - lorenz::gini(&points.view()?)? / self.target_gini.unwrap_or(f64::NAN))
    }

    /// Over the card's bins, or else over the deciles of the points.
    fn information_value(&self, own: &Tallies) -> Result<f64> {
        if own.bins.is_empty() {
            let deciles = woe::fit(
                &own.points.view(Weights::default())?,
                Values::Numbers,
                &woe::Settings::default(),
            )?;
            return Ok(deciles.map_or(f64::NAN, |fit| fit.iv()));
        }
        let counts = |[goods, bads]: &[Sum; 2]| {
            self.counts(goods.value(), bads.value()).times(self.weights.evidence())
        };
        let bins: Vec<_> = own.bins.iter().map(counts).filter(|bin| bin.rows() > 0.0).collect();
        let evidence = self.outline.target.evidence(ClassCounts::total(&bins));
        Ok(sum(bins.iter().map(|&bin| evidence.iv(bin))))
    }
}
