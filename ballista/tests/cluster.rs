//! A scheduler and two executors as real processes on loopback, against one machine's answers.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::sleep;
use std::time::Duration;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::prelude::SessionContext;
use tempfile::TempDir;

/// Ends the process when the test does.
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        drop(self.0.kill());
        drop(self.0.wait());
    }
}

fn command(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_creditsql-cluster"));
    command.args(arguments).stdin(Stdio::null());
    command
}

fn free_address() -> String {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

#[track_caller]
fn wait_until(mut holds: impl FnMut() -> bool) {
    assert!((0..30_000).any(|_| {
        sleep(Duration::from_millis(10));
        holds()
    }));
}

fn bytes_in(folder: &Path) -> u64 {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    entries
        .map(|entry| {
            if entry.path().is_dir() {
                bytes_in(&entry.path())
            } else {
                entry.metadata().map_or(0, |file| file.len())
            }
        })
        .sum()
}

struct Cluster {
    address: String,
    /// The scheduler, then the executors.
    processes: Vec<Process>,
    folder: TempDir,
    _alone: MutexGuard<'static, ()>,
}

impl Cluster {
    fn start() -> Self {
        // One at a time: a starved executor would be given up for dead.
        static RUNNING: Mutex<()> = Mutex::new(());
        let _alone = RUNNING.lock().unwrap_or_else(PoisonError::into_inner);
        let (address, folder) = (free_address(), tempfile::tempdir().unwrap());
        let mut processes = vec![Process(
            command(&["scheduler", "--bind", &address, "--executor-timeout", "20"])
                .spawn()
                .unwrap(),
        )];
        for name in ["first", "second"] {
            let work = folder.path().join(name);
            fs::create_dir(&work).unwrap();
            processes.push(Process(
                command(&["executor", "--scheduler", &address, "--cores", "1", "--work-dir"])
                    .arg(work)
                    .spawn()
                    .unwrap(),
            ));
        }
        wait_until(|| TcpStream::connect(&address).is_ok());
        Self { address, processes, folder, _alone }
    }

    fn table(&self) -> String {
        format!("{}/loans/", self.folder.path().display())
    }

    fn shuffled(&self, executor: &str) -> u64 {
        bytes_in(&self.folder.path().join(executor))
    }

    /// The last statement's one column, from one process.
    fn alone(&self, script: &str) -> Vec<String> {
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let mut ctx = SessionContext::new();
            datafusion_credit::register_all(&mut ctx).unwrap();
            datafusion_credit::register_optimizer_rules(&ctx);
            if Path::new(&self.table()).exists() {
                ctx.sql(&format!(
                    "CREATE EXTERNAL TABLE loans STORED AS PARQUET LOCATION '{}'",
                    self.table()
                ))
                .await
                .unwrap();
            }
            let mut batches = Vec::new();
            for sql in script.split(";\n") {
                batches = ctx.sql(sql).await.unwrap().collect().await.unwrap();
            }
            let texts = batches.iter().map(|batch| cast(batch.column(0), &DataType::Utf8).unwrap());
            texts
                .flat_map(|texts| {
                    texts
                        .as_string::<i32>()
                        .iter()
                        .map(|text| text.unwrap().to_owned())
                        .collect::<Vec<_>>()
                })
                .collect()
        })
    }

    fn write(&self, query: &str, partition: &str) {
        self.alone(&format!("COPY ({query}) TO '{}' STORED AS PARQUET PARTITIONED BY ({partition}) OPTIONS (compression uncompressed, dictionary_enabled false)", self.table()));
    }

    fn client(&self, script: &str) -> Command {
        let table = format!("loans={}", self.table());
        command(&[
            "sql",
            "--scheduler",
            &self.address,
            "--partitions",
            "4",
            "--format",
            "ndjson",
            "-t",
            &table,
            "-c",
            script,
        ])
    }

    /// A float's text is its shortest exact spelling, so equal text is equal bits.
    #[track_caller]
    fn agrees(&self, script: &str) {
        assert_eq!(answers(&self.client(script).output().unwrap()), self.alone(script), "{script}");
    }
}

#[track_caller]
fn answers(output: &Output) -> Vec<String> {
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let rows = str::from_utf8(&output.stdout)
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    rows.map(|row| row["answer"].as_str().unwrap().to_owned()).collect()
}

const MEASURES: &str = "concat_ws(' ', gini(pd, bad), lar(pd, bad), rar(pd, bad), ks(pd, bad))";

#[test]
fn answers_equal_one_machines_bit_for_bit() {
    let cluster = Cluster::start();
    cluster.write("SELECT * FROM synthetic_loans(40000)", "vintage");
    let fits = "phipsi_param(leverage, bad)['param'], roc_fit(bureau, bad)['model'], scale_fit(pd, bad)['model'], gini(pd, bad, 'approx')";
    let both = format!("concat_ws(' ', {MEASURES}, {fits}) AS answer");
    let factors = "{'bureau': bureau, 'segment': segment}";
    for script in [
        format!("SELECT {both} FROM loans"),
        format!("SELECT {both} FROM loans GROUP BY segment ORDER BY answer"),
        "SELECT concat(gini(phipsi_transform(leverage, (SELECT phipsi_fit(leverage, bad) FROM loans)), bad)) AS answer FROM loans".to_owned(),
        "CREATE TABLE fits AS SELECT segment, scale_fit(pd, bad) AS fit FROM loans GROUP BY segment;
         SELECT concat(gini(scale_score(pd, fit, 600, 50, 20), bad)) AS answer FROM loans JOIN fits USING (segment)".to_owned(),
        format!("CREATE TABLE card AS SELECT scorecard_fit({factors}, bad) AS fit FROM loans;
         SELECT concat(max(scorecard_score({factors}, (SELECT fit FROM card)))) AS answer FROM loans"),
        "SELECT concat(factor, iv) AS answer FROM screen_factors('loans', 'bad', 'exclude=vintage') ORDER BY answer".to_owned(),
        "SELECT concat(gini(state)) AS answer FROM (SELECT rank_state(pd, bad) AS state FROM loans GROUP BY month)".to_owned(),
        "SELECT concat(gini(pd, bad)) AS answer FROM synthetic_loans(1000)".to_owned(),
    ] {
        cluster.agrees(&script);
    }
    assert!(cluster.shuffled("first") > 0 && cluster.shuffled("second") > 0);
}

/// Distinct scores in two files.
fn distinct_scores(count: usize) -> String {
    format!(
        "SELECT sin(value) AS pd, value % 23 = 0 AND sin(value) < 0.5 AS bad, value % 2 AS half FROM generate_series(1, {count})"
    )
}

#[test]
fn states_far_above_the_usual_message_limit_get_through() {
    let cluster = Cluster::start();
    cluster.write(&distinct_scores(20_000_000), "half");
    cluster.agrees("SELECT concat(gini(pd, bad)) AS answer FROM loans");
    assert!(cluster.shuffled("first") + cluster.shuffled("second") > 100 << 20);
}

#[test]
fn a_killed_executor_gives_the_right_answer_or_an_error() {
    let mut cluster = Cluster::start();
    cluster.write(&distinct_scores(2_000_000), "half");
    let script = format!("SELECT {MEASURES} AS answer FROM loans");
    let mut query = Process(
        cluster.client(&script).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap(),
    );
    wait_until(|| cluster.shuffled("second") > 0);
    assert!(query.0.try_wait().unwrap().is_none(), "the query ended too soon");
    drop(cluster.processes.pop());
    fs::remove_dir_all(cluster.folder.path().join("second")).unwrap();

    wait_until(|| query.0.try_wait().unwrap().is_some());
    let [stdout, stderr] = [
        std::io::read_to_string(query.0.stdout.take().unwrap()),
        std::io::read_to_string(query.0.stderr.take().unwrap()),
    ]
    .map(|text| text.unwrap().into_bytes());
    let output = Output { status: query.0.wait().unwrap(), stdout, stderr };
    if output.status.success() {
        assert_eq!(answers(&output), cluster.alone(&script));
    } else {
        assert!(output.stdout.is_empty() && output.stderr.starts_with(b"error: "), "{output:?}");
    }
}

#[cfg(unix)]
#[test]
fn one_command_starts_and_stops_a_local_cluster() {
    let (address, folder) = (free_address(), tempfile::tempdir().unwrap());
    let client = |sql: &str| {
        command(&["sql", "--scheduler", &address, "-q", "--format", "csv", "-c", sql])
            .current_dir(folder.path())
            .output()
            .unwrap()
    };
    assert!(String::from_utf8_lossy(&client("SELECT 1").stderr).contains("no scheduler answers"));

    let mut cluster = Process(command(&["local", "--bind", &address]).spawn().unwrap());
    wait_until(|| TcpStream::connect(&address).is_ok());
    let output = client(
        "COPY (VALUES (1, true), (2, false)) TO 't.parquet'; CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 't.parquet';
         COPY (SELECT gini(column1, column2) AS gini FROM t) TO 'gini.json'",
    );
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill {}", cluster.0.id())])
            .status()
            .unwrap()
            .success()
    );
    assert!(cluster.0.wait().unwrap().success());
    wait_until(|| TcpStream::connect(&address).is_err());
    assert_eq!(
        fs::read_to_string(folder.path().join("gini.json")).ok().as_deref(),
        Some("{\"gini\":1.0}\n"),
        "{output:?}"
    );
}
