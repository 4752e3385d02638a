//! Asking for working memory before using it.

use super::Result;

/// Grants working memory, which is held until the current group is evaluated.
pub trait MemoryBudget: Sync {
    fn claim(&self, bytes: usize) -> Result<()>;
}

/// Grants every claim.
pub struct Unlimited;

impl MemoryBudget for Unlimited {
    fn claim(&self, _bytes: usize) -> Result<()> {
        Ok(())
    }
}
