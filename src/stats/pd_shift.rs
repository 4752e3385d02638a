//! The shift of all log-odds that gives PDs a wanted mean.
//!
//! One walk gathers the PDs into narrow clusters. A cluster's shifted PDs add up to a power series
//! in its moments, so the search for the shift never reads the rows again.

use super::calibration::check_pd;
use crate::base::roots::root;
use crate::base::special::logit;
use crate::base::{Result, Sum, sum, unit_scale};
use crate::state::tally::{Order, View};

/// A cluster's odds are at most this much above its lowest, as a share of those.
const WIDTH: f64 = 1.0 / 256.0;
/// The series' first omitted term is below a float's precision.
const TERMS: usize = 6;

struct Cluster {
    lowest: f64,
    rows: Sum,
    /// The sums of the first powers of odds / lowest odds − 1.
    moments: [f64; TERMS],
}

impl Cluster {
    /// The expected bads and goods, once all odds are divided by `divisor`.
    fn shifted(&self, divisor: f64) -> [f64; 2] {
        let goods_part = (1.0 - self.lowest) * divisor;
        let [bad, good] = [self.lowest, goods_part].map(|it| it / (self.lowest + goods_part));
        let series = self.moments.iter().rev().fold(0.0, |series, moment| moment - bad * series);
        let (rows, more) = (self.rows.value(), bad * good * series);
        [rows * bad + more, rows * good - more]
    }
}

/// None if PDs of exactly 0 or 1, which no shift moves, put `mean` out of reach.
pub fn pd_shift(view: &View, mean: f64) -> Result<Option<f64>> {
    let unit = unit_scale(view.rows());
    let (mut clusters, mut outside) = (Vec::<Cluster>::new(), None);
    let (mut certain, mut highest) = (0.0, 0.0);
    view.levels(Order::Rising, |level| {
        let (pd, rows) = (level.score, level.rows() * unit);
        if pd > 0.0 && pd < 1.0 {
            highest = pd;
            let excess = |lowest: f64| (pd - lowest) / (lowest * (1.0 - pd));
            match clusters.last_mut().map(|open| (excess(open.lowest), open)) {
                Some((excess, open)) if excess <= WIDTH => {
                    open.rows += rows;
                    let mut power = rows;
                    for moment in &mut open.moments {
                        power *= excess;
                        *moment += power;
                    }
                }
                _ => {
                    clusters.push(Cluster { lowest: pd, rows: rows.into(), moments: [0.0; TERMS] })
                }
            }
        } else if pd == 1.0 {
            certain = rows;
        } else if pd != 0.0 {
            outside = Some(pd);
        }
    })?;
    outside.map_or(Ok(()), check_pd)?;

    let movable = sum(clusters.iter().map(|cluster| cluster.rows.value()));
    let wanted = mean * (view.rows() * unit / movable) - certain / movable;
    if clusters.is_empty() || wanted <= 0.0 || wanted >= 1.0 {
        return Ok(None);
    }
    let miss = |shift: f64| {
        let (divisor, mut bads, mut goods) =
            ((-shift).exp().min(f64::MAX), Sum::default(), Sum::default());
        for expected in clusters.iter().map(|cluster| cluster.shifted(divisor)) {
            bads += expected[0];
            goods += expected[1];
        }
        (bads.value() / goods.value()).ln() - logit(wanted)
    };
    let bounds = [highest, clusters[0].lowest].map(|pd| logit(wanted) - logit(pd));
    Ok(Some(root(miss, bounds, 4e-15)))
}
