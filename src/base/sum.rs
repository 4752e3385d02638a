//! Sums that keep their rounding errors.

use std::ops::AddAssign;

/// A sum with about 106 significant bits, so that its rounded value does not depend on the
/// order of the terms.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sum {
    high: f64,
    low: f64,
}

impl Sum {
    #[inline]
    pub fn value(self) -> f64 {
        self.high + self.low
    }

    /// What [`Self::value`] rounds away.
    #[inline]
    pub fn residue(self) -> f64 {
        (self.high - self.value()) + self.low
    }

    /// `a * b`, with nothing rounded away.
    #[inline]
    pub fn product(a: f64, b: f64) -> Self {
        let high = a * b;
        Self { high, low: if b == 1.0 { 0.0 } else { a.mul_add(b, -high) } }
    }

    /// The sum times a power of two.
    pub fn scaled(self, by: f64) -> Self {
        Self { high: self.high * by, low: self.low * by }
    }

    /// The product of two sums, to nearly their precision.
    pub fn times(self, other: Self) -> Self {
        let mut product = Self::product(self.value(), other.value());
        product += self.value() * other.residue() + self.residue() * other.value();
        product
    }

    /// The sum times a number, to nearly the sum's precision.
    #[inline]
    pub fn times_float(self, by: f64) -> Self {
        let product = Self::product(self.high, by);
        Self { low: product.low + self.low * by, ..product }
    }

    /// The sum of the rounded products.
    pub fn dot(a: &[f64], b: &[f64]) -> Self {
        let b = &b[..a.len()];
        in_lanes(a.len(), |index| Self::from(a[index] * b[index]))
    }

    pub fn of(terms: impl IntoIterator<Item = f64>) -> Self {
        let mut sum = Self::default();
        terms.into_iter().for_each(|term| sum += term);
        sum
    }
}

impl From<f64> for Sum {
    #[inline]
    fn from(high: f64) -> Self {
        Self { high, low: 0.0 }
    }
}

impl AddAssign<f64> for Sum {
    #[inline]
    fn add_assign(&mut self, term: f64) {
        let high = self.high + term;
        let taken = high - self.high;
        self.low += (self.high - (high - taken)) + (term - taken);
        self.high = high;
    }
}

impl AddAssign for Sum {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self += other.high;
        self.low += other.low;
    }
}

/// The sum of `count` terms, taken four at a time so that the processor can overlap them.
#[inline(always)]
fn in_lanes(count: usize, term: impl Fn(usize) -> Sum) -> Sum {
    let (mut highs, mut lows, mut total) = ([0.0; 4], [0.0; 4], Sum::default());
    for start in (0..count / 4).map(|step| 4 * step) {
        for lane in 0..4 {
            let mut sum = Sum { high: highs[lane], low: lows[lane] };
            sum += term(start + lane);
            (highs[lane], lows[lane]) = (sum.high, sum.low);
        }
    }
    (0..4).for_each(|lane| total += Sum { high: highs[lane], low: lows[lane] });
    (count / 4 * 4..count).for_each(|index| total += term(index));
    total
}

/// Numbers of moderate size, each also split into two halves whose products are exact (Dekker).
pub struct Halves {
    values: Vec<f64>,
    upper: Vec<f64>,
}

impl Halves {
    pub fn new(values: Vec<f64>) -> Self {
        const SPLITTER: f64 = ((1 << 27) + 1) as f64;
        let upper =
            values.iter().map(|value| SPLITTER * value - (SPLITTER * value - value)).collect();
        Self { values, upper }
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    #[inline(always)]
    fn product<'a>(&'a self, other: &'a Self) -> impl Fn(usize) -> Sum + 'a {
        let count = self.values.len();
        let [a, a_upper, b, b_upper] =
            [&self.values, &self.upper, &other.values, &other.upper].map(|it| &it[..count]);
        move |at| {
            let (high, a_lower, b_lower) =
                (a[at] * b[at], a[at] - a_upper[at], b[at] - b_upper[at]);
            let low =
                (a_upper[at] * b_upper[at] - high) + a_upper[at] * b_lower + a_lower * b_upper[at];
            Sum { high, low: low + a_lower * b_lower }
        }
    }

    /// The rounded products, and their rounding errors if any has one.
    pub fn products(&self, other: &Self) -> (Self, Vec<f64>) {
        let exact = (0..self.values.len()).map(self.product(other));
        let (rounded, errors): (Vec<_>, Vec<_>) = exact.map(|it| (it.high, it.low)).unzip();
        (
            Self::new(rounded),
            if errors.iter().any(|&error| error != 0.0) { errors } else { Vec::new() },
        )
    }

    /// The sum of the products, with nothing rounded away from them.
    pub fn exact_dot(&self, other: &Self) -> Sum {
        in_lanes(self.values.len(), self.product(other))
    }
}

/// The rounded [`Sum`] of `terms`.
pub fn sum(terms: impl IntoIterator<Item = f64>) -> f64 {
    Sum::of(terms).value()
}

/// A power of two near `1 / total`. Scaling by it is exact and keeps products in range.
pub fn unit_scale(total: f64) -> f64 {
    let exponent = (total.to_bits() >> 52) as i64 - 1023;
    f64::from_bits(((1023 - exponent.clamp(-1000, 1000)) as u64) << 52)
}
