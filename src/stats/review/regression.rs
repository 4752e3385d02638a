//! The correlations of the factors' points, and the unpenalised regression of the target on them.

use foldhash::HashMap;
use nalgebra::{DMatrix, DMatrixView, DVector};

use super::features::{Features, add_lower_products};
use super::rows::{Row, ScoredRows};
use crate::base::special::logistic;
use crate::base::{Result, Sum, parallel};
use crate::stats::design::Standardisation;
use crate::stats::logit::{self, Failure, Fit, Likelihood, Point, RowTerms};

/// A long table's regression starts from that of one block in this many.
const START_FROM_EVERY: usize = 32;
/// Steps that keep more of their length than this are left to Newton's method.
const SLOWEST_SHRINKAGE: f64 = 0.25;
/// The sums of this many loans' influences, times the factors, are held at once.
const SUMS_PER_PASS: usize = 1 << 21;

pub struct Regression<'a> {
    pub rows: ScoredRows<'a>,
    pub features: Features<'a>,
    /// The goods and the bads, as the target's link counts them.
    pub totals: [f64; 2],
    /// Only one block in so many is read.
    pub every: usize,
}

impl Regression<'_> {
    fn terms(&self, linear_predictor: f64, row: &Row) -> RowTerms {
        let target = self.rows.outline.target;
        if target.is_binary() {
            return logit::row_terms(linear_predictor, row.target > 0.0, row.weight);
        }
        let [loss, residual, curvature] =
            target.row_terms(linear_predictor, row.target).map(|term| term * row.weight);
        RowTerms { log_likelihood: -loss, residual, curvature, certain: false }
    }

    /// That of [`Self::terms`], which for a bad flag needs no logarithm.
    #[inline]
    fn residual(&self, linear_predictor: f64, row: &Row) -> f64 {
        match self.rows.outline.target.is_binary() {
            true => row.weight * (row.target - logistic(linear_predictor)),
            false => self.terms(linear_predictor, row).residual,
        }
    }

    /// The log-likelihood, its gradient, and the products of the features, each row times its `multiplier`.
    fn point(
        &self,
        coefficients: &DVector<f64>,
        multiplier: impl Fn(&RowTerms) -> f64 + Sync,
    ) -> Result<Point> {
        let size = coefficients.len();
        let zero = || Point {
            log_likelihood: 0.0,
            gradient: DVector::zeros(size),
            information: DMatrix::zeros(size, size),
            certain: false,
        };
        let of_block = |block: &[u8]| {
            let mut own = zero();
            self.features.for_each_chunk(block, |rows, columns| {
                let predictors = predictors(columns, coefficients);
                let each = rows.iter().zip(&predictors).zip(columns.chunks_exact_mut(size));
                for ((row, &predictor), column) in each {
                    let terms = self.terms(predictor, row);
                    own.log_likelihood += terms.log_likelihood;
                    own.certain |= terms.certain;
                    // With its root on both sides of the product, one matrix serves as both.
                    let root = multiplier(&terms).sqrt();
                    for (cell, sum) in column.iter_mut().zip(own.gradient.as_mut_slice()) {
                        *sum += *cell * terms.residual;
                        *cell *= root;
                    }
                }
                add_lower_products(&mut own.information, columns);
            });
            own
        };
        let mut total = zero();
        self.rows.rows.scan_every(self.every, of_block, |own| {
            (total.log_likelihood, total.certain) =
                (total.log_likelihood + own.log_likelihood, total.certain | own.certain);
            total.gradient += own.gradient;
            total.information += own.information;
        })?;
        total.information.fill_upper_triangle_with_lower_triangle();
        Ok(total)
    }

    fn gradient(&self, coefficients: &DVector<f64>) -> Result<DVector<f64>> {
        let size = coefficients.len();
        let of_block = |block: &[u8]| {
            let mut gradient = DVector::zeros(size);
            self.features.for_each_chunk(block, |rows, columns| {
                let mut residuals = predictors(columns, coefficients);
                for (row, cell) in rows.iter().zip(&mut residuals) {
                    *cell = self.residual(*cell, row);
                }
                for (column, residual) in columns.chunks_exact(size).zip(&residuals) {
                    for (cell, sum) in column.iter().zip(gradient.as_mut_slice()) {
                        *sum += *cell * residual;
                    }
                }
            });
            gradient
        };
        let mut total = DVector::zeros(size);
        self.rows.rows.scan_every(self.every, of_block, |gradient| total += gradient)?;
        Ok(total)
    }

    /// Of the features.
    pub fn correlations(&self) -> Result<DMatrix<f64>> {
        let size = self.features.size();
        let of_block = |block: &[u8]| {
            let mut products = DMatrix::zeros(size, size);
            self.features.for_each_chunk(block, |rows, columns| {
                let each = rows.iter().zip(columns.chunks_exact_mut(size));
                for (row, column) in each.filter(|(row, _)| row.weight != 1.0) {
                    let root = row.weight.sqrt();
                    column.iter_mut().for_each(|cell| *cell *= root);
                }
                add_lower_products(&mut products, columns);
            });
            products
        };
        let mut sums = DMatrix::zeros(size, size);
        self.rows.rows.scan_every(self.every, of_block, |products| sums += products)?;
        sums.fill_upper_triangle_with_lower_triangle();
        let covariance = |a: usize, b: usize| {
            sums[(a + 1, b + 1)] - sums[(a + 1, 0)] * sums[(b + 1, 0)] / sums[(0, 0)]
        };
        let correlation = |a, b| {
            (covariance(a, b) / (covariance(a, a) * covariance(b, b)).sqrt()).clamp(-1.0, 1.0)
        };
        Ok(DMatrix::from_fn(size - 1, size - 1, correlation))
    }

    /// Coefficients that are nearer the maximum than those of `start`, which is the fit of some of the blocks.
    ///
    /// A pass for the gradient alone takes a quarter of the time of one with the products. So these steps keep the
    /// products of `start`, for as long as they shrink quickly. Newton's method then usually needs one pass.
    fn approach(&self, start: Fit) -> Result<DVector<f64>> {
        let blocks = self.rows.rows.blocks();
        let share_read = blocks.div_ceil(START_FROM_EVERY) as f64 / blocks as f64;
        let (mut coefficients, covariance) = (start.standardised, start.covariance * share_read);
        let (mut step, mut slowest) = (&covariance * self.gradient(&coefficients)?, 0.0f64);
        loop {
            let next = &covariance * self.gradient(&(&coefficients + &step))?;
            let shrinkage = next.norm() / step.norm();
            if shrinkage.is_nan() || shrinkage > SLOWEST_SHRINKAGE {
                return Ok(coefficients);
            }
            (coefficients, step, slowest) = (coefficients + step, next, slowest.max(shrinkage));
            if step.amax() * slowest <= self.tolerance() {
                return Ok(coefficients + step);
            }
        }
    }

    fn fit(&mut self) -> Result<Result<Fit, Failure>> {
        let ridges = vec![0.0; self.features.size() - 1];
        self.every = START_FROM_EVERY;
        let start = (self.rows.rows.blocks() >= START_FROM_EVERY)
            .then(|| logit::fit(self, &ridges))
            .transpose()?;
        self.every = 1;
        if let Some(Ok(start)) = start
            && let Ok(fit) = logit::fit_from(self, &ridges, self.approach(start)?)?
        {
            return Ok(Ok(fit));
        }
        logit::fit(self, &ridges)
    }

    /// Each feature's change in the linear predictor for one point, and its standard error. `weight` is that of all rows.
    pub fn slopes(mut self, weight: f64) -> Result<Result<Vec<[f64; 2]>, Failure>> {
        let fit = match self.fit()? {
            Ok(fit) => fit,
            Err(failure) => return Ok(Err(failure)),
        };
        let products = |term: fn(&RowTerms) -> f64| {
            Result::<_>::Ok(self.point(&fit.standardised, term)?.information)
        };
        let errors = if self.rows.has_loans {
            fit.sandwich_errors(self.standardisation(), &self.products_by_loan(&fit)?)
        } else if self.rows.weights.are_sampling() {
            fit.sandwich_errors(self.standardisation(), &products(|terms| terms.residual.powi(2))?)
        } else if self.rows.outline.target.is_binary() {
            fit.std_errors.clone()
        } else {
            let pearson =
                products(|terms| terms.residual.powi(2) / terms.curvature.max(f64::MIN_POSITIVE))?
                    [(0, 0)];
            let dispersion = pearson / (weight - fit.coefficients.len() as f64);
            fit.std_errors.iter().map(|error| error * dispersion.sqrt()).collect()
        };
        Ok(Ok(fit
            .coefficients
            .iter()
            .zip(errors)
            .skip(1)
            .map(|(&slope, error)| [slope, error])
            .collect()))
    }

    /// G / (G − 1) · Σ U Uᵀ over the G loans, U being the sum of a loan's rows' gradients. The loans are
    /// shared among as many passes as keep their sums small.
    fn products_by_loan(&self, fit: &Fit) -> Result<DMatrix<f64>> {
        let (size, blocks) = (fit.standardised.len(), self.rows.rows.blocks());
        let rows = blocks * self.rows.rows.block(0)?.len() / self.rows.rows.width();
        let passes = (rows * size).div_ceil(SUMS_PER_PASS).clamp(1, 64) as u64;
        let (mut products, mut loans) = (DMatrix::zeros(size, size), 0.0);
        for pass in 0..passes {
            let mut gradients = HashMap::<u64, Vec<Sum>>::default();
            for index in 0..blocks {
                parallel::check_cancelled()?;
                let block = self.rows.rows.block(index)?;
                let own = self.rows.each(&block).zip(block.chunks_exact(self.rows.rows.width()));
                let own: Vec<u8> = own
                    .filter(|(row, _)| row.loan % passes == pass)
                    .flat_map(|(_, bytes)| bytes)
                    .copied()
                    .collect();
                self.features.for_each_chunk(&own, |rows, columns| {
                    let features = DMatrixView::from_slice(columns, size, rows.len());
                    for (row, features) in rows.iter().zip(features.column_iter()) {
                        let residual = self.terms(features.dot(&fit.standardised), row).residual;
                        let sums =
                            gradients.entry(row.loan).or_insert_with(|| vec![Sum::default(); size]);
                        sums.iter_mut()
                            .zip(&features)
                            .for_each(|(sum, feature)| *sum += residual * feature);
                    }
                });
            }
            let mut gradients: Vec<_> = gradients.into_iter().collect();
            gradients.sort_unstable_by_key(|(loan, _)| *loan);
            for (_, sums) in gradients {
                let gradient = DVector::from_iterator(size, sums.into_iter().map(Sum::value));
                products.ger(1.0, &gradient, &gradient, 1.0);
                loans += 1.0;
            }
        }
        Ok(products * (loans / (loans - 1.0)))
    }
}

/// The linear predictor of each of the rows whose `columns` these are.
fn predictors(columns: &[f64], coefficients: &DVector<f64>) -> DVector<f64> {
    let size = coefficients.len();
    DMatrixView::from_slice(columns, size, columns.len() / size).tr_mul(coefficients)
}

impl Likelihood for Regression<'_> {
    fn standardisation(&self) -> &Standardisation {
        &self.features.standardisation
    }

    fn totals(&self) -> [f64; 2] {
        self.totals
    }

    /// A pass over a long table takes seconds, and one more would change only the eighth digit of a standard error.
    fn tolerance(&self) -> f64 {
        if self.rows.rows.blocks() >= START_FROM_EVERY { 1e-7 } else { logit::TOLERANCE }
    }

    fn at(&self, coefficients: &DVector<f64>) -> Result<Point> {
        self.point(coefficients, |terms| terms.curvature)
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;
    use crate::state::rows::Rows;
    use crate::stats::design::Design;
    use crate::stats::review::Outline;
    use crate::stats::target::Target;

    /// Rows this wide fill a block with [`ROWS_IN_A_BLOCK`], so that a long table is quick to make.
    const WIDTH: usize = 1 << 11;
    const ROWS_IN_A_BLOCK: usize = 1 << 9;
    const POINTS: [f64; 4] = [-7.0, 0.0, 4.0, 15.0];

    /// Compares a long table's regression with that of its columns in memory. The blocks that it starts from have
    /// `slope_at_start`, and the others have 0.1.
    fn check_long_table(slope_at_start: f64) {
        let (mut random, mut rows) = (StdRng::seed_from_u64(1), Rows::default());
        let (mut columns, mut bads) = ([Vec::new(), Vec::new()], Vec::new());
        for row in 0..2 * START_FROM_EVERY * ROWS_IN_A_BLOCK {
            let is_at_start = (row / ROWS_IN_A_BLOCK).is_multiple_of(START_FROM_EVERY);
            let bins = [random.random_range(0..4u8), random.random_range(0..4u8)];
            let points = bins.map(|bin| POINTS[usize::from(bin)]);
            let slope = if is_at_start { slope_at_start } else { 0.1 };
            let bad = random.random_bool(logistic(slope * (points[0] - points[1] / 2.0) - 1.0));
            let mut bytes = [0; WIDTH];
            (bytes[0], bytes[1], bytes[WIDTH - 1]) = (bins[0], bins[1], bad.into());
            rows.extend(WIDTH, &bytes).unwrap();
            columns.iter_mut().zip(points).for_each(|(column, points)| column.push(points));
            bads.push(f64::from(bad));
        }
        assert_eq!(rows.blocks(), 2 * START_FROM_EVERY);
        let weights = vec![1.0; bads.len()];
        let in_memory = (&Design::new(vec![&columns[0], &columns[1]], &weights), &bads[..]);
        let expected = logit::fit(&in_memory, &[0.0; 2]).unwrap().unwrap();

        let outline = Outline {
            names: vec![String::new(); WIDTH - 1],
            target: Target::Binary,
            points_per_log_odds: 1.0,
            decimals: Some(0),
            points: vec![POINTS.to_vec(); WIDTH - 1],
        };
        let (weights, has_loans, target_gini) = (Default::default(), false, None);
        let rows = ScoredRows { rows: &rows, outline: &outline, weights, has_loans, target_gini };
        let standardisation = Standardisation { means: vec![3.0; 2], spreads: vec![8.0; 2] };
        let features = Features::new(rows, &[0, 1], standardisation);
        let regression = Regression { rows, features, totals: in_memory.totals(), every: 1 };
        let slopes = regression.slopes(bads.len() as f64).unwrap().unwrap();
        for (place, [slope, error]) in (1..).zip(slopes) {
            assert!((slope / expected.coefficients[place] - 1.0).abs() < 1e-10);
            assert!((error / expected.std_errors[place] - 1.0).abs() < 1e-6);
        }
    }

    #[test]
    fn a_long_table_has_the_same_fit_whether_or_not_the_blocks_that_it_starts_from_are_typical() {
        for slope_at_start in [0.1, 0.0, -0.5, 100.0] {
            check_long_table(slope_at_start);
        }
    }
}
