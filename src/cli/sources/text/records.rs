//! The records of a block of text.

use std::io::{self, Read};

use csv::StringRecord;

use crate::cli::args::Delimiter;
use crate::cli::failure::{Result, fail};

pub const MOST_COLUMNS: usize = 16_384;

/// Read after the file. It is a record of its own unless a quote was left open.
pub const END: &str = "\n\u{0}end\n";

/// Text that starts with a record.
pub struct Block {
    pub text: Vec<u8>,
    pub first_line: u64,
    pub delimiter: Delimiter,
    /// Why nothing can be read after it.
    pub failure: Option<String>,
}

impl Block {
    /// The byte between fields. Runs of spaces are single ones here.
    pub fn separator(&self) -> u8 {
        match self.delimiter {
            Delimiter::Byte(byte) => byte,
            Delimiter::Spaces => b' ',
        }
    }

    pub fn records(&self) -> Records<'_> {
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(self.separator()).has_headers(false).flexible(true);
        // After a blank line, the reader takes no byte-order mark off the first field.
        let text = b"\n".chain(&self.text[..]).chain(Ending(self.failure.as_deref()));
        Records { block: self, reader: builder.buffer_capacity(1 << 15).from_reader(text) }
    }
}

/// A block's failure, if it has one.
struct Ending<'a>(Option<&'a str>);

impl Read for Ending<'_> {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.map_or(Ok(0), |failure| Err(io::Error::other(failure)))
    }
}

type Text<'a> = io::Chain<io::Chain<&'a [u8], &'a [u8]>, Ending<'a>>;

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

pub struct Records<'a> {
    block: &'a Block,
    reader: csv::Reader<Text<'a>>,
}

impl Records<'_> {
    fn line(&self) -> u64 {
        self.block.first_line + self.reader.position().line() - 2
    }

    /// What follows the record that was last read.
    pub fn rest(&self) -> Block {
        let text = self.block.text[self.reader.position().byte() as usize - 1..].to_vec();
        Block { text, first_line: self.line(), failure: self.block.failure.clone(), ..*self.block }
    }

    /// Reads the next record that is not blank.
    pub fn read(&mut self, record: &mut Record) -> Result<bool> {
        loop {
            match self.reader.read_record(&mut record.fields) {
                Ok(true) => {}
                Ok(false) => return Ok(false),
                Err(error) => fail!("line {}: {error}", self.line()),
            }
            record.next_line = self.line();
            // Spaces at the end of a line start no field.
            if self.block.delimiter == Delimiter::Spaces
                && record.fields.iter().next_back() == Some("")
            {
                record.fields.truncate(record.fields.len() - 1);
            }
            let text = record.fields.as_slice();
            let has_zero = memchr::memchr(0, text.as_bytes()).is_some();
            if has_zero && text == END.trim() {
                return Ok(false);
            } else if has_zero && text.ends_with(END) {
                fail!(
                    "line {}: a quote is never closed; the file may be truncated",
                    record.line() + 1
                );
            } else if has_zero {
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
            } else if text.contains(|letter: char| !letter.is_whitespace() && letter != '\u{1a}') {
                return Ok(true);
            }
        }
    }
}
