//! Sums with no rounding at all, for where nearly equal ones are subtracted.

use super::sum;

/// Each limb counts in a unit this many bits above the one before.
const STEP: usize = 32;
/// The exponent of the smallest float, which is the unit of limb 0.
const LEAST_EXPONENT: i32 = -1074;
/// No float reaches a limb beyond these.
pub const MOST_LIMBS: usize = 64;

/// A sum of up to 2⁴² floats, in fixed point. Carries wait until it is read.
#[derive(Clone, Debug, Default)]
pub struct ExactSum {
    /// The number of the first limb that is kept.
    first: usize,
    limbs: Vec<i128>,
    /// The sum of the terms that are not finite.
    pub unbounded: f64,
}

impl ExactSum {
    pub fn heap_bytes(&self) -> usize {
        self.limbs.capacity() * size_of::<i128>()
    }

    /// Each limb with its number.
    pub fn limbs(&self) -> impl ExactSizeIterator<Item = (usize, i128)> {
        self.limbs.iter().enumerate().map(|(index, &limb)| (self.first + index, limb))
    }

    #[inline]
    pub fn add_to_limb(&mut self, number: usize, amount: i128) {
        if number.wrapping_sub(self.first) >= self.limbs.len() {
            self.reach(number);
        }
        let limb = &mut self.limbs[number - self.first];
        *limb = limb.wrapping_add(amount);
    }

    #[cold]
    fn reach(&mut self, number: usize) {
        if self.limbs.is_empty() {
            self.first = number;
        }
        self.limbs.splice(..0, (number..self.first).map(|_| 0));
        self.first = self.first.min(number);
        self.limbs.resize(self.limbs.len().max(number + 1 - self.first), 0);
    }

    #[inline]
    pub fn add(&mut self, term: f64) {
        if !term.is_finite() {
            self.unbounded += term;
        } else if term != 0.0 {
            let bits = term.to_bits();
            let exponent = (bits >> 52 & 0x7ff) as usize;
            let size = (bits & ((1 << 52) - 1) | u64::from(exponent > 0) << 52) as i64;
            let (signed, place) = (size * (bits as i64 >> 63 | 1), exponent.saturating_sub(1));
            self.add_to_limb(place / STEP, i128::from(signed) << (place % STEP));
        }
    }

    #[inline]
    pub fn add_product(&mut self, a: f64, b: f64) {
        exact_product(a, b).into_iter().for_each(|term| self.add(term));
    }

    /// Adds `other` times `factor`.
    pub fn add_multiple(&mut self, other: &Self, factor: f64) {
        other.digits().for_each(|digit| self.add_product(digit, factor));
        self.add(other.unbounded * factor);
    }

    /// Floats that add up to the finite terms, from the smallest. They depend on that total alone.
    fn digits(&self) -> impl Iterator<Item = f64> {
        let mut carry = 0i128;
        (0..self.limbs.len() + 128 / STEP).map(move |index| {
            let total = carry.wrapping_add(self.limbs.get(index).copied().unwrap_or(0));
            let digit = total as i32;
            carry = total.wrapping_sub(digit.into()) >> STEP;
            libm::ldexp(digit.into(), ((self.first + index) * STEP) as i32 + LEAST_EXPONENT)
        })
    }

    pub fn value(&self) -> f64 {
        sum(self.digits()) + self.unbounded
    }
}

/// The rounded product, and what was rounded away.
#[inline]
pub fn exact_product(a: f64, b: f64) -> [f64; 2] {
    let rounded = a * b;
    [rounded, if b == 1.0 || !rounded.is_finite() { 0.0 } else { a.mul_add(b, -rounded) }]
}
