//! One text file with its encoding and layout known, read row by row.

use std::path::PathBuf;

use encoding_rs::Encoding;

use super::decode::{Decoded, evident_encoding, guess_code_page};
use super::layout::{self, Layout};
use super::records::Records;
use super::values::unquoted;
use crate::cli::args::TextOptions;
use crate::cli::console::Console;
use crate::cli::failure::{Result, fail};
use crate::cli::sources::hive::Partition;
use crate::udf::param::find_name;

/// Follows a worksheet's number with three decimals, so that 1.234 is never read as thousands.
pub const NO_THOUSANDS: &str = "0e+000";

#[derive(Debug)]
pub struct Source {
    /// For messages.
    pub name: String,
    pub path: PathBuf,
    /// A copy of a worksheet: UTF-8 with commas, whose rows end at their last filled cell.
    pub is_sheet: bool,
    pub partition: Partition,
}

#[derive(Debug)]
pub struct TextFile {
    pub source: Source,
    encoding: Option<&'static Encoding>,
    pub layout: Layout,
    /// The cells that `--null` names.
    nulls: Vec<String>,
}

/// The encoding that is given or evident, else UTF-8 if the whole file is that, else a guess.
fn encoding(
    source: &Source,
    options: &TextOptions,
    console: Console,
) -> Result<Option<&'static Encoding>> {
    let known = evident_encoding(&source.path)?.or(options.encoding);
    if source.is_sheet || known.is_some() {
        return Ok(known.filter(|_| !source.is_sheet));
    }
    let Some(line) = Decoded::open(&source.path, None)?.first_malformed_line() else {
        return Ok(None);
    };
    let guess = guess_code_page(&source.path)?;
    if let Some(guess) = guess {
        console.note(format_args!(
            "{}: line {line} is not UTF-8, so it is read as {}; --encoding sets another",
            source.name,
            guess.name()
        ));
    }
    Ok(guess)
}

impl TextFile {
    pub fn open(source: Source, options: &TextOptions, console: Console) -> Result<Self> {
        let encoding = encoding(&source, options, console)?;
        let open = |delimiter| Ok(Records::new(Decoded::open(&source.path, encoding)?, delimiter));
        let layout = layout::detect(
            &open,
            if source.is_sheet { Some(b',') } else { options.delimiter },
            options,
        )?;
        if let Some(line) = layout.line_below_title {
            console.note(format_args!(
                "{}: the header is taken from line {line}; --skip-rows sets another",
                source.name
            ));
        }
        let nulls = options.nulls.iter().map(|null| null.trim().to_owned()).collect();
        Ok(Self { source, encoding, layout, nulls })
    }

    /// The header's names, then the keys of the folders that it lacks.
    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.layout.names.iter().chain(self.keys().map(|pair| &pair.0))
    }

    fn keys(&self) -> impl Iterator<Item = &(String, Option<String>)> {
        self.source.partition.iter().filter(|pair| !self.holds(&pair.0))
    }

    pub fn holds(&self, column: &str) -> bool {
        find_name(self.layout.names.iter().map(String::as_str), column).is_some()
    }

    pub fn rows(&self) -> Result<Rows<'_>> {
        let mut records =
            Records::new(Decoded::open(&self.source.path, self.encoding)?, self.layout.delimiter);
        (0..self.layout.leading).try_for_each(|_| records.advance().map(drop))?;
        Ok(Rows {
            file: self,
            records,
            keys: self.keys().map(|pair| pair.1.as_deref().unwrap_or_default()).collect(),
        })
    }
}

pub struct Rows<'a> {
    file: &'a TextFile,
    records: Records,
    keys: Vec<&'a str>,
}

impl Rows<'_> {
    pub fn advance(&mut self) -> Result<bool> {
        if !self.records.advance()? {
            return Ok(false);
        }
        let (record, names) = (&self.records.record, &self.file.layout.names);
        let too_few = record.len() < names.len() && !self.file.source.is_sheet;
        if too_few || record.iter().skip(names.len()).any(|cell| !cell.trim().is_empty()) {
            fail!(
                "line {}: it has {} field(s) and the header has {}; the file may be truncated, have a footer, or need --delimiter or --skip-rows",
                self.records.line(),
                record.len(),
                names.len()
            );
        }
        if record.iter().map(unquoted).eq(names) {
            fail!(
                "line {}: it repeats the header; give files that were joined as a folder or a glob",
                self.records.line()
            );
        }
        Ok(true)
    }

    /// The cell at a position among [`TextFile::names`], or nothing if `--null` names it.
    #[inline]
    pub fn cell(&self, position: usize) -> &str {
        let cell = match position.checked_sub(self.file.layout.names.len()) {
            Some(key) => self.keys[key],
            None => self.records.record.get(position).map_or("", unquoted),
        };
        if self.file.nulls.iter().any(|null| null == self.as_text(cell)) { "" } else { cell }
    }

    /// A cell as a column of text has it.
    #[inline]
    pub fn as_text<'c>(&self, cell: &'c str) -> &'c str {
        if self.file.source.is_sheet {
            cell.strip_suffix(NO_THOUSANDS).unwrap_or(cell)
        } else {
            cell
        }
    }

    pub fn place(&self) -> String {
        format!("{}: line {}", self.file.source.name, self.records.line())
    }
}
