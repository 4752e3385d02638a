//! The shortest decimal that identifies a narrow float, found without writing it out.
//!
//! A Float32 that prints as 0.7 is exactly 0.699999988079071. The two readings rank alike, so
//! scores and stored states keep the exact one. Bins are fitted on the printed one.

use half::f16;

/// A type of float that is narrower than Float64.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Narrow {
    Float16,
    Float32,
}

/// The powers of ten that a Float64 holds exactly.
const POWERS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
    1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
];

impl Narrow {
    /// The nearest value of this type.
    #[inline]
    pub fn round(self, value: f64) -> f64 {
        match self {
            Self::Float16 => f16::from_f64(value).to_f64(),
            Self::Float32 => f64::from(value as f32),
        }
    }

    /// The number that a value of this type prints as: of the shortest decimals that round to
    /// it, the nearest.
    #[inline]
    pub fn printed(self, exact: f64) -> f64 {
        let size = exact.abs();
        if size == 0.0 || !size.is_finite() {
            return exact;
        }
        let exponent = (size.to_bits() >> 52) as i32 - 1023;
        let spacing = match self {
            Self::Float16 => exponent.max(-14) - 10,
            Self::Float32 => exponent - 23,
        };
        // Neighbours are 2^spacing apart, which is from 10^place up to 10^(place + 1). So at most
        // one multiple of the larger power rounds to the value, and nearly always one of the smaller.
        let place = (spacing * 1233) >> 12;
        if !(-21..=9).contains(&place) {
            return parsed(exact);
        }
        let (short, long) = (multiple(size, place + 1, 0.0), multiple(size, place, 0.0));
        let mut printed = std::hint::select_unpredictable(self.round(short) == size, short, long);
        if self.round(printed) != size {
            // A power of two, whose lower neighbour is nearer than its upper one.
            let above = multiple(size, place, 1.0);
            printed =
                if self.round(above) == size { above } else { multiple(size, place - 1, 0.0) };
        }
        printed.copysign(exact)
    }

    /// The edge that the exact values of this type reach just when their printed ones reach `edge`.
    pub fn exact_edge(self, edge: f64) -> f64 {
        match self.round(edge) {
            nearest if nearest.is_infinite() => edge,
            nearest if self.printed(nearest) >= edge => nearest,
            nearest => nearest.next_up(),
        }
    }
}

/// Edges or special values as the printed values of a narrow type meet them: the exact value of a
/// narrow float stands for that float. Rising numbers never come out falling.
pub fn respelt(numbers: &[f64], narrow: Option<Narrow>) -> Vec<f64> {
    let Some(narrow) = narrow else { return numbers.to_vec() };
    let respell = |&number: &f64| {
        let nearest = narrow.round(number);
        if numbers.contains(&nearest) { narrow.printed(nearest) } else { number }
    };
    numbers.iter().map(respell).collect()
}

/// The multiple of 10^`place` that is `steps` above the one nearest to `size`.
#[inline]
fn multiple(size: f64, place: i32, steps: f64) -> f64 {
    // Floats from 2^52 up are whole. `round_ties_even` is a library call on plain x86-64.
    const WHOLE: f64 = (1u64 << 52) as f64;
    let (power, whole) =
        (POWERS[place.unsigned_abs() as usize], |count: f64| count + WHOLE - (WHOLE - steps));
    if place < 0 { whole(size * power) / power } else { whole(size / power) * power }
}

/// For a Float32 so small or large that its decimals are not exact in a Float64.
#[cold]
fn parsed(exact: f64) -> f64 {
    format!("{:e}", exact as f32).parse().unwrap_or(exact)
}
