//! The mathematics, on slices and plain structs: no DataFusion and no Arrow.

pub mod association;
pub mod calibration;
pub mod categories;
pub mod checks;
pub mod curve;
pub mod delong;
pub mod design;
mod equal_bins;
pub mod error;
pub mod factor;
pub mod identifier;
pub mod logit;
pub mod lorenz;
pub mod model;
pub mod narrow;
pub mod outcomes;
pub mod parallel;
pub mod phipsi;
pub mod rank;
pub mod roc;
mod room;
pub mod scale;
pub mod scorecard;
pub mod screen;
pub mod special;
pub mod sql;
mod sum;
pub mod table;
pub mod tally;
pub mod vif;
pub mod weights;
pub mod wire;
pub mod woe;

pub use error::{Error, Result};
pub use room::{Room, Unlimited};
pub use sum::{Sum, sum, unit_scale};
