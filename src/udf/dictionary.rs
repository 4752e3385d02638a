//! A batch's distinct texts, so that each is looked up once.

use arrow::array::{Array, StringViewArray};
use foldhash::HashMap;

use super::columns::FactorColumn;
use crate::state::factor::Datum;

/// A categorical column. A name can stand more than once, and None stands for NULL.
pub struct Dictionary<'a> {
    pub names: Vec<Option<&'a str>>,
    /// Each row's place in `names`.
    pub places: Vec<u32>,
}

impl FactorColumn {
    /// None for numbers.
    pub fn dictionary(&self) -> Option<Dictionary<'_>> {
        let (firsts, mut places, rows) = match self {
            Self::Numbers(_) => return None,
            Self::Text(texts) if texts.is_empty() => (Vec::new(), Vec::new(), 0),
            Self::Text(texts) => {
                let (firsts, places) = distinct_views(texts);
                (firsts, places, texts.len())
            }
            Self::Booleans(flags) => {
                let places = flags.iter().map(|flag| flag.map_or(2, u32::from)).collect();
                return Some(Dictionary { names: vec![Some("false"), Some("true"), None], places });
            }
        };
        places.resize(rows, 0);
        let name =
            |row| if let Datum::Category(name) = self.datum(row) { Some(name) } else { None };
        Some(Dictionary { names: firsts.into_iter().map(name).collect(), places })
    }
}

impl<'a> Dictionary<'a> {
    /// `of_name` for each row.
    pub fn map<T: Copy>(
        &self,
        of_name: impl FnMut(Option<&'a str>) -> T,
    ) -> impl Iterator<Item = T> {
        let values: Vec<T> = self.names.iter().copied().map(of_name).collect();
        self.places.iter().map(move |&place| values[place as usize])
    }
}

/// The first row of each distinct view and, if there are several, each row's place among them.
pub fn distinct_views(texts: &StringViewArray) -> (Vec<usize>, Vec<u32>) {
    const NULL: u128 = u128::MAX;
    let (views, nulls) = (texts.views(), texts.nulls().filter(|nulls| nulls.null_count() > 0));
    if nulls.is_none() && views.iter().all(|view| *view == views[0]) {
        return (vec![0], Vec::new());
    }
    let (mut firsts, mut places) = (Vec::new(), HashMap::default());
    // Most rows are answered here, without hashing. No view is NULL − 1.
    let mut recent = [(NULL - 1, 0); 1024];
    let mut of_row = vec![0; views.len()];
    for (row, (&view, place)) in views.iter().zip(&mut of_row).enumerate() {
        let view = if nulls.is_some_and(|nulls| nulls.is_null(row)) { NULL } else { view };
        let slot = &mut recent[(((view >> 64) as u64 ^ view as u64)
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            >> 54) as usize];
        if slot.0 != view {
            let next = firsts.len() as u32;
            *slot = (view, *places.entry(view).or_insert(next));
            firsts.extend((slot.1 == next).then_some(row));
        }
        *place = slot.1;
    }
    (firsts, of_row)
}
