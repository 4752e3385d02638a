//! Which reading of a narrow float a model gets.

use crate::base::narrow::Narrow;
use crate::stats::woe::Bins;
use crate::stats::{phipsi, scorecard, woe};

/// The numbers that a model compares one input with.
#[derive(Clone, Copy, Default)]
pub struct Cuts<'a> {
    knots: &'a [f64],
    edges: &'a [f64],
    special: &'a [f64],
    /// In a model of bins, the WOE of each special value, and that of a bin without rows.
    special_woe: &'a [f64],
    neutral: f64,
}

impl<'a> From<&'a phipsi::Model> for Cuts<'a> {
    fn from(model: &'a phipsi::Model) -> Self {
        Self { knots: &model.map.values, ..Self::of_codes(&model.special) }
    }
}

impl<'a> From<&'a woe::Model> for Cuts<'a> {
    fn from(model: &'a woe::Model) -> Self {
        match &model.bins {
            Bins::Number(ranges) => Self {
                knots: &[],
                edges: &ranges.edges,
                special: &ranges.special,
                special_woe: &model.woe[ranges.edges.len() + 1..],
                neutral: model.neutral,
            },
            _ => Self::default(),
        }
    }
}

impl<'a> From<&'a scorecard::Factor> for Cuts<'a> {
    fn from(factor: &'a scorecard::Factor) -> Self {
        let bins = factor.bins.as_ref().map_or_else(Self::default, |bins| (&bins.model).into());
        Self { knots: factor.curve.as_ref().map_or(&[], |curve| &curve.model.map.values), ..bins }
    }
}

impl<'a> Cuts<'a> {
    pub fn of_codes(special: &'a [f64]) -> Self {
        Self { special, ..Self::default() }
    }

    /// What to apply the model to, for a narrow float with this exact value: the number that it
    /// prints as, if that reaches or passes a cut. A model that holds the exact value gets that.
    #[inline]
    pub fn read(&self, narrow: Narrow, exact: f64) -> f64 {
        let printed = narrow.printed(exact);
        if printed == exact || exact.is_nan() {
            return exact;
        }
        let special = self.special.iter().position(|&special| special == printed);
        if special.is_some_and(|index| self.special_woe.get(index) != Some(&self.neutral)) {
            return printed;
        }
        let (low, high) = (exact.min(printed), exact.max(printed));
        let [knots, edges] = [self.knots, self.edges].map(|cuts| {
            let rest = &cuts[cuts.partition_point(|&cut| cut < low)..];
            &rest[..rest.iter().take_while(|&&cut| cut <= high).count()]
        });
        let met = !knots.is_empty() || !edges.is_empty() || special.is_some();
        let holds_exact = || [knots, edges, self.special].iter().any(|cuts| cuts.contains(&exact));
        if met && !holds_exact() && !self.edges_are_from_exact(narrow) { printed } else { exact }
    }

    /// The exact and the printed value of each narrow float that is read as the latter, rising.
    pub fn read_as_printed(&self, narrow: Narrow) -> Vec<(f64, f64)> {
        let cuts = [self.knots, self.edges, self.special].into_iter().flatten();
        let mut nearest: Vec<_> = cuts.map(|&cut| narrow.round(cut)).collect();
        nearest.sort_by(f64::total_cmp);
        nearest.dedup();
        let readings = nearest.into_iter().map(|exact| (exact, self.read(narrow, exact)));
        readings.filter(|(exact, read)| exact != read).collect()
    }

    /// Whether the edges show that the bins were fitted on exact values, as in a model stored by
    /// release 0.55.0. Rows then stay in the bins that counted them, and out of a special bin
    /// that got none.
    fn edges_are_from_exact(&self, narrow: Narrow) -> bool {
        // Other data seldom hold a fraction that is a narrow float, yet longer than it prints.
        let telling = |value: f64| value.fract() != 0.0 && narrow.printed(value) != value;
        if self.edges.iter().all(|&edge| narrow.round(edge) == edge) {
            return self.edges.iter().any(|&edge| telling(edge));
        }
        // Bins of equal width give away the lowest and the highest value. A single edge is their
        // mean, which has few more bits than they have.
        let &[first, .., last] = self.edges else {
            return self.edges[0].fract() != 0.0 && self.edges[0].to_bits().trailing_zeros() >= 16;
        };
        let width = (last - first) / (self.edges.len() - 1) as f64;
        let near = |a: f64, b: f64| (a - b).abs() <= 1e-14 * (first.abs() + last.abs());
        let ends = [first - width, last + width];
        self.edges.windows(2).all(|pair| near(pair[0] + width, pair[1]))
            && ends.iter().all(|&end| near(narrow.round(end), end))
            && ends.iter().any(|&end| {
                telling(narrow.round(end)) && !near(narrow.printed(narrow.round(end)), end)
            })
    }
}
