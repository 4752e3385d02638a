//! For any rank, the weight that was added below it less the weight added above it.

use bytemuck::{Pod, Zeroable};

const DIGIT_BITS: usize = 3;
const WAYS: usize = 1 << DIGIT_BITS;

/// One cache line: for each child, the weight in the children before it less that in those after.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Node([i64; WAYS]);

/// Wider than a Fenwick tree, so that only its two lowest levels miss the cache.
pub struct SignedTree {
    /// From the leaves up.
    levels: Vec<Vec<Node>>,
    /// The last weight added: negated for the children before one, then 0, then as it is.
    changes: [i64; 2 * WAYS - 1],
}

impl SignedTree {
    pub fn new(ranks: usize) -> Self {
        let above = |&nodes: &usize| (nodes > 1).then(|| nodes.div_ceil(WAYS));
        let sizes = std::iter::successors(Some(ranks.div_ceil(WAYS)), above);
        Self { levels: sizes.map(bytemuck::zeroed_vec).collect(), changes: [0; _] }
    }

    /// What each rank starts with.
    pub fn offsets(&mut self) -> &mut [i64] {
        bytemuck::cast_slice_mut(&mut self.levels[0])
    }

    #[inline]
    pub fn add(&mut self, mut rank: usize, weight: i64) {
        if self.changes[WAYS] != weight {
            self.changes[..WAYS - 1].fill(-weight);
            self.changes[WAYS..].fill(weight);
        }
        for level in &mut self.levels {
            let changes = &self.changes[WAYS - 1 - rank % WAYS..][..WAYS];
            rank /= WAYS;
            let node = &mut level[rank].0;
            *node = std::array::from_fn(|child| node[child] + changes[child]);
        }
    }

    #[inline]
    pub fn at(&self, mut rank: usize) -> i64 {
        let mut total = 0;
        for level in &self.levels {
            total += level[rank / WAYS].0[rank % WAYS];
            rank /= WAYS;
        }
        total
    }

    /// Reads the lowest nodes of these ranks all together, so that their cache misses overlap.
    #[inline]
    pub fn prefetch(&self, ranks: impl Iterator<Item = usize> + Clone) {
        for (height, level) in (1..=2).zip(&self.levels) {
            let firsts = ranks.clone().map(|rank| level[rank >> (DIGIT_BITS * height)].0[0]);
            std::hint::black_box(firsts.fold(0, |all, first| all ^ first));
        }
    }
}
