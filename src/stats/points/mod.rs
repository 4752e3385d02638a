//! Scorecards that are a table of factors, bins and points. `docs/scorecards.md` has the method.

mod card;
pub mod monitor;
pub mod table;

pub use self::card::{Card, Factor, MOST_DECIMALS, Scores};
