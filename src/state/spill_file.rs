//! A spill file, as the states see it.

use std::io;
use std::sync::Arc;

use crate::base::Result;

/// A file that can be read at any offset, from several threads.
pub trait ReadAt: Send + Sync {
    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()>;
}

/// Appends bytes to a spill file and says where they went.
pub type Append<'a> = dyn FnMut(&[u8]) -> Result<(Arc<dyn ReadAt>, u64)> + 'a;
