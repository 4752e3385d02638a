//! Somers' D of realised values given their estimates, with its asymptotic standard error.
//!
//! The error needs each row's balance: the rows concordant with it less those discordant. A sweep
//! by rising estimate finds them all in n·log n steps. Weights are counted in fixed point, so no
//! sum depends on the rows' order or on how much memory there is.

mod strips;
mod sweep;
mod tree;

use self::strips::strips;
use self::sweep::{BYTES_PER_PAIR, Compared, Units, compare};
use crate::base::memory::MemoryBudget;
use crate::base::{Result, Sum};
use crate::state::key::Key;
use crate::state::pairs::{Pair, PairRows};

/// The least memory that is worth working in.
const LEAST_BYTES: usize = 1 << 18;

pub struct Somers {
    pub d: f64,
    /// That of the generalised AUC, (D + 1) / 2. D's own is twice as large.
    pub gauc_se: f64,
}

/// Whether the estimates differ among the rows, and the realised values too.
fn both_vary(pairs: &PairRows) -> Result<bool> {
    const EMPTY: [[Key; 2]; 2] = [[Key::MAX, Key::MIN]; 2];
    fn join(a: [[Key; 2]; 2], b: [[Key; 2]; 2]) -> [[Key; 2]; 2] {
        [0, 1].map(|side| [a[side][0].min(b[side][0]), a[side][1].max(b[side][1])])
    }
    let of_block =
        |pairs: Vec<Pair>| pairs.iter().map(|pair| pair.keys.map(|key| [key; 2])).fold(EMPTY, join);
    let mut ranges = EMPTY;
    pairs.scan(of_block, |more| ranges = join(ranges, more))?;
    Ok(ranges.iter().all(|[lowest, highest]| lowest < highest))
}

/// Of (estimate, realised) pairs, whose weights `scale` multiplies. None if either is constant.
pub fn somers(pairs: &PairRows, scale: f64, memory: &dyn MemoryBudget) -> Result<Option<Somers>> {
    if !both_vary(pairs)? {
        return Ok(None);
    }
    let units = Units::new(pairs.total()?);
    let bytes = memory.claim_up_to(pairs.count() * BYTES_PER_PAIR, LEAST_BYTES)?;
    let strips = strips(pairs, bytes / BYTES_PER_PAIR)?;

    let (mut balance, mut untied, mut last) = (0i128, 0i128, Vec::new());
    for strip in &strips {
        drop(last);
        last = compare(pairs, strip, units)?;
        for row in &last {
            balance += i128::from(row.weight) * i128::from(row.balance);
            untied += i128::from(row.weight) * i128::from(row.untied);
        }
    }
    if untied == 0 {
        return Ok(None);
    }
    let (d, mut squares) = (balance as f64 / untied as f64, Sum::default());
    let mut add_squares = |rows: Vec<Compared>| {
        for row in rows {
            let deviation = row.balance as f64 - d * row.untied as f64;
            squares += Sum::product(deviation * deviation, row.weight as f64);
        }
    };
    // The deviations need D, so the strips that were not kept are swept again.
    add_squares(last);
    for strip in &strips[..strips.len() - 1] {
        add_squares(compare(pairs, strip, units)?);
    }
    let gauc_se = squares.value().sqrt() / untied as f64 * units.root_per_row(scale);
    Ok(Some(Somers { d, gauc_se }))
}
