//! Factors whose type a file reader guessed from their values.
//!
//! `12` is a number in one CSV file and text in another, beside `01`, and `None` is missing in one
//! and a category in another. Only the model knows which is meant, so `creditsql` passes such a
//! factor as a struct of both readings, and an applier picks one through [`Readings`].

use arrow::array::{Array, ArrayRef, AsArray};

use super::columns::{FactorColumn, ModelInput};
use super::param::factor_values;
use crate::base::Result;
use crate::base::error::invalid;
use crate::state::factor::Values;

/// The field with the values, in the type that was guessed.
pub const GUESSED: &str = "__guessed";
/// The field with the cells as they are spelt, if the query still has them.
pub const SPELT: &str = "__spelt";
/// Without the cells, a field that is present if a NULL may have been a word such as `None`.
pub const HIDES_WORDS: &str = "__hides_words";

/// A factor's values as a model that was fitted on `fitted` takes them. `name` is for messages.
fn factor_column(array: &ArrayRef, fitted: Values, name: &str) -> Result<ModelInput> {
    let field = |name| array.as_struct_opt()?.column_by_name(name);
    let Some(guessed) = field(GUESSED) else {
        return FactorColumn::check_type(array, fitted, name).and_then(|()| ModelInput::new(array));
    };
    let wants_text = fitted == Values::Text;
    let array = field(SPELT).filter(|_| wants_text).unwrap_or(guessed);
    let is_missing =
        array.logical_null_count() == array.len() && !(wants_text && field(HIDES_WORDS).is_some());
    let got = factor_values(array.data_type());
    if got == Some(fitted) || (got.is_some() && is_missing) {
        return ModelInput::new(array);
    }
    let hint = match got {
        _ if wants_text => "; if it comes from a file, keep its column as text with --text COLUMN",
        Some(Values::Text) => {
            "; a file's column is text if --text names it, or if one cell is of another kind: \
             correct that cell, or name it as missing with --null TEXT"
        }
        _ => "",
    };
    invalid!("{name} was fitted on {}, got {}{hint}", fitted.name(), array.data_type())
}

/// The readings of one factor, each made when a model first asks for it.
#[derive(Default)]
pub struct Readings([Option<ModelInput>; 3]);

impl Readings {
    /// Makes the reading for a model that was fitted on `fitted`, or says why there is none.
    pub fn prepare(&mut self, array: &ArrayRef, fitted: Values, name: &str) -> Result<()> {
        if self.get(fitted).is_none() {
            self.0[fitted as usize] = Some(factor_column(array, fitted, name)?);
        }
        Ok(())
    }

    #[inline]
    pub fn get(&self, fitted: Values) -> Option<&ModelInput> {
        self.0[fitted as usize].as_ref()
    }
}
