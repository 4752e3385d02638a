//! The Φ and Ψ transformations, and the second normalisation, equation (9).

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Identity,
    Phi,
    Psi,
    Reject,
}

impl Kind {
    pub const ALL: [Self; 4] = [Self::Identity, Self::Phi, Self::Psi, Self::Reject];

    pub fn name(self) -> &'static str {
        match self {
            Self::Identity => "identity",
            Self::Phi => "phi",
            Self::Psi => "psi",
            Self::Reject => "reject",
        }
    }
}

/// A kind with its parameter.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", content = "param", rename_all = "snake_case")]
pub enum Transform {
    Identity,
    Phi(f64),
    Psi(f64),
    Reject,
}

impl Transform {
    pub fn new(kind: Kind, param: f64) -> Self {
        match kind {
            Kind::Identity => Self::Identity,
            Kind::Phi => Self::Phi(param),
            Kind::Psi => Self::Psi(param),
            Kind::Reject => Self::Reject,
        }
    }

    pub fn kind(self) -> Kind {
        match self {
            Self::Identity => Kind::Identity,
            Self::Phi(_) => Kind::Phi,
            Self::Psi(_) => Kind::Psi,
            Self::Reject => Kind::Reject,
        }
    }

    pub fn param(self) -> Option<f64> {
        match self {
            Self::Phi(param) | Self::Psi(param) => Some(param),
            Self::Identity | Self::Reject => None,
        }
    }

    pub fn is_valid(self) -> bool {
        self.param().is_none_or(|param| param > 0.0 && param <= 1.0)
    }

    /// y from the quantile x. NaN for a rejected factor.
    #[inline]
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Identity => x,
            Self::Phi(phi) => ((x - phi / 2.0) / (1.0 - phi / 2.0)).powi(2),
            Self::Psi(psi) => (1.0 + psi) * (2.0 - (1.0 + psi) * x) * x,
            Self::Reject => f64::NAN,
        }
        .clamp(0.0, 1.0)
    }

    /// The uniform Y from y.
    #[inline]
    pub fn normalize(self, y: f64) -> f64 {
        match self {
            Self::Identity => y,
            Self::Phi(phi) if y <= (phi / (2.0 - phi)).powi(2) => (2.0 - phi) * y.sqrt(),
            Self::Phi(phi) => phi / 2.0 + (1.0 - phi / 2.0) * y.sqrt(),
            Self::Psi(psi) if y <= 1.0 - psi * psi => (1.0 - (1.0 - y).sqrt()) / (1.0 + psi),
            Self::Psi(psi) => 1.0 - 2.0 * (1.0 - y).sqrt() / (1.0 + psi),
            Self::Reject => f64::NAN,
        }
        .clamp(0.0, 1.0)
    }

    /// Y from x in one step: the square and its root cancel, and leave two straight pieces.
    #[inline]
    pub fn straighten(self, x: f64) -> f64 {
        match self {
            Self::Identity => x,
            Self::Phi(phi) => std::hint::select_unpredictable(x < phi, (2.0 * x - phi).abs(), x),
            Self::Psi(psi) => {
                let folded = 1.0 - (2.0 * x - 2.0 / (1.0 + psi)).abs();
                std::hint::select_unpredictable(x > (1.0 - psi) / (1.0 + psi), folded, x)
            }
            Self::Reject => f64::NAN,
        }
        .clamp(0.0, 1.0)
    }

    /// The x at which Y bends: the fold's edge, then its middle.
    pub fn corners(self) -> Vec<f64> {
        match self {
            Self::Phi(phi) => vec![phi, phi / 2.0],
            Self::Psi(psi) => vec![(1.0 - psi) / (1.0 + psi), 1.0 / (1.0 + psi)],
            Self::Identity | Self::Reject => Vec::new(),
        }
    }

    /// The ranges of x on which Y lies between `low` and `high`.
    pub fn preimage(self, low: f64, high: f64) -> Vec<(f64, f64)> {
        let folded = |width: f64, low: f64, high: f64| {
            let right = |y: f64| if y < width { width.midpoint(y) } else { y };
            let left = |y: f64| ((width - y) / 2.0).max(0.0);
            if low <= 0.0 {
                vec![(left(high), right(high))]
            } else if low < width {
                vec![(left(high), left(low)), (right(low), right(high))]
            } else {
                vec![(low, high)]
            }
        };
        match self {
            Self::Identity => vec![(low, high)],
            Self::Phi(phi) => folded(phi, low, high),
            Self::Psi(psi) => {
                let mirrored = folded(2.0 * psi / (1.0 + psi), 1.0 - high, 1.0 - low);
                mirrored.into_iter().map(|(from, to)| (1.0 - to, 1.0 - from)).collect()
            }
            Self::Reject => Vec::new(),
        }
    }
}
