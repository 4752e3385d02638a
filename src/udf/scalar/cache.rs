//! Parsing each distinct model once.

use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::{Array, ByteView, StringViewArray};
use arrow::buffer::Buffer;
use foldhash::HashMap;

use crate::base::Result;
use crate::models::Model;
use crate::udf::dictionary::distinct_views;

/// The model of each row: an index into `distinct`, where None stands for NULL.
pub struct Models<M> {
    pub distinct: Vec<Option<M>>,
    /// Empty if all rows have the same.
    pub of_row: Vec<u32>,
}

pub struct ModelCache {
    /// It is emptied when it keeps more bytes than this alive.
    budget: usize,
    entries: Mutex<Entries>,
}

#[derive(Default)]
struct Entries {
    by_text: HashMap<Box<str>, Arc<Model>>,
    /// A join repeats a model by pointing at the same bytes, which need not be read again.
    by_address: HashMap<(usize, usize), Arc<Model>>,
    /// Kept so that those addresses stay taken.
    buffers: HashMap<usize, Buffer>,
    bytes: usize,
}

impl Entries {
    fn of_text(&mut self, text: &str) -> Result<Arc<Model>> {
        if let Some(model) = self.by_text.get(text) {
            return Ok(model.clone());
        }
        let model = Arc::new(Model::from_json(text)?);
        self.bytes += 2 * text.len();
        self.by_text.insert(text.into(), model.clone());
        Ok(model)
    }
}

impl ModelCache {
    pub fn new(budget: usize) -> Self {
        Self { budget, entries: Mutex::default() }
    }

    /// `shared` says that the bytes behind `texts` are likely to come again.
    pub fn models(&self, texts: &StringViewArray, shared: bool) -> Result<Models<Arc<Model>>> {
        let (views, (firsts, of_row)) = (texts.views(), distinct_views(texts));
        let mut entries = self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        if entries.bytes > self.budget {
            *entries = Entries::default();
        }
        let mut model = |row: usize| {
            let text = texts.value(row);
            let address = (text.as_ptr() as usize, text.len());
            if let Some(model) = entries.by_address.get(&address) {
                return Ok(model.clone());
            }
            let model = entries.of_text(text)?;
            // A model is too long to lie inside its view, so it has a buffer.
            let buffer = &texts.data_buffers()[ByteView::from(views[row]).buffer_index as usize];
            if shared && buffer.len() <= self.budget / 2 {
                if entries.buffers.insert(buffer.as_ptr() as usize, buffer.clone()).is_none() {
                    entries.bytes += buffer.capacity().max(buffer.len());
                }
                entries.by_address.insert(address, model.clone());
            }
            Result::<_>::Ok(model)
        };
        let distinct =
            firsts.into_iter().map(|row| texts.is_valid(row).then(|| model(row)).transpose());
        Ok(Models { distinct: distinct.collect::<Result<_>>()?, of_row })
    }
}

impl<M> Models<M> {
    #[inline]
    pub fn get(&self, row: usize) -> Option<&M> {
        self.distinct[self.of_row.get(row).map_or(0, |&place| place as usize)].as_ref()
    }

    /// The same rows, with each distinct model put through `convert`.
    pub fn try_map<'a, T>(
        &'a self,
        mut convert: impl FnMut(&'a M) -> Result<T>,
    ) -> Result<Models<T>> {
        let distinct =
            self.distinct.iter().map(|model| model.as_ref().map(&mut convert).transpose());
        Ok(Models { distinct: distinct.collect::<Result<_>>()?, of_row: self.of_row.clone() })
    }
}
