//! A radix sort that adapts to where the keys lie.
//!
//! One pass cuts the input into buckets that fit the cache. Two more order each bucket by its
//! leading bits, which leaves only a few neighbours to be compared.

use crate::state::key::{Entry, Key};

/// Below this a comparison sort is faster.
const SMALL: usize = 512;
/// The largest bucket that is sorted without being cut again.
const LEAF: usize = 1 << 16;
/// The bucket size that a cut aims at.
const BUCKET: usize = 1 << 12;
/// The most buckets in one cut: more write streams than this thrash the cache.
const FAN_OUT: usize = 512;
const DIGIT_BITS: u32 = 10;
/// Entries are counted in 32 bits.
const MOST: usize = u32::MAX as usize;

/// Moves the entries of `input` to a sorted vector. A large `input` keeps its capacity.
pub fn drain_sorted<E: Entry>(input: &mut Vec<E>) -> Vec<E> {
    if input.len() <= LEAF || input.len() > MOST {
        let mut output = std::mem::take(input);
        sort(&mut output);
        return output;
    }
    let mut output = bytemuck::zeroed_vec(input.len());
    let mut start = 0;
    for end in cut(input, &mut output) {
        sort_with(&mut output[start..end], input);
        start = end;
    }
    input.clear();
    output
}

pub fn sort<E: Entry>(data: &mut [E]) {
    if data.len() <= SMALL || data.len() > MOST {
        data.sort_unstable_by_key(E::key);
    } else {
        sort_with(data, &mut bytemuck::zeroed_vec(data.len()));
    }
}

/// `scratch` is at least as long as `data`.
fn sort_with<E: Entry>(data: &mut [E], scratch: &mut [E]) {
    let scratch = &mut scratch[..data.len()];
    if data.len() <= SMALL {
        data.sort_unstable_by_key(E::key);
    } else if data.len() <= LEAF {
        sort_leaf(data, scratch);
    } else if !data.is_sorted_by_key(E::key) {
        let mut start = 0;
        for end in cut(data, scratch) {
            sort_with(&mut scratch[start..end], &mut data[start..end]);
            data[start..end].copy_from_slice(&scratch[start..end]);
            start = end;
        }
    }
}

/// The leading `bits` of a key's distance from the lowest key.
#[derive(Clone, Copy)]
struct Prefix {
    lowest: Key,
    shift: u32,
}

impl Prefix {
    fn new<E: Entry>(data: &[E], bits: u32) -> Self {
        let (lowest, highest) = data.iter().fold((Key::MAX, 0), |(low, high), entry| {
            (low.min(entry.key()), high.max(entry.key()))
        });
        let span = Key::BITS - (highest - lowest).leading_zeros();
        Self { lowest, shift: span.saturating_sub(bits) }
    }

    #[inline]
    fn of<E: Entry>(self, entry: &E) -> usize {
        ((entry.key() - self.lowest) >> self.shift) as usize
    }
}

/// Copies `input` to `output` in ordered buckets of similar size, and returns where they end.
fn cut<E: Entry>(input: &[E], output: &mut [E]) -> Vec<usize> {
    let bits = (input.len().ilog2() - 2).min(18);
    let prefix = Prefix::new(input, bits);
    // Each cell first counts its entries, then names its bucket.
    let mut cells = vec![0u32; 1 << bits];
    input.iter().for_each(|entry| cells[prefix.of(entry)] += 1);

    let target = BUCKET.max(input.len() / FAN_OUT);
    let mut next = vec![0];
    let (mut filled, mut total) = (0, 0);
    for cell in &mut cells {
        let count = *cell as usize;
        if filled > 0 && count > 0 && filled + count > target {
            next.push(total);
            filled = 0;
        }
        filled += count;
        total += count;
        *cell = next.len() as u32 - 1;
    }
    for entry in input {
        let place = &mut next[cells[prefix.of(entry)] as usize];
        output[*place] = *entry;
        *place += 1;
    }
    next
}

fn sort_leaf<E: Entry>(data: &mut [E], scratch: &mut [E]) {
    const DIGITS: usize = 1 << DIGIT_BITS;
    let bits = (data.len().ilog2() + 6).div_ceil(2).min(DIGIT_BITS);
    let prefix = Prefix::new(data, 2 * bits);
    let low_mask = (1 << bits) - 1;
    let low = |entry: &E| prefix.of(entry) & low_mask & (DIGITS - 1);
    let high = |entry: &E| (prefix.of(entry) >> bits) & (DIGITS - 1);

    let (mut by_low, mut by_high) = ([0u32; DIGITS], [0u32; DIGITS]);
    for entry in data.iter() {
        by_low[low(entry)] += 1;
        by_high[high(entry)] += 1;
    }
    distribute(data, scratch, &mut by_low, low_mask, low);
    distribute(scratch, data, &mut by_high, low_mask, high);

    // Only entries that share a prefix can still be out of order.
    let mut at = 0;
    while let Some(step) = data[at..].windows(2).position(|pair| pair[0].key() > pair[1].key()) {
        at += step;
        let shared = prefix.of(&data[at]);
        let same = |entry: &&E| prefix.of(*entry) == shared;
        let start = at - data[..at].iter().rev().take_while(same).count();
        at += data[at..].iter().take_while(same).count();
        match &mut data[start..at] {
            [first, second] => std::mem::swap(first, second),
            several => sort_with(several, scratch),
        }
    }
}

/// One stable counting-sort pass, over digits up to `last`.
#[inline]
fn distribute<E: Entry, const DIGITS: usize>(
    input: &[E],
    output: &mut [E],
    counts: &mut [u32; DIGITS],
    last: usize,
    digit: impl Fn(&E) -> usize,
) {
    let mut total = 0;
    for count in &mut counts[..=last] {
        total += std::mem::replace(count, total);
    }
    for entry in input {
        let place = &mut counts[digit(entry)];
        output[*place as usize] = *entry;
        *place += 1;
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;
    use crate::state::key::key_of;

    #[test]
    fn agrees_with_the_standard_sort_on_awkward_shapes() {
        let shapes: [fn(&mut StdRng, usize) -> Key; 7] = [
            |rng, _| rng.random(),
            |rng, _| key_of(rng.random::<f64>() - 0.5),
            |rng, _| rng.random::<Key>() >> rng.random_range(0..64),
            |rng, _| rng.random_range(0..3),
            |rng, at| if at % 1000 == 0 { Key::MAX } else { rng.random_range(0..100_000) },
            |_, at| Key::MAX - at as Key,
            |_, _| 7,
        ];
        let mut rng = StdRng::seed_from_u64(1);
        for shape in shapes {
            for len in [0, 1, SMALL + 1, 5000, LEAF, LEAF + 1, 3 * LEAF] {
                let mut input: Vec<Key> = (0..len).map(|at| shape(&mut rng, at)).collect();
                let mut expected = input.clone();
                expected.sort_unstable();
                assert_eq!(drain_sorted(&mut input), expected);
            }
        }
    }
}
