//! A table as data: each cell has its full value, and the text that the page shows for it.

use serde::Serialize;
use serde_json::{Value, json};

use super::format::Format;

#[derive(Serialize)]
pub struct Table {
    /// Its own in the report, and none of the user's text.
    pub id: String,
    pub title: String,
    pub headers: Vec<String>,
    pub rows: Vec<Vec<Cell>>,
}

#[derive(Serialize)]
pub struct Cell {
    /// A number, a text, the two ends of an interval, or null.
    pub value: Value,
    shown: String,
    is_text: bool,
    /// The id of the part of the page that it leads to.
    link: Option<String>,
}

impl Table {
    /// A row with too few cells has its last one across the other columns.
    pub fn new<H: Into<String>>(
        id: impl Into<String>,
        title: impl Into<String>,
        headers: impl IntoIterator<Item = H>,
        rows: impl IntoIterator<Item = Vec<Cell>>,
    ) -> Self {
        let (headers, rows) =
            (headers.into_iter().map(Into::into).collect(), rows.into_iter().collect());
        Self { id: id.into(), title: title.into(), headers, rows }
    }

    /// The table without the columns in which every cell is null.
    pub fn without_empty_columns(mut self) -> Self {
        for column in (0..self.headers.len()).rev() {
            let is_null = |row: &Vec<Cell>| row.get(column).is_some_and(|it| it.value.is_null());
            if self.rows.iter().all(is_null) {
                self.headers.remove(column);
                self.rows.iter_mut().for_each(|row| drop(row.remove(column)));
            }
        }
        self
    }
}

impl Cell {
    pub fn text(text: impl Into<String>) -> Self {
        let shown = text.into();
        Self { value: shown.clone().into(), shown, is_text: true, link: None }
    }

    pub fn shown_as(self, shown: impl Into<String>) -> Self {
        Self { shown: shown.into(), ..self }
    }

    pub fn linked_to(self, id: Option<String>) -> Self {
        Self { link: id, ..self }
    }
}

impl Format {
    /// NaN stands for NULL.
    pub fn cell(self, number: f64) -> Cell {
        Cell { value: number.into(), shown: self.show(number), is_text: false, link: None }
    }

    pub fn interval(self, lower: f64, upper: f64) -> Cell {
        if lower.is_nan() {
            return self.cell(lower);
        }
        let shown = format!("{} to {}", self.show(lower), self.show(upper));
        Cell { value: json!([lower, upper]), shown, is_text: false, link: None }
    }
}
