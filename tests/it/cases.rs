//! The reference values in `cases.csv`, beside the public data.

use crate::support::{public_data, public_db};

#[test]
fn every_reference_value_holds() {
    let Some((db, folder)) = public_db().and_then(|db| Some((db, public_data()?))) else { return };
    db.run(&format!(
        "CREATE EXTERNAL TABLE cases STORED AS CSV LOCATION '{}'",
        folder.with_file_name("cases.csv").display()
    ));
    let (queries, bounds) =
        (db.texts("SELECT sql FROM cases"), db.columns("SELECT low, high FROM cases"));
    assert!(!queries.is_empty());
    for (index, sql) in queries.iter().enumerate() {
        let value = db.value(sql);
        assert!((bounds[0][index]..=bounds[1][index]).contains(&value), "{sql}: {value}");
    }
}
