//! Floats narrower than Float64 at bin edges, knots and special values.
//!
//! A Float32 that prints as 0.7 is exactly 0.699999988079071. The two readings rank alike, so
//! scores and stored states keep the exact one. Bins are fitted on the printed one.

mod cuts;
mod printed;

pub use self::cuts::Cuts;
pub use self::printed::{Narrow, respelt};
