//! Dropping factors that repeat stronger ones.

use nalgebra::{DMatrix, DVector};

/// What became of a candidate.
pub enum Verdict {
    /// Kept, with its variance inflation factor among those kept.
    Kept(f64),
    /// It would have raised a VIF to this, and is most like that earlier candidate.
    Dropped { vif: f64, like: usize },
}

/// Takes candidates in order, and keeps each that leaves every VIF at most `max_vif`.
pub fn select(correlations: &DMatrix<f64>, max_vif: f64) -> Vec<Verdict> {
    let mut kept: Vec<usize> = Vec::new();
    // The inverse of the kept candidates' correlations: its diagonal holds their VIFs.
    let mut inverse = DMatrix::<f64>::zeros(0, 0);
    let mut verdicts = Vec::new();
    for candidate in 0..correlations.nrows() {
        let with_kept = DVector::from_iterator(
            kept.len(),
            kept.iter().map(|&other| correlations[(other, candidate)]),
        );
        let loadings = (&inverse * &with_kept).push(-1.0);
        let unexplained = 1.0 - loadings.rows(0, kept.len()).dot(&with_kept);
        let grown = inverse.clone().resize(kept.len() + 1, kept.len() + 1, 0.0)
            + &loadings * loadings.transpose() / unexplained;
        let vif = if unexplained > 1e-9 { grown.diagonal().max() } else { f64::INFINITY };
        if kept.is_empty() || (vif <= max_vif && vif.is_finite()) {
            kept.push(candidate);
            inverse = grown;
            verdicts.push(Verdict::Kept(1.0));
        } else {
            verdicts.push(Verdict::Dropped { vif, like: kept[with_kept.iamax()] });
        }
    }
    for (place, &candidate) in kept.iter().enumerate() {
        verdicts[candidate] = Verdict::Kept(inverse[(place, place)]);
    }
    verdicts
}
