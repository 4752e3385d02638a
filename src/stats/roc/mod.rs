//! Parametric ROC curves: the families, their fitting, and what they imply.

mod fit;
mod model;
mod policy;

pub use fit::{Fit, fit};
pub use model::{Family, Model};
pub use policy::{approval_at, bad_rate_at};
