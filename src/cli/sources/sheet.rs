//! An Excel worksheet, copied to a temporary CSV file with a line for each of its rows.

use std::io::BufWriter;
use std::path::{Path, PathBuf};

use calamine::{DataRef, Reader, Xlsx, open_workbook};

use super::text::{MOST_COLUMNS, NO_THOUSANDS};
use crate::cli::cleanup;
use crate::cli::console::Console;
use crate::cli::failure::{Context, Result, fail};

fn spelt(value: &DataRef) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::Float(number) => {
            let text = number.to_string();
            if text.split_once('.').is_some_and(|(_, decimals)| decimals.len() == 3) {
                text + NO_THOUSANDS
            } else {
                text
            }
        }
        DataRef::DateTime(moment) => match moment.as_datetime().filter(|_| moment.is_datetime()) {
            Some(moment) => moment.to_string(),
            None => moment.as_f64().to_string(),
        },
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::Error(error) => error.to_string(),
    }
}

pub fn to_csv(path: &Path, name: &str, sheet: Option<&str>, console: Console) -> Result<PathBuf> {
    let mut workbook: Xlsx<_> = open_workbook(path).at("not a whole .xlsx workbook")?;
    let sheets = workbook.sheet_names();
    let Some(chosen) =
        sheets.iter().find(|known| sheet.is_none_or(|wanted| known.eq_ignore_ascii_case(wanted)))
    else {
        fail!("there is no worksheet {}; it has: {}", sheet.unwrap_or_default(), sheets.join(", "));
    };
    if sheet.is_none() && sheets.len() > 1 {
        console.note(format_args!(
            "{name}: reading the worksheet {chosen}; --sheet picks another of: {}",
            sheets.join(", ")
        ));
    }
    let (file, copy) = cleanup::file()?;
    let mut writer = csv::WriterBuilder::new().flexible(true).from_writer(BufWriter::new(file));
    let mut cells = workbook.worksheet_cells_reader(chosen)?;
    let (mut row, mut line) = (vec![String::new()], 0);
    while let Some(cell) = cells.next_cell()? {
        let ((at_line, column), text) = (cell.get_position(), spelt(cell.get_value()));
        if text.is_empty() {
            continue;
        }
        if column as usize >= MOST_COLUMNS || at_line >= 1 << 20 || at_line < line {
            fail!(
                "the worksheet {chosen} has a cell out of order, or beyond Excel's last row or column"
            );
        }
        while line < at_line {
            writer.write_record(std::mem::replace(&mut row, vec![String::new()]))?;
            line += 1;
        }
        row.resize(row.len().max(column as usize + 1), String::new());
        row[column as usize] = text;
    }
    writer.write_record(row)?;
    writer.flush()?;
    Ok(copy)
}
