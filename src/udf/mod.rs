//! The SQL face: a file per family of functions, over shared plumbing.

pub mod aggregate;
mod columns;
mod decimals;
pub mod discrimination;
mod doc;
pub mod error;
pub mod export;
mod fields;
pub mod lorenz;
mod options;
pub mod param;
pub mod phipsi;
pub mod predict;
pub mod regression;
pub mod roc;
pub mod scalar;
pub mod scale;
pub mod scorecard;
pub mod screen;
pub mod spelling;
pub mod synthetic;
pub mod table;
pub mod validation;
mod value;
mod wide;
pub mod woe;
