//! Scores as integers that sort in the same order.

use bytemuck::{Pod, Zeroable};

use crate::base::Sum;

/// A score's place in the order of all floats.
pub type Key = u64;

const ZERO: Key = 1 << 63;

/// The key of a missing value. It sorts after infinity, and its score is NaN.
pub const MISSING: Key = ZERO + 0x7ff8_0000_0000_0000;

/// The key of a score that is not NaN. The two zeros share a key, and a round number has
/// trailing zero bits whatever its sign.
#[inline]
pub fn key_of(score: f64) -> Key {
    let bits = score.to_bits();
    let negative = ((bits as i64) >> 63) as u64;
    ZERO.wrapping_add(((bits & !ZERO) ^ negative).wrapping_sub(negative))
}

/// The key of a value that may be missing.
#[inline]
pub fn key_or_missing(value: f64) -> Key {
    if value.is_nan() { MISSING } else { key_of(value) }
}

#[inline]
pub fn score_of(key: Key) -> f64 {
    f64::from_bits(key.abs_diff(ZERO) | (!key & ZERO))
}

/// Rows that share a score: a bare [`Key`] is one row of weight 1.
pub trait Entry: Pod + Send + Sync {
    fn key(&self) -> Key;
    fn total(entries: &[Self]) -> Sum;
}

impl Entry for Key {
    #[inline]
    fn key(&self) -> Key {
        *self
    }

    #[inline]
    fn total(entries: &[Self]) -> Sum {
        Sum::from(entries.len() as f64)
    }
}

/// A score with its total weight.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Counted {
    pub key: Key,
    pub weight: f64,
}

impl Entry for Counted {
    #[inline]
    fn key(&self) -> Key {
        self.key
    }

    #[inline]
    fn total(entries: &[Self]) -> Sum {
        Sum::of(entries.iter().map(|entry| entry.weight))
    }
}
