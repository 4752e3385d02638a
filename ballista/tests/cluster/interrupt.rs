//! A client that goes while its job runs.

use std::fs;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use crate::{Cluster, Process, wait_until};

/// The hundredths of a second that the executors have computed for.
fn executors_ticks(cluster: &Cluster) -> u64 {
    let ticks = |executor: &Process| {
        let status = fs::read_to_string(format!("/proc/{}/stat", executor.0.id())).unwrap();
        status.rsplit(')').next().unwrap().split(' ').nth(12).unwrap().parse::<u64>().unwrap()
    };
    cluster.processes[1..].iter().map(ticks).sum()
}

#[test]
fn ctrl_c_on_the_client_stops_the_executors() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let cluster = Cluster::start_with(|_, command| {
        command.stderr(fs::File::options().append(true).open(log.path()).unwrap());
    });
    cluster.write("SELECT value AS x, value % 2 AS half FROM generate_series(1, 20000)", "half");
    let endless = "SELECT max(sin(a.x * b.x + c.x)) FROM loans a, loans b, loans c";
    for (cancelled, (signal, status)) in (1..).zip([("INT", Some(130)), ("KILL", None)]) {
        let idle = executors_ticks(&cluster);
        let mut client = Process(cluster.client(endless).spawn().unwrap());
        wait_until(|| executors_ticks(&cluster) > idle + 50);
        Command::new("sh")
            .args(["-c", &format!("kill -{signal} {}", client.0.id())])
            .status()
            .unwrap();
        assert_eq!(client.0.wait().unwrap().code(), status);
        wait_until(|| {
            fs::read_to_string(log.path()).unwrap().matches("is cancelled").count() == cancelled
        });
        let at_rest = |_| {
            let before = executors_ticks(&cluster);
            sleep(Duration::from_millis(500));
            executors_ticks(&cluster) == before
        };
        assert!((0..100).any(at_rest), "the executors run on");
        cluster.agrees("SELECT concat(sum(x)) AS answer FROM loans");
    }
}
