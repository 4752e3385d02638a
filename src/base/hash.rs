//! Hashes that are the same in every process and release, since results depend on them.

#[inline]
pub fn mix(hash: u64, value: u64) -> u64 {
    let product = u128::from(hash ^ value ^ 0x2545_f491_4f6c_dd1d) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

#[inline]
pub fn hash_bytes(seed: u64, bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks::<8>();
    let last = rest.iter().fold(1, |word, &byte| word << 8 | u64::from(byte));
    let hash = words.iter().fold(mix(seed, 1), |hash, word| mix(hash, u64::from_le_bytes(*word)));
    mix(mix(hash, last), 0)
}
