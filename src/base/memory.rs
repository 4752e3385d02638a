//! Asking for working memory before using it.

use super::Result;

/// Grants working memory, which is held until the current group is evaluated.
pub trait MemoryBudget: Sync {
    fn claim(&self, bytes: usize) -> Result<()>;

    /// Claims `wanted` bytes, or else a half, a quarter and so on, but no less than `least`.
    fn claim_up_to(&self, wanted: usize, least: usize) -> Result<usize> {
        let mut bytes = wanted;
        while bytes > least && self.claim(bytes).is_err() {
            bytes /= 2;
        }
        if bytes <= least {
            bytes = wanted.min(least);
            self.claim(bytes)?;
        }
        Ok(bytes)
    }
}

/// Grants every claim.
pub struct Unlimited;

impl MemoryBudget for Unlimited {
    fn claim(&self, _bytes: usize) -> Result<()> {
        Ok(())
    }
}
