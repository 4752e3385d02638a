//! Cutting the pairs, by their estimates, into parts that fit in memory.

use std::ops::{Range, RangeInclusive};

use crate::base::Result;
use crate::state::key::Key;
use crate::state::pairs::PairRows;

pub struct Strip {
    pub estimates: RangeInclusive<Key>,
    /// Which of the pairs with those estimates it has, in the order of a scan. That is all of them,
    /// unless there is only one estimate.
    pub places: Range<usize>,
}

impl Strip {
    pub fn has_all_estimates(&self) -> bool {
        self.estimates == (Key::MIN..=Key::MAX)
    }
}

/// Strips of at most `most` pairs, which together have every pair once.
pub fn strips(pairs: &PairRows, most: usize) -> Result<Vec<Strip>> {
    if pairs.count() <= most {
        return Ok(vec![Strip { estimates: Key::MIN..=Key::MAX, places: 0..pairs.count() }]);
    }
    let (mut strips, mut first) = (Vec::new(), Key::MIN);
    loop {
        let (end, count) = stretch_from(pairs, first, most)?;
        if count > 0 {
            strips.push(Strip { estimates: first..=end - 1, places: 0..count });
        }
        if end == Key::MAX {
            return Ok(strips);
        }
        first = end;
        if count == 0 {
            let mut tied = 0;
            pairs.for_each(|pair| tied += usize::from(pair.keys[0] == end))?;
            let part =
                |start| Strip { estimates: end..=end, places: start..tied.min(start + most) };
            strips.extend((0..tied).step_by(most).map(part));
            first += 1;
        }
    }
}

/// The highest key below which lie at most `most` of the estimates from `first` on, and how many do.
fn stretch_from(pairs: &PairRows, first: Key, most: usize) -> Result<(Key, usize)> {
    let keep_lowest = |keys: &mut Vec<Key>| {
        let end = *keys.select_nth_unstable(most).1;
        keys.truncate(most);
        end
    };
    let (mut keys, mut end) = (Vec::with_capacity(2 * most), Key::MAX);
    pairs.for_each(|pair| {
        if (first..end).contains(&pair.keys[0]) {
            keys.push(pair.keys[0]);
            if keys.len() == 2 * most {
                end = keep_lowest(&mut keys);
            }
        }
    })?;
    if keys.len() > most {
        end = keep_lowest(&mut keys);
    }
    Ok((end, keys.iter().filter(|&&key| key < end).count()))
}
