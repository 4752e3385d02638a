//! A table's files named without a glob, which a serialised plan has no place for.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::datasource::listing::{ListingTable, ListingTableConfig, ListingTableUrl};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::TableScan;
use datafusion::object_store::path::Path;
use futures::TryStreamExt;

/// A scan of the same files with no glob, or the scan as it is if there is none such. An external
/// table at a folder has a glob too, such as `*.parquet`.
pub async fn without_globs(scan: &TableScan, session: &dyn Session) -> Result<TableScan> {
    let provider = source_as_provider(&scan.source)?;
    let Some(table) = provider.downcast_ref::<ListingTable>() else { return Ok(scan.clone()) };
    let (paths, options) = (table.table_paths(), table.options());
    let Some(glob) = paths.iter().find_map(|path| path.get_glob().as_ref()) else {
        return Ok(scan.clone());
    };
    let files = list(paths, &options.file_extension, session).await?;

    // Folders are kept where the names' ending picks the same files, since they hold the keys.
    let ending = glob.as_str().rsplit('*').next().unwrap_or_default();
    let folders = paths.iter().map(|path| ListingTableUrl::try_new(path.get_url().clone(), None));
    let folders = folders.collect::<Result<Vec<_>>>()?;
    let (paths, ending) = if list(&folders, ending, session).await? == files {
        (folders, ending)
    } else if options.table_partition_cols.is_empty() && !files.is_empty() {
        (files.iter().map(|file| url_of(file, &paths[0])).collect::<Result<_>>()?, "")
    } else {
        return Ok(scan.clone());
    };

    let schema = table.schema();
    let in_files = &schema.fields()[..schema.fields().len() - options.table_partition_cols.len()];
    let config = ListingTableConfig::new_with_multi_paths(paths)
        .with_listing_options(options.clone().with_file_extension(ending))
        .with_schema(Arc::new(Schema::new_with_metadata(in_files, schema.metadata().clone())));
    let source = provider_as_source(Arc::new(ListingTable::try_new(config)?));
    Ok(TableScan { source, ..scan.clone() })
}

/// The files of each path in turn. One that two paths name is read twice.
async fn list(paths: &[ListingTableUrl], ending: &str, session: &dyn Session) -> Result<Vec<Path>> {
    let mut files = Vec::new();
    for path in paths {
        let store = session.runtime_env().object_store(path)?;
        let listed = path.list_all_files(session, &*store, ending).await?;
        files.extend(listed.map_ok(|file| file.location).try_collect::<BTreeSet<_>>().await?);
    }
    Ok(files)
}

fn url_of(file: &Path, in_same_store: &ListingTableUrl) -> Result<ListingTableUrl> {
    let mut url = in_same_store.get_url().clone();
    if let Ok(mut segments) = url.path_segments_mut() {
        segments.clear().extend(file.parts());
    }
    ListingTableUrl::try_new(url, None)
}
