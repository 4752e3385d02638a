//! The named factors in a struct argument.

use arrow::datatypes::DataType;

use super::aggregate::MOST_FEATURES;
use super::columns::narrow;
use super::options::Options;
use super::param::{Param, Role, factor_values, find_name};
use crate::stats::Result;
use crate::stats::error::{invalid, quoted};
use crate::stats::factor::Values;
use crate::stats::narrow::Narrow;

pub const FACTORS: Param = Role::Fields.named("factors");
pub const EXCLUDE: (&str, &str) = ("exclude=id;opened", "Columns to leave out.");

/// The fields that are not excluded.
#[derive(Default)]
pub struct Offered {
    /// Where the usable ones are in the struct.
    pub positions: Vec<usize>,
    pub usable: Vec<(String, Values)>,
    /// Which of the usable ones are narrow floats.
    pub narrow: Vec<Option<Narrow>>,
    /// Names with the reason.
    pub refused: Vec<(String, String)>,
}

/// The positions among `names` that the option `exclude` lists.
pub fn excluded<'a>(
    options: &mut Options,
    names: impl Iterator<Item = &'a str> + Clone,
) -> Result<Vec<usize>> {
    let find = |name: &String| match find_name(names.clone(), name) {
        Some(position) => Ok(position),
        None => invalid!("exclude names {}, which is not among the factors", quoted(name)),
    };
    options.names("exclude")?.iter().map(find).collect()
}

pub fn offered(options: &mut Options, types: &[DataType]) -> Result<Offered> {
    let mut offered = Offered::default();
    let Some(DataType::Struct(fields)) = types.first() else { return Ok(offered) };
    let excluded = excluded(options, fields.iter().map(|field| field.name().as_str()))?;
    if fields.len() - excluded.len().min(fields.len()) > MOST_FEATURES {
        invalid!("it takes at most {MOST_FEATURES} factors, got {}", fields.len());
    }
    for (position, field) in fields.iter().enumerate().filter(|field| !excluded.contains(&field.0))
    {
        let name = field.name().clone();
        if fields[..position].iter().any(|earlier| earlier.name() == &name) {
            invalid!("the factor {} is given twice", quoted(&name));
        }
        match factor_values(field.data_type()) {
            Some(values) => {
                offered.positions.push(position);
                offered.usable.push((name, values));
                offered.narrow.push(narrow(field.data_type()));
            }
            None => offered.refused.push((
                name,
                format!("has the type {}, and not numbers, text or booleans", field.data_type()),
            )),
        }
    }
    Ok(offered)
}
