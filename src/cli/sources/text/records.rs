//! A text file's records, within the limits on their size.

use std::io::{self, Read};

use csv::StringRecord;

use super::decode::{Decoded, MOST_LINE_BYTES};
use crate::cli::args::Delimiter;
use crate::cli::failure::{Result, fail};

pub const MOST_COLUMNS: usize = 16_384;

/// Read after the file. It is a record of its own unless a quote was left open.
const END: &str = "\n\u{0}end\n";

/// Where the text is, while runs of spaces are made single ones.
#[derive(Clone, Copy, PartialEq)]
enum Spacing {
    LineStart,
    Field,
    Quoted,
    AfterQuote,
    Gap,
}

impl Spacing {
    /// Drops the spaces and tabs that start a line or follow another, and returns the new length.
    fn squeeze(&mut self, text: &mut [u8]) -> usize {
        let mut kept = 0;
        for index in 0..text.len() {
            let mut byte = text[index];
            *self = match (*self, byte) {
                (Self::Quoted, b'"') => Self::AfterQuote,
                (Self::Quoted, _) | (Self::LineStart | Self::Gap | Self::AfterQuote, b'"') => {
                    Self::Quoted
                }
                (Self::LineStart | Self::Gap, b' ' | b'\t') => continue,
                (_, b' ' | b'\t') => {
                    byte = b' ';
                    Self::Gap
                }
                (_, b'\n') => Self::LineStart,
                _ => Self::Field,
            };
            text[kept] = byte;
            kept += 1;
        }
        kept
    }
}

/// Stops a record that grows past the limit, without reading the rest of it.
struct Bounded {
    text: io::Chain<Decoded, &'static [u8]>,
    since_record: usize,
    /// If runs of spaces separate the fields.
    spacing: Option<Spacing>,
}

impl Read for Bounded {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.since_record <= MOST_LINE_BYTES {
            let count = self.text.read(into)?;
            self.since_record += count;
            let kept = self.spacing.as_mut().map_or(count, |it| it.squeeze(&mut into[..count]));
            if kept > 0 || count == 0 {
                return Ok(kept);
            }
        }
        Err(io::Error::other(
            "the line is longer than the limit of 16 MiB, or a quote in it is never closed",
        ))
    }
}

#[derive(Default)]
pub struct Record {
    pub fields: StringRecord,
    /// The line that follows it.
    pub next_line: u64,
}

impl Record {
    /// The line on which it starts.
    pub fn line(&self) -> u64 {
        self.next_line.saturating_sub(1 + self.fields.as_slice().matches('\n').count() as u64)
    }
}

pub struct Records {
    reader: csv::Reader<Bounded>,
}

impl Records {
    pub fn new(text: Decoded, delimiter: Delimiter) -> Self {
        let (delimiter, spacing) = match delimiter {
            Delimiter::Byte(byte) => (byte, None),
            Delimiter::Spaces => (b' ', Some(Spacing::LineStart)),
        };
        let bounded = Bounded { text: text.chain(END.as_bytes()), since_record: 0, spacing };
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(delimiter).has_headers(false).flexible(true).buffer_capacity(1 << 16);
        Self { reader: builder.from_reader(bounded) }
    }

    /// Whether reading stopped at bytes that are not in the encoding.
    fn met_malformed_text(&self) -> bool {
        self.reader.get_ref().text.get_ref().0.malformed
    }

    /// Reads the next record that is not blank.
    pub fn read(&mut self, record: &mut Record) -> Result<bool> {
        loop {
            self.reader.get_mut().since_record = 0;
            match self.reader.read_record(&mut record.fields) {
                Ok(true) => {}
                Ok(false) => return Ok(false),
                Err(error) if self.met_malformed_text() => fail!(
                    "line {}: {error}; name its encoding with --encoding",
                    self.reader.position().line()
                ),
                Err(error) => fail!(
                    "line {}: cannot read on (is the file truncated or damaged?): {error}",
                    self.reader.position().line()
                ),
            }
            record.next_line = self.reader.position().line();
            // Spaces at the end of a line start no field.
            if self.reader.get_ref().spacing.is_some()
                && record.fields.iter().next_back() == Some("")
            {
                record.fields.truncate(record.fields.len() - 1);
            }
            let text = record.fields.as_slice();
            if text == END.trim() {
                return Ok(false);
            } else if text.ends_with(END) {
                fail!(
                    "line {}: a quote is never closed; the file may be truncated",
                    record.line() + 1
                );
            } else if text.contains('\0') {
                fail!(
                    "line {}: it holds a zero byte, so this is not a CSV, Parquet or .xlsx file",
                    record.line()
                );
            } else if record.fields.len() > MOST_COLUMNS {
                fail!(
                    "line {}: it has {} columns, and the limit is {MOST_COLUMNS}",
                    record.line(),
                    record.fields.len()
                );
            } else if !text
                .trim_matches(|letter: char| letter.is_whitespace() || letter == '\u{1a}')
                .is_empty()
            {
                return Ok(true);
            }
        }
    }
}
