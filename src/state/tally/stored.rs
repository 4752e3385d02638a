//! The bytes of `rank_state`, which users keep. `docs/formats.md` specifies them.

use super::sketch::Cell;
use crate::base::Result;
use crate::base::error::invalid;
use crate::state::key::{Key, key_of};
use crate::state::wire::{Reader, Writer, damaged};

const MAGIC: &[u8; 4] = b"DFCR";
const VERSION: u8 = 1;

const RISKIER: u8 = 1;
const APPROXIMATE: u8 = 2;

const ONE_GOOD: u8 = 0;
const ONE_BAD: u8 = 1;
const WHOLE: u8 = 2;
const REAL: u8 = 3;
const MIXED: u8 = 4;

#[derive(Clone, Copy)]
pub struct Header {
    /// The state was made with `higher=riskier`.
    pub riskier: bool,
    /// The sketch's shift, if the state was made with `approx`.
    pub shift: Option<u8>,
}

/// Writes cells that come by rising key.
pub struct Encoder {
    bytes: Vec<u8>,
    previous: Key,
}

impl Encoder {
    pub fn new(header: Header) -> Self {
        let flags =
            u8::from(header.riskier) * RISKIER + u8::from(header.shift.is_some()) * APPROXIMATE;
        let bytes = [&MAGIC[..], &[VERSION, flags, header.shift.unwrap_or(0)]].concat();
        Self { bytes, previous: 0 }
    }

    pub fn push(&mut self, cell: Cell) {
        let mut out = Writer { bytes: &mut self.bytes, store: None };
        let whole = |weight: f64| weight < 9e15 && weight as u64 as f64 == weight;
        let kind = match (cell.goods(), cell.bads) {
            (1.0, 0.0) => ONE_GOOD,
            (0.0, 1.0) => ONE_BAD,
            (goods, bads) if whole(goods) && whole(bads) => WHOLE,
            _ => REAL,
        };
        out.varint(cell.key - self.previous);
        out.byte(kind + u8::from(cell.mixed()) * MIXED);
        for weight in [cell.goods(), cell.bads] {
            match kind {
                WHOLE => out.varint(weight as u64),
                REAL => out.float(weight),
                _ => {}
            }
        }
        self.previous = cell.key;
    }

    pub fn finish(mut self) -> Vec<u8> {
        let checksum = crc32fast::hash(&self.bytes);
        self.bytes.extend(checksum.to_le_bytes());
        self.bytes
    }
}

/// Reads a state's cells, checking each.
pub struct Decoder<'a> {
    pub header: Header,
    input: Reader<'a>,
    previous: Key,
}

impl<'a> Decoder<'a> {
    pub fn new(bytes: &'a [u8]) -> Result<Self> {
        let Some(after_magic) = bytes.strip_prefix(MAGIC) else {
            invalid!("the bytes are not a state from rank_state: they do not start with 'DFCR'");
        };
        if let Some(version) = after_magic.first().filter(|&&version| version != VERSION) {
            invalid!(
                "the state has format version {version}, and this release reads version {VERSION}: \
                 it is damaged or from a later release"
            );
        }
        let (body, checksum) =
            bytes.split_last_chunk().ok_or_else(|| damaged("it ends too early"))?;
        if crc32fast::hash(body) != u32::from_le_bytes(*checksum) {
            return Err(damaged("its checksum does not match"));
        }
        let mut input = Reader { bytes: body, store: None };
        input.take(MAGIC.len() + 1)?;
        let (flags, shift) = (input.byte()?, input.byte()?);
        let approximate = flags & APPROXIMATE != 0;
        if flags > RISKIER + APPROXIMATE || shift > if approximate { 52 } else { 0 } {
            return Err(damaged("its header is wrong"));
        }
        let header = Header { riskier: flags & RISKIER != 0, shift: approximate.then_some(shift) };
        Ok(Self { header, input, previous: 0 })
    }

    pub fn next_cell(&mut self) -> Result<Option<Cell>> {
        let input = &mut self.input;
        if input.bytes.is_empty() {
            return Ok(None);
        }
        let key = self.previous.saturating_add(input.varint()?);
        let scores = key_of(f64::NEG_INFINITY)..=key_of(f64::INFINITY);
        if key == self.previous || !scores.contains(&key) {
            return Err(damaged("its scores are out of order or not numbers"));
        }
        let kind = input.byte()?;
        let mixed = kind & MIXED != 0 && self.header.shift.is_some();
        let (goods, bads) = match kind - u8::from(mixed) * MIXED {
            ONE_GOOD => (1.0, 0.0),
            ONE_BAD => (0.0, 1.0),
            WHOLE => (input.varint()? as f64, input.varint()? as f64),
            REAL => (input.float()?, input.float()?),
            _ => return Err(damaged("a record has an unknown kind")),
        };
        let sound = |weight: f64| weight.is_finite() && weight.is_sign_positive();
        if !(sound(goods) && sound(bads) && goods + bads > 0.0) {
            return Err(damaged("a weight is not a positive number"));
        }
        self.previous = key;
        Ok(Some(Cell::new(key, goods, bads, mixed)))
    }
}
