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

/// The rounded [`Sum`] of `terms`.
pub fn sum(terms: impl IntoIterator<Item = f64>) -> f64 {
    Sum::of(terms).value()
}

/// A power of two near `1 / total`. Scaling by it is exact and keeps products in range.
pub fn unit_scale(total: f64) -> f64 {
    let exponent = (total.to_bits() >> 52) as i64 - 1023;
    f64::from_bits(((1023 - exponent.clamp(-1000, 1000)) as u64) << 52)
}
