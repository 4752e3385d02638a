//! Finding a file's delimiter and header from its first lines.

use std::collections::BTreeMap;

use super::records::Records;
use super::values::{number, unquoted};
use crate::cli::args::{Decimal, TextOptions};
use crate::cli::failure::{Result, fail};

const SAMPLE_RECORDS: usize = 100;
const SAMPLE_BYTES: usize = 1 << 20;
/// On a tie the earlier wins: a comma is the likeliest to be part of a value.
const DELIMITERS: [u8; 4] = [b'\t', b';', b'|', b','];
/// Splits nothing, for a file of one column.
const NO_DELIMITER: u8 = 0x1f;

#[derive(Clone, Debug)]
pub struct Layout {
    pub delimiter: u8,
    pub names: Vec<String>,
    /// The records before the data, the header included.
    pub leading: usize,
    /// The header's line, if anything but blank lines is above it unasked.
    pub line_below_title: Option<u64>,
}

struct Row {
    line: u64,
    cells: Vec<String>,
}

impl Row {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    /// Up to the last cell that is not empty.
    fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    fn numbers(&self) -> usize {
        self.cells
            .iter()
            .filter(|cell| {
                [Decimal::Point, Decimal::Comma].iter().any(|&mark| number(cell, mark).is_some())
            })
            .count()
    }
}

/// The first records, and the error that ended them if one did.
fn sample(mut records: Records, skip: u64) -> (usize, Vec<Row>, Result<()>) {
    let (mut skipped, mut rows, mut bytes) = (0, Vec::new(), 0);
    while rows.len() < SAMPLE_RECORDS && (bytes < SAMPLE_BYTES || rows.len() < 5) {
        match records.advance() {
            Ok(true) if records.line() <= skip => skipped += 1,
            Ok(true) => rows.push(Row {
                line: records.line(),
                cells: records.record.iter().map(|cell| unquoted(cell).to_owned()).collect(),
            }),
            ended => return (skipped, rows, ended.map(drop)),
        }
        bytes += records.record.as_slice().len();
    }
    (skipped, rows, Ok(()))
}

/// The commonest of the counts, the larger on a tie, and how often it comes.
fn commonest(counts: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut times = BTreeMap::new();
    counts.for_each(|count| *times.entry(count).or_insert(0) += 1);
    times.into_iter().max_by_key(|&(_, times)| times).unwrap_or_default()
}

/// The first row that is as wide as the data and mostly filled.
fn header(rows: &[Row]) -> usize {
    let (width, _) = commonest(rows.iter().map(Row::width));
    let (filled, _) = commonest(rows.iter().map(Row::filled));
    rows.iter().position(|row| row.width() >= width && row.filled() * 2 >= filled).unwrap_or(0)
}

fn delimiter(open: &dyn Fn(u8) -> Result<Records>, skip: u64) -> Result<u8> {
    let mut best = (0, NO_DELIMITER);
    for delimiter in DELIMITERS {
        let (_, rows, ended) = sample(open(delimiter)?, skip);
        if rows.is_empty() && ended.is_err() {
            return Ok(delimiter);
        }
        if rows.first().is_some_and(|row| {
            row.cells.len() == 2 && row.cells[0] == "sep=" && row.cells[1].is_empty()
        }) {
            return Ok(delimiter);
        }
        let (width, times) = commonest(rows.iter().map(|row| row.cells.len()));
        let first = rows.iter().position(|row| row.cells.len() > 1);
        // Below a header of one cell, 1,5 is one number and not the header of two columns.
        let splits_numbers = first
            .is_some_and(|first| first > 0 && rows[first].numbers() == rows[first].cells.len());
        let header_splits =
            first == Some(0) && rows.len() > 1 && rows[1].cells.len() == rows[0].cells.len();
        if (width > 1 || header_splits) && !splits_numbers && times > best.0 {
            best = (times, delimiter);
        }
    }
    Ok(best.1)
}

fn names(header: &Row, width: usize) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    let mut taken = std::collections::HashSet::new();
    for index in 0..width {
        let given = header.cells.get(index).filter(|cell| !cell.is_empty());
        let name = given.cloned().unwrap_or_else(|| format!("column_{}", index + 1));
        let numbered = std::iter::once(name.clone())
            .chain((index + 1..).map(|number| format!("{name}_{number}")));
        names.extend(numbered.into_iter().find(|name| taken.insert(name.clone())));
    }
    names
}

/// `open` reads the file with a delimiter. `fixed` is the delimiter if it is known.
pub fn detect(
    open: &dyn Fn(u8) -> Result<Records>,
    fixed: Option<u8>,
    options: &TextOptions,
) -> Result<Layout> {
    let skip = options.skip_rows.unwrap_or(0);
    let delimiter = fixed.map_or_else(|| delimiter(open, skip), Ok)?;
    let (skipped, rows, ended) = sample(open(delimiter)?, skip);
    ended?;
    if rows.is_empty() {
        fail!("the file is empty");
    }
    if options.no_header {
        let names = names(
            &Row { line: 0, cells: Vec::new() },
            rows.iter().map(|row| row.cells.len()).max().unwrap_or(0),
        );
        return Ok(Layout { delimiter, names, leading: skipped, line_below_title: None });
    }
    let at = if options.skip_rows.is_some() { 0 } else { header(&rows) };
    let found = &rows[at];
    if options.skip_rows.is_none()
        && found.numbers() > 0
        && (at > 0 || found.numbers() == found.filled())
    {
        fail!(
            "line {}: it should be the header, as the first with {} columns, but it holds numbers. Say how many \
             lines are above the header with --skip-rows, or use --delimiter or --no-header",
            found.line,
            found.width()
        );
    }
    Ok(Layout {
        delimiter,
        names: names(found, found.width()),
        leading: skipped + at + 1,
        line_below_title: (at > 0).then_some(found.line),
    })
}
