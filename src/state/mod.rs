//! What the aggregates accumulate, merge, spill and store.

pub mod categories;
pub mod factor;
pub mod key;
pub mod outcomes;
pub mod run;
pub mod spill;
pub mod spill_file;
pub mod table;
pub mod tally;
pub mod weights;
pub mod wire;
