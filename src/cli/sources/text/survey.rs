//! The pass over a file that gathers the evidence for its columns' types, and finds its footer.

use std::collections::VecDeque;

use super::file::TextFile;
use super::footer::{self, is_total};
use super::infer::Evidence;
use super::records::Record;
use super::worksheet::{NumberAsText, objection};
use crate::base::error::quoted;
use crate::cli::args::Delimiter;
use crate::cli::console::Console;
use crate::cli::failure::Result;

pub struct Survey<'a> {
    file: &'a TextFile,
    columns: &'a mut [Evidence],
    /// The table's column for each of the file's.
    places: &'a [usize],
    rows: u64,
    /// The line that follows the last row, and whether blank lines were above that row.
    end: (u64, bool),
    /// The place of the first row that starts with a word for a total.
    total: Option<String>,
}

impl<'a> Survey<'a> {
    pub fn new(file: &'a TextFile, columns: &'a mut [Evidence], places: &'a [usize]) -> Self {
        places.iter().for_each(|&place| columns[place].start_file());
        Self { file, columns, places, rows: 0, end: (0, false), total: None }
    }

    /// Returns the number of rows if a footer follows them. `footer_lines` is given by the user.
    pub fn run(mut self, footer_lines: Option<usize>, console: Console) -> Result<Option<u64>> {
        // Rows are seen some lines late, so that a footer never counts as evidence.
        let (mut records, mut record) = (self.file.records()?, Record::default());
        let mut last = VecDeque::new();
        while records.read(&mut record)? {
            last.push_back(record);
            let is_full = last.len() > footer_lines.unwrap_or(footer::MOST_LINES);
            record = last.pop_front_if(|_| is_full).map_or_else(
                || Ok(Record::default()),
                |oldest| self.see(&oldest).map(|()| oldest),
            )?;
        }
        let mut last = &*last.make_contiguous();
        if footer_lines.is_none() {
            while let [first, rest @ ..] = last
                && !self.table().has_footer(last)
            {
                self.see(first)?;
                last = rest;
            }
            if let Some(first) = last.first() {
                console.note(format_args!(
                    "{}: left out {} line(s) below the table's {} row(s), from {} on; --skip-footer sets another number",
                    self.file.place(first),
                    last.len(),
                    self.rows,
                    quoted(first.fields.iter().find(|cell| !cell.trim().is_empty()).unwrap_or_default()),
                ));
            }
            if let Some(place) = &self.total {
                console.note(format_args!(
                    "{place}: the row looks like a total, and is read like any other; leave it out with WHERE or --skip-footer"
                ));
            }
        }
        self.keep_text_cells(console);
        Ok((!last.is_empty()).then_some(self.rows))
    }

    fn see(&mut self, record: &Record) -> Result<()> {
        let file = self.file;
        let place = || file.place(record);
        file.check(record)?;
        if self.total.is_none() && is_total(file.cell(record, 0)) {
            self.total = Some(place());
        }
        for (position, &column) in self.places.iter().enumerate() {
            let (column, cell) = (&mut self.columns[column], file.cell(record, position));
            column.see(cell, place);
            if let Some(why) = file.source.sheet.as_ref().and_then(|_| objection(cell)) {
                column.refuse(why, place);
            }
        }
        self.end = (record.next_line, self.rows > 0 && record.next_line > self.end.0 + 1);
        self.rows += 1;
        Ok(())
    }

    fn table(&self) -> footer::Table<'_> {
        let own = &self.places[..self.file.layout.names.len()];
        footer::Table {
            columns: own.iter().map(|&place| &self.columns[place]).collect(),
            rows: self.rows,
            end: self.end,
            has_total: self.total.is_some(),
            is_ragged: self.file.source.sheet.is_some(),
            is_spaced: self.file.layout.delimiter == Delimiter::Spaces,
        }
    }

    /// Keeps a worksheet's column as text if only the spelling tells two of its text cells apart.
    fn keep_text_cells(&mut self, console: Console) {
        let Some(sheet) = &self.file.source.sheet else { return };
        let own = ..self.file.layout.names.len();
        for (&position, NumberAsText { text, twin }) in sheet.numbers_as_text.range(own) {
            let column = &mut self.columns[self.places[position]];
            if !column.has_typed_values() {
                continue;
            }
            let (file, name, text) = (&self.file.source.name, column.name.clone(), quoted(text));
            if let Some(twin) = twin {
                column.keep_as_text();
                console.note(format_args!(
                    "{file}: the column {name} is read as text, since it has the text cells {} and {text}",
                    quoted(twin)
                ));
            } else {
                console.note(format_args!(
                    "{file}: in the column {name}, text cells such as {text} are read as numbers; --text {name} keeps their spelling"
                ));
            }
        }
    }
}
