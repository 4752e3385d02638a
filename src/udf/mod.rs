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
pub mod regression;
pub mod roc;
pub mod scalar;
pub mod scale;
pub mod scorecard;
pub mod screen;
pub mod spelling;
mod synthetic;
mod tables;
pub mod validation;
mod value;
pub mod woe;

pub static TABLE_FUNCTIONS: [&tables::TableFunction; 4] = [
    &tables::SCREEN_FACTORS,
    &tables::SCORECARD_TRAIN,
    &tables::SCORECARD_PREDICT,
    &synthetic::SYNTHETIC_LOANS,
];
