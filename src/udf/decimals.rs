//! Decimals as the nearest Float64.
//!
//! Arrow's cast rounds the unscaled integer, then the power of ten, then their quotient, which
//! leaves 50000 as DECIMAL(38, 18) just below 50000.

use arrow::array::{Array, AsArray, Float64Array};
use arrow::datatypes::{
    DataType, Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type, i256,
};

/// None unless the array is of a decimal type.
pub fn nearest_floats(array: &dyn Array) -> Option<Float64Array> {
    Some(match *array.data_type() {
        DataType::Decimal32(_, scale) => {
            let unit = Unit::new(scale);
            array.as_primitive::<Decimal32Type>().unary(|count| unit.times(count.into()))
        }
        DataType::Decimal64(_, scale) => {
            let unit = Unit::new(scale);
            array.as_primitive::<Decimal64Type>().unary(|count| unit.times(count.into()))
        }
        DataType::Decimal128(_, scale) => {
            let unit = Unit::new(scale);
            array.as_primitive::<Decimal128Type>().unary(|count| unit.times(count))
        }
        DataType::Decimal256(_, scale) => {
            let unit = Unit::new(scale);
            array.as_primitive::<Decimal256Type>().unary(|count| unit.times_wide(count))
        }
        _ => return None,
    })
}

/// The value of a decimal's last digit, 10^−scale.
struct Unit {
    scale: i8,
    /// 10^scale, if a float holds it exactly.
    divisor: Option<f64>,
    /// The unit is about `mantissa`·2^`exponent`. The mantissa's top bit is set.
    mantissa: u128,
    exponent: i32,
}

impl Unit {
    /// More than a product's error, in its last bits: each of up to 128 steps in [`Self::new`]
    /// loses less than 32.
    const ERROR: u128 = 1 << 16;

    fn new(scale: i8) -> Self {
        let (mut mantissa, mut exponent) = (1u128 << 127, -127);
        for _ in 0..scale.unsigned_abs() {
            let (next, dropped) =
                if scale > 0 { (mantissa / 10, 0) } else { ((mantissa >> 4) * 10, 4) };
            mantissa = next << next.leading_zeros();
            exponent += dropped - next.leading_zeros() as i32;
        }
        let divisor = (0..=22).contains(&scale).then(|| 10u128.pow(scale as u32) as f64);
        Self { scale, divisor, mantissa, exponent }
    }

    #[inline]
    fn times(&self, count: i128) -> f64 {
        let size = count.unsigned_abs();
        match self.divisor {
            // Both are exact, so the quotient is rounded once.
            Some(divisor) if size <= 1 << 53 => count as i64 as f64 / divisor,
            _ if size == 0 || self.scale == 0 => count as f64,
            _ => self.product(size, 0, count < 0).unwrap_or_else(|| self.parse(&count)),
        }
    }

    #[inline]
    fn times_wide(&self, count: i256) -> f64 {
        if let Some(count) = count.to_i128() {
            return self.times(count);
        }
        let (low, high) = count.wrapping_abs().to_parts();
        let zeros = high.leading_zeros();
        let top = (high as u128).unbounded_shl(zeros) | low.unbounded_shr(128 - zeros);
        self.product(top, 128 - zeros as i32, count.is_negative())
            .unwrap_or_else(|| self.parse(&count))
    }

    /// The float nearest to `size`·2^`exponent` units, from the product's top 128 bits. None if
    /// they lie too near the middle of two floats to tell.
    #[inline]
    fn product(&self, size: u128, exponent: i32, negative: bool) -> Option<f64> {
        let halves = |value: u128| (value >> 64, u128::from(value as u64));
        let zeros = size.leading_zeros();
        let ((a, b), (c, d)) = (halves(size << zeros), halves(self.mantissa));
        let top = a * c + ((a * d) >> 64) + ((b * c) >> 64);
        // The lowest bit stands for all that is shifted out.
        let round = |bits: u128| ((bits >> 65) as i64 | 1) as f64;
        let (least, most) = (round(top - Self::ERROR), round(top.saturating_add(Self::ERROR)));
        let exponent = exponent - zeros as i32 + self.exponent + 128 + 65;
        let power =
            f64::from_bits((u64::from(negative) << 63) | (((exponent + 1023) as u64) << 52));
        (least == most).then_some(least * power)
    }

    #[cold]
    fn parse(&self, count: &dyn std::fmt::Display) -> f64 {
        format!("{count}e{}", -i32::from(self.scale)).parse().unwrap_or(f64::NAN)
    }
}
