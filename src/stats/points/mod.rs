//! Scorecards that are a table of factors, bins and points. `docs/scorecards.md` has the method.

mod build;
mod card;
mod coding;
mod fit;
pub mod monitor;
pub mod plan;
pub mod table;

pub use self::build::{Settings, build};
pub use self::card::{Card, Factor, MOST_DECIMALS, Scores};
pub use self::coding::{Coder, Coding, Offered};
