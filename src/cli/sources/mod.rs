//! Users' files as tables.

mod external;
mod hive;
mod listing;
mod parquet;
mod sheet;
mod spelling;
mod stores;
mod table_formats;
mod text;

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::execution::{SessionState, SessionStateBuilder};

use self::external::CheckedFactory;
use self::listing::{DataFile, Listing};
use self::spelling::{PassSpellings, WoeApplyOnDates};
pub use self::stores::Stores;
use super::args::Shared;
use super::console::Console;
use super::failure::{Context, Result, fail};

/// In the order of preference, where a folder holds several.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Parquet,
    Csv,
    Workbook,
    OtherText,
}

/// None for a file that is not data.
async fn kind(listing: &Listing, file: &DataFile) -> Result<Option<Kind>> {
    let name = file.name.rsplit('/').next().unwrap_or_default().to_lowercase();
    let by_name = match name.trim_end_matches(".gz").rsplit_once('.').map(|parts| parts.1) {
        Some("parquet" | "parq" | "pq") => return Ok(Some(Kind::Parquet)),
        Some("csv" | "tsv" | "psv") => Some(Kind::Csv),
        Some("xlsx" | "xlsm") => Some(Kind::Workbook),
        Some("txt" | "dat") => Some(Kind::OtherText),
        _ => None,
    };
    if by_name.is_some() && !listing.single {
        return Ok(by_name);
    }
    Ok(match listing.start_of(file).await?.as_slice() {
        [b'P', b'A', b'R', b'1', 0x15, ..] => Some(Kind::Parquet),
        _ if !listing.single => None,
        [b'P', b'K', 3, 4, ..] => Some(Kind::Workbook),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            fail!("{}: an old or encrypted Excel file; save it as plain .xlsx or CSV", file.name)
        }
        _ => by_name.or(Some(Kind::Csv)),
    })
}

/// The session with what the tables of [`open`] need.
pub fn configure(mut state: SessionState, options: &Shared) -> SessionState {
    if !options.parquet.int96_nanos {
        // In nanoseconds, 9999-12-31 wraps round to 1816.
        state.config_mut().options_mut().execution.parquet.coerce_int96 = Some("us".to_owned());
    }
    let ignore_table_log = options.parquet.ignore_table_log;
    for factory in state.table_factories_mut().values_mut() {
        *factory = Arc::new(CheckedFactory { inner: factory.clone(), ignore_table_log });
    }
    let rule = Arc::new(PassSpellings::default());
    state.config_mut().set_extension(rule.clone());
    let mut builder = SessionStateBuilder::new_from_existing(state).with_analyzer_rule(rule);
    builder.scalar_functions().get_or_insert_default().push(WoeApplyOnDates::udf());
    builder.build()
}

pub async fn open(
    state: &SessionState,
    path: &str,
    Shared { text: options, parquet, .. }: &Shared,
    console: Console,
) -> Result<Arc<dyn TableProvider>> {
    let mut listing = listing::list(state, path).await?;
    let mut kinds = Vec::new();
    for file in &listing.files {
        kinds.push(kind(&listing, file).await?);
    }
    let chosen = kinds.iter().flatten().min().copied();
    if chosen.is_none_or(|kind| kind == Kind::Parquet) && !parquet.ignore_table_log {
        table_formats::refuse(&listing).await.at(path)?;
    }
    let Some(chosen) = chosen else { fail!("{path}: no Parquet, CSV or .xlsx file is there") };
    let (kept, others): (Vec<_>, Vec<_>) =
        listing.files.into_iter().zip(kinds).partition(|file| file.1 == Some(chosen));
    if let Some((first, _)) = others.first() {
        console.note(format_args!(
            "{path}: left out {} file(s) of another format, such as {}",
            others.len(),
            first.name
        ));
    }
    listing.files = kept.into_iter().map(|file| file.0).collect();
    let spellings = state.config().get_extension::<PassSpellings>().unwrap_or_default();
    if chosen == Kind::Parquet {
        if listing.files.iter().any(|file| !file.partition.is_empty()) {
            spellings.add_table_with_guessed_types(false);
        }
        return parquet::open(state, &listing, options).await;
    }
    let mut sources = Vec::new();
    for file in &listing.files {
        let (mut path, is_sheet) = (listing.local_path(file).await?, chosen == Kind::Workbook);
        if is_sheet {
            path = sheet::to_csv(&path, &file.name, options.sheet.as_deref(), console)
                .at(&file.name)?;
        }
        sources.push(text::Source {
            name: file.name.clone(),
            path,
            is_sheet,
            partition: file.partition.clone(),
        });
    }
    let table = text::open(sources, options, console)?;
    spellings.add_table_with_guessed_types(table.hides_words);
    Ok(Arc::new(table))
}
