//! CSV files as analysts save them.
//!
//! Every value is looked at once to settle the columns' types, so that nothing far down a file
//! can be misread. Neither that pass nor a query holds more than a batch in memory.

mod decode;
mod file;
mod infer;
mod layout;
mod records;
mod table;
mod values;

use self::file::TextFile;
pub use self::file::{NO_THOUSANDS, Source};
use self::infer::{Evidence, Habits};
pub use self::records::MOST_COLUMNS;
use self::table::Part;
pub use self::table::TextTable;
use crate::cli::args::TextOptions;
use crate::cli::console::Console;
use crate::cli::failure::{Context, Result};
use crate::udf::param::find_name;

fn is_total(first_cell: &str) -> bool {
    ["total", "totals", "grand total", "sum"]
        .iter()
        .any(|word| word.eq_ignore_ascii_case(first_cell.trim_end_matches(':')))
}

/// Adds a file's values to the evidence, and returns the table's column for each of its own.
fn survey(
    file: &TextFile,
    columns: &mut Vec<Evidence>,
    options: &TextOptions,
    console: Console,
) -> Result<Vec<usize>> {
    let (earlier, mut places) = (columns.len(), Vec::new());
    for name in file.names() {
        let known = find_name(columns[..earlier].iter().map(|column| &*column.name), name);
        places.push(known.filter(|place| !places.contains(place)).unwrap_or_else(|| {
            columns.push(Evidence::new(name.clone(), options));
            columns.len() - 1
        }));
    }
    let mut rows = file.rows()?;
    let mut total = None;
    while rows.advance()? {
        total = is_total(rows.cell(0)).then(|| rows.place());
        places.iter().enumerate().for_each(|(position, &place)| {
            columns[place].see(rows.cell(position), || rows.place())
        });
    }
    if let Some(place) = total {
        console.note(format_args!("{place}: the last row looks like a total, and is read like any other; leave it out with WHERE"));
    }
    Ok(places)
}

/// The files as one table. Columns match by name, and a file that lacks one has NULL there.
pub fn open(sources: Vec<Source>, options: &TextOptions, console: Console) -> Result<TextTable> {
    let (mut columns, mut files) = (Vec::new(), Vec::new());
    for source in sources {
        let name = source.name.clone();
        let file = TextFile::open(source, options, console).at(&name)?;
        files.push((survey(&file, &mut columns, options, console).at(&name)?, file));
    }
    columns.iter().filter_map(Evidence::surprise).for_each(|note| console.note(note));
    // Semicolons are what spreadsheets write where the comma is the decimal mark.
    let habits = Habits::new(&columns, files.iter().all(|(_, file)| file.layout.delimiter != b';'));
    let parts = files.into_iter().map(|(places, file)| {
        let mut positions = vec![None; columns.len()];
        places
            .into_iter()
            .enumerate()
            .for_each(|(position, place)| positions[place] = Some(position));
        Part { file, positions }
    });
    let kinds = columns.iter().map(|column| (column.name.clone(), column.kind(&habits))).collect();
    Ok(TextTable::new(kinds, parts.collect(), columns.iter().any(Evidence::hides_words)))
}
