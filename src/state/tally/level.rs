//! What a walk through a tally yields.

/// The goods and bads at one score.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Level {
    pub score: f64,
    pub goods: f64,
    pub bads: f64,
}

impl Level {
    pub fn rows(&self) -> f64 {
        self.goods + self.bads
    }
}

impl std::ops::AddAssign for Level {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.goods += other.goods;
        self.bads += other.bads;
    }
}
