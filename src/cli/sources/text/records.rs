//! A text file's records, within the limits on their size.

use std::io::{self, Read};

use csv::StringRecord;

use super::decode::{Decoded, MOST_LINE_BYTES};
use crate::cli::failure::{Result, fail};

pub const MOST_COLUMNS: usize = 16_384;

/// Read after the file. It is a record of its own unless a quote was left open.
const END: &str = "\n\u{0}end\n";

/// Stops a record that grows past the limit, without reading the rest of it.
struct Bounded {
    text: io::Chain<Decoded, &'static [u8]>,
    since_record: usize,
}

impl Read for Bounded {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.since_record > MOST_LINE_BYTES {
            return Err(io::Error::other(
                "the line is longer than the limit of 16 MiB, or a quote in it is never closed",
            ));
        }
        let count = self.text.read(into)?;
        self.since_record += count;
        Ok(count)
    }
}

pub struct Records {
    reader: csv::Reader<Bounded>,
    pub record: StringRecord,
}

impl Records {
    pub fn new(text: Decoded, delimiter: u8) -> Self {
        let bounded = Bounded { text: text.chain(END.as_bytes()), since_record: 0 };
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(delimiter).has_headers(false).flexible(true).buffer_capacity(1 << 16);
        Self { reader: builder.from_reader(bounded), record: StringRecord::new() }
    }

    /// Whether reading stopped at bytes that are not in the encoding.
    fn met_malformed_text(&self) -> bool {
        self.reader.get_ref().text.get_ref().0.malformed
    }

    /// The line on which the current record starts.
    pub fn line(&self) -> u64 {
        self.reader
            .position()
            .line()
            .saturating_sub(1 + self.record.as_slice().matches('\n').count() as u64)
    }

    /// Reads the next record that is not blank.
    pub fn advance(&mut self) -> Result<bool> {
        loop {
            self.reader.get_mut().since_record = 0;
            match self.reader.read_record(&mut self.record) {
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
            let text = self.record.as_slice();
            if text == END.trim() {
                return Ok(false);
            } else if text.ends_with(END) {
                fail!(
                    "line {}: a quote is never closed; the file may be truncated",
                    self.line() + 1
                );
            } else if text.contains('\0') {
                fail!(
                    "line {}: it holds a zero byte, so this is not a CSV, Parquet or .xlsx file",
                    self.line()
                );
            } else if self.record.len() > MOST_COLUMNS {
                fail!(
                    "line {}: it has {} columns, and the limit is {MOST_COLUMNS}",
                    self.line(),
                    self.record.len()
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
