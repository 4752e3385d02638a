//! A bin's weight of evidence and its part of the information value.

use crate::stats::tally::Level;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Logit,
    Log,
    Identity,
}

impl Link {
    /// The rows of a level. With a continuous target, its goods are all the rows.
    #[inline]
    pub fn rows(self, level: Level) -> f64 {
        if self == Self::Logit { level.rows() } else { level.goods }
    }

    /// The WOE that says nothing.
    pub fn neutral(self) -> f64 {
        if self == Self::Identity { 1.0 } else { 0.0 }
    }
}

/// Weighs bins against the totals of all rows.
#[derive(Clone, Copy)]
pub struct Evidence {
    pub link: Link,
    pub total: Level,
}

impl Evidence {
    /// The bin's shares of the bads (or target) and of the goods (or rows). A bin that lacks a
    /// class gets ½ more of each; one without any continuous target, half an average row.
    #[inline]
    fn shares(&self, bin: Level) -> (f64, f64) {
        let Level { goods, bads, .. } = self.total;
        if bin.goods > 0.0 && bin.bads > 0.0 {
            (bin.bads / bads, bin.goods / goods)
        } else if self.link == Link::Logit {
            ((bin.bads + 0.5) / bads, (bin.goods + 0.5) / goods)
        } else {
            (0.5 / goods, (bin.goods + 0.5) / goods)
        }
    }

    pub fn woe(&self, bin: Level) -> f64 {
        let (bads, goods) = self.shares(bin);
        match self.link {
            _ if bin.rows() == 0.0 => self.link.neutral(),
            Link::Logit | Link::Log => (bads / goods).ln(),
            Link::Identity if bin.bads == 0.0 => 0.0,
            Link::Identity => bads / goods,
        }
    }

    #[inline]
    pub fn iv(&self, bin: Level) -> f64 {
        let (bads, goods) = self.shares(bin);
        if bin.rows() == 0.0 { 0.0 } else { (bads - goods) * (bads / goods).ln() }
    }

    /// The target's mean in a bin that has rows.
    #[inline]
    pub fn mean(&self, bin: Level) -> f64 {
        bin.bads / self.link.rows(bin)
    }
}
