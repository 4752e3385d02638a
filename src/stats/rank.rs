//! Discrimination: AUC, Gini, KS, and the second-order LAR and RAR.

pub mod ranges;

use crate::base::special::{harmonic_gap, log_slope};
use crate::base::{Result, Sum, unit_scale};
use crate::state::tally::{ClassCounts, Order, View};

/// How LAR and RAR read the ROC curve between its points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// Equations (2) and (3) of the ΦΨ paper.
    Printed,
    Interpolated,
}

/// What one walk from the riskiest score to the safest gives.
#[derive(Clone, Copy, Debug)]
pub struct Measures {
    pub auc: f64,
    pub gini: f64,
    pub ks: f64,
    /// Present if a form was asked for.
    pub lar: Option<f64>,
}

/// The steps of a ROC curve.
pub trait Steps {
    /// The goods and the bads.
    fn totals(&self) -> (f64, f64);
    fn walk(&self, order: Order, each: impl FnMut(ClassCounts)) -> Result<()>;
}

impl Steps for View<'_> {
    fn totals(&self) -> (f64, f64) {
        (self.goods, self.bads)
    }

    #[inline]
    fn walk(&self, order: Order, each: impl FnMut(ClassCounts)) -> Result<()> {
        self.steps(order, each)
    }
}

/// Measures a curve that has both classes. `order` runs from risky to safe.
pub fn measures(curve: &impl Steps, order: Order, form: Option<Form>) -> Result<Measures> {
    let mut walk = Walk::new(curve.totals(), form);
    curve.walk(order, |step| walk.add(step))?;
    Ok(walk.measures())
}

/// The sums of a walk from the risky end. Each class is counted in a unit near its total.
struct Walk {
    per_good: f64,
    per_bad: f64,
    all_goods: f64,
    all_bads: f64,
    goods: Sum,
    bads: Sum,
    concordant: Sum,
    discordant: Sum,
    widest: f64,
    left: Option<LeftArea>,
}

impl Walk {
    fn new(totals: (f64, f64), form: Option<Form>) -> Self {
        let (per_good, per_bad, zero) =
            (unit_scale(totals.0), unit_scale(totals.1), Sum::default());
        Self {
            per_good,
            per_bad,
            all_goods: totals.0 * per_good,
            all_bads: totals.1 * per_bad,
            goods: zero,
            bads: zero,
            concordant: zero,
            discordant: zero,
            widest: 0.0,
            left: form.map(|form| LeftArea::new(form, totals.0, totals.1)),
        }
    }

    #[inline(always)]
    fn add(&mut self, step: ClassCounts) {
        let (g, b) = (step.goods * self.per_good, step.bads * self.per_bad);
        let below = self.bads.value() + b / 2.0;
        self.concordant += g * below;
        self.discordant += g * (self.all_bads - below);
        self.goods += g;
        self.bads += b;
        let gap = self.bads.value() * self.all_goods - self.goods.value() * self.all_bads;
        self.widest = self.widest.max(gap.abs());
        if let Some(left) = &mut self.left {
            left.add(step.goods, step.bads);
        }
    }

    fn measures(self) -> Measures {
        let (pairs, concordant) = (self.all_goods * self.all_bads, self.concordant.value());
        Measures {
            auc: (concordant / pairs).clamp(0.0, 1.0),
            gini: ((concordant - self.discordant.value()) / pairs).clamp(-1.0, 1.0),
            ks: (self.widest / pairs).min(1.0),
            lar: self.left.map(LeftArea::ratio),
        }
    }
}

pub fn gini(curve: &impl Steps, order: Order) -> Result<f64> {
    Ok(measures(curve, order, None)?.gini)
}

/// RAR is the LAR of the mirrored curve: the classes swap and the walk starts at the safe end.
pub fn rar(curve: &impl Steps, order: Order, form: Form) -> Result<f64> {
    let (goods, bads) = curve.totals();
    let mut area = LeftArea::new(form, bads, goods);
    curve.walk(order.reversed(), |step| area.add(step.bads, step.goods))?;
    Ok(area.ratio())
}

/// Accumulates LAUC along a curve that moves right with `across` and up with `up`.
struct LeftArea {
    form: Form,
    width: f64,
    per_x: f64,
    per_y: f64,
    x: Sum,
    y: Sum,
    /// The area under the curve so far.
    under: Sum,
    total: Sum,
}

impl LeftArea {
    fn new(form: Form, width: f64, height: f64) -> Self {
        // The printed form counts goods, so they keep their scale.
        let per_x = if form == Form::Printed { 1.0 } else { unit_scale(width) };
        let zero = Sum::default();
        let (width, per_y) = (width * per_x, unit_scale(height) / 2.0);
        Self { form, width, per_x, per_y, x: zero, y: zero, under: zero, total: zero }
    }

    #[inline(always)]
    fn add(&mut self, across: f64, up: f64) {
        let (w, h) = (across * self.per_x, up * self.per_y);
        if w > 0.0 {
            let (x, y, under) = (self.x.value(), self.y.value(), self.under.value());
            let middle = y + h / 2.0;
            if middle > 0.0 {
                self.total += match self.form {
                    Form::Printed => w + (under / middle - x) * harmonic_gap(x, w),
                    Form::Interpolated => segment_integral(x, y, under, w, h),
                };
            }
            self.under += w * middle;
            self.x += w;
        }
        self.y += h;
    }

    fn ratio(self) -> f64 {
        (2.0 * self.total.value() / self.width - 1.0).clamp(-1.0, 1.0)
    }
}

/// ∫ A(c) / (c·R(c)) dc along the segment from (x, y) to (x + w, y + h), where A is the area
/// under the curve R and starts at `under`.
#[inline(always)]
fn segment_integral(x: f64, y: f64, under: f64, w: f64, h: f64) -> f64 {
    if x == 0.0 {
        return (w + w * log_slope(h / y)) / 2.0;
    }
    // x·∫ dc/c
    let over_c = w * log_slope(w / x);
    if h == 0.0 {
        return w + (under / (x * y) - 1.0) * over_c;
    }
    if y == 0.0 {
        return (w - over_c) / 2.0;
    }
    // y·∫ dc/R, and x·y·∫ dc/(c·R)
    let over_r = w * log_slope(h / y);
    let ratio = (x + w) / x * (y / (y + h));
    let slope = if ratio < 0.5 { ratio.ln() / (ratio - 1.0) } else { log_slope(ratio - 1.0) };
    let over_both = w * slope * (y / (y + h));
    (under / x / y - 0.5) * over_both + (w - over_c + over_r) / 2.0
}

/// Equation (4): the least LAR or RAR of a concave curve with this Gini.
pub fn min_lr(gini: f64) -> f64 {
    if gini >= 1.0 { 1.0 } else { gini + (1.0 - gini) * (-gini).ln_1p() }
}

/// Equation (5): an upper estimate of the Gini's standard error. The paper takes the score as
/// oriented; reversing a score does not change its error.
pub fn sigma(gini: f64, [goods, bads]: [f64; 2]) -> f64 {
    let ar = gini.abs();
    let variance =
        (2.0 + 1.0 / goods) * (1.0 - ar * ar) - (1.0 - bads / goods) * (1.0 - ar).powi(2);
    (variance / (3.0 * bads)).sqrt()
}
