//! Generated queries give one answer, however they are planned and run.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use arrow::array::AsArray;
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_plan::{ExecutionPlan, collect};

use crate::generator::{Query, ROWS, SETTINGS, create_tables, seeds, write_files};
use crate::support::{Db, RUNTIME};

fn with_tables(db: Db, folder: &Path) -> Db {
    create_tables(folder).iter().for_each(|sql| drop(db.run(sql)));
    SETTINGS.iter().for_each(|sql| drop(db.run(sql)));
    db
}

fn spills(plan: &Arc<dyn ExecutionPlan>) -> usize {
    let own = plan.metrics().and_then(|metrics| metrics.spill_count()).unwrap_or(0);
    own + plan.children().into_iter().map(spills).sum::<usize>()
}

/// The answers, and how often DataFusion's own operators spilled.
fn run(db: &Db, sql: &str) -> Result<(Vec<String>, usize)> {
    let (ctx, sql) = (db.0.clone(), sql.to_owned());
    let query = RUNTIME.spawn(async move {
        let plan = ctx.sql(&sql).await?.create_physical_plan().await?;
        let mut answers = Vec::new();
        for batch in collect(plan.clone(), ctx.task_ctx()).await? {
            let texts = cast(batch.column(0), &DataType::Utf8)?;
            answers.extend(texts.as_string::<i32>().iter().flatten().map(str::to_owned));
        }
        Ok((answers, spills(&plan)))
    });
    RUNTIME.block_on(query).map_err(|panic| DataFusionError::External(panic.into()))?
}

/// A session under a memory limit, which knows whether a spill file was made.
struct Limited {
    db: Db,
    spill_folder: File,
}

impl Limited {
    fn new(partitions: usize, bytes: usize, folder: &Path) -> Self {
        let environment = RuntimeEnvBuilder::new()
            .with_memory_pool(Arc::new(FairSpillPool::new(bytes)))
            .with_temp_file_path(folder);
        let db = with_tables(Db::with(partitions, environment, true), folder);
        db.run("SET datafusion.execution.sort_spill_reservation_bytes = 4096");
        let spill_folder =
            File::open(&db.0.runtime_env().disk_manager.temp_dir_paths()[0]).unwrap();
        Self { db, spill_folder }
    }

    /// The answers, and whether our states spilled: there was a file, and it was not DataFusion's.
    fn run(&self, sql: &str) -> Result<(Vec<String>, bool)> {
        self.spill_folder.set_modified(SystemTime::UNIX_EPOCH)?;
        let (answers, their_spills) = run(&self.db, sql)?;
        let written = self.spill_folder.metadata()?.modified()? > SystemTime::UNIX_EPOCH;
        Ok((answers, written && their_spills == 0))
    }
}

#[test]
fn answers_do_not_depend_on_rules_partitions_order_or_memory() {
    let folder = tempfile::tempdir().unwrap();
    let free = |partitions, rules| Db::with(partitions, RuntimeEnvBuilder::new(), rules);
    let reference = free(1, false);
    reference.run(&format!("CREATE TABLE reference AS {ROWS}"));
    write_files(folder.path()).iter().for_each(|sql| drop(reference.run(sql)));
    let sessions = [(1, true), (7, true), (7, false)].map(|(partitions, rules)| {
        (partitions, rules, with_tables(free(partitions, rules), folder.path()))
    });
    let limited = [(1, 400 << 10), (7, 1500 << 10)]
        .map(|(partitions, bytes)| Limited::new(partitions, bytes, folder.path()));

    let (seeds, mut faults, mut spilled, mut refused) = (seeds(40), Vec::new(), 0, 0);
    for seed in seeds.clone() {
        let query = Query::new(seed);
        let right = reference.texts(&query.reference);
        let mut check = |how: &str, answers: Result<Vec<String>>| {
            let fault = answers
                .map_or_else(|error| Some(error.to_string()), |got| query.difference(got, &right));
            faults.extend(fault.map(|fault| format!("seed {seed}, {how}: {fault}\n{}", query.sql)));
        };
        for (partitions, rules, db) in &sessions {
            let sql = if *rules { &query.sql } else { &query.plain };
            check(
                &format!("{partitions} partitions, rules {rules}"),
                run(db, sql).map(|run| run.0),
            );
        }
        match limited[seed as usize % 2].run(&query.sql) {
            // Joins, windows and DataFusion's ungrouped aggregates cannot spill, and may say so.
            Err(error) if matches!(error.find_root(), DataFusionError::ResourcesExhausted(_)) => {
                refused += 1;
            }
            outcome => {
                spilled += usize::from(matches!(outcome, Ok((_, true))));
                check("under a limit", outcome.map(|run| run.0));
            }
        }
    }
    assert!(faults.is_empty(), "{} faults:\n\n{}", faults.len(), faults.join("\n\n"));
    let count = seeds.count();
    println!("of {count} queries, {spilled} spilled our states and {refused} ran out of memory");
    // A few seeds that are run again to study a fault need not spill.
    assert!(count < 40 || (spilled >= count / 5 && refused <= count / 4));
}
