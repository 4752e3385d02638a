//! A loan's bin in each of a card's factors, as bytes. Monitoring, review and the report all read these.
//!
//! A row starts with the card's *stride*, which is the most bins that any factor has, and with the score as its
//! distribution is kept. An entry for each factor follows.

use super::wire::damaged;
use crate::base::Result;

/// The stride of a smooth card, whose factors have cells for bins.
pub const SMOOTH: u32 = 0;
pub const HEADER_BYTES: usize = size_of::<u32>() + size_of::<f64>();

/// What each factor's entry is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Entry {
    /// Its bin.
    Byte,
    Word,
    /// Its cell, and then its points.
    CellAndPoints,
}

impl Entry {
    pub fn of(stride: u32) -> Self {
        match stride {
            SMOOTH => Self::CellAndPoints,
            1..=256 => Self::Byte,
            _ => Self::Word,
        }
    }

    pub fn bytes(self) -> usize {
        [1, 4, 12][self as usize]
    }

    #[inline]
    pub fn write(self, into: &mut [u8], bin: u32, points: f64) {
        match self {
            Self::Byte => into[0] = bin as u8,
            Self::Word => into[..4].copy_from_slice(&bin.to_le_bytes()),
            Self::CellAndPoints => {
                into[..4].copy_from_slice(&bin.to_le_bytes());
                into[4..12].copy_from_slice(&points.to_le_bytes());
            }
        }
    }

    /// Gives `each` every factor's position, its bin, and its points if the entries hold those.
    #[inline(always)]
    pub fn read(self, entries: &[u8], mut each: impl FnMut(usize, usize, f64)) {
        let word =
            |bytes: &[u8]| bytes.first_chunk().map_or(0, |it| u32::from_le_bytes(*it) as usize);
        match self {
            Self::Byte => {
                entries.iter().enumerate().for_each(|(factor, &bin)| each(factor, bin.into(), 0.0))
            }
            Self::Word => entries
                .chunks_exact(4)
                .enumerate()
                .for_each(|(factor, it)| each(factor, word(it), 0.0)),
            Self::CellAndPoints => entries.chunks_exact(12).enumerate().for_each(|(factor, it)| {
                each(factor, word(it), it.last_chunk().map_or(0.0, |it| f64::from_le_bytes(*it)));
            }),
        }
    }
}

pub struct BinnedRow<'a> {
    pub stride: u32,
    pub stepped_score: f64,
    pub entries: &'a [u8],
}

impl<'a> BinnedRow<'a> {
    pub fn write_header(into: &mut [u8], stride: u32, stepped_score: f64) {
        into[..4].copy_from_slice(&stride.to_le_bytes());
        into[4..HEADER_BYTES].copy_from_slice(&stepped_score.to_le_bytes());
    }

    #[inline]
    pub fn read(bytes: &'a [u8]) -> Result<Self> {
        let parts = || {
            let (stride, rest) = bytes.split_first_chunk()?;
            let (score, entries) = rest.split_first_chunk()?;
            Some(Self {
                stride: u32::from_le_bytes(*stride),
                stepped_score: f64::from_le_bytes(*score),
                entries,
            })
        };
        parts().ok_or_else(|| damaged("a row is not binned"))
    }
}
