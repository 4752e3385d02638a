//! A whole cluster on this machine.

use std::net::SocketAddr;

use clap::Args;
use tokio::process::Command;
use tokio::task::JoinSet;

use crate::Outcome;
use crate::servers::{Credentials, DEFAULT_SCHEDULER, size, wait_for};

#[derive(Args)]
pub struct Options {
    /// The address for the scheduler to listen on
    #[arg(long, value_name = "IP:PORT", default_value = DEFAULT_SCHEDULER)]
    bind: SocketAddr,

    /// How many executors share the cores
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u16).range(1..=64))]
    executors: u16,

    /// Each executor spills to disk beyond this much memory, such as 512M or 2G
    #[arg(long, value_name = "SIZE", value_parser = size)]
    memory_limit: Option<usize>,

    #[command(flatten)]
    credentials: Credentials,
}

/// Starts listening for Ctrl-C and SIGTERM.
fn stop_requested() -> std::io::Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    let mut terminate = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())?;
    #[cfg(not(unix))]
    let mut terminate = tokio::signal::windows::ctrl_close()?;
    Ok(async move {
        tokio::select! {
            _ = tokio::signal::ctrl_c() => {}
            _ = terminate.recv() => {}
        }
    })
}

pub async fn run(Options { bind, executors, memory_limit, credentials }: Options) -> Outcome {
    std::net::TcpListener::bind(bind)
        .map_err(|error| format!("cannot listen on {bind}: {error}"))?;
    let stop = stop_requested()?;
    let folder = tempfile::Builder::new().prefix("creditsql-cluster-").tempdir()?;
    let (address, ip) = (bind.to_string(), bind.ip().to_string());
    let cores = std::thread::available_parallelism()?.get().div_ceil(executors.into()).to_string();
    let mut processes = JoinSet::new();
    let mut start = |command: &mut Command| -> Outcome {
        command.args(credentials.instance_credentials.then_some("--instance-credentials"));
        let mut process = command.kill_on_drop(true).spawn()?;
        processes.spawn(async move { process.wait().await });
        Ok(())
    };
    let program = std::env::current_exe()?;
    start(Command::new(&program).args(["scheduler", "--bind", &address]))?;
    for _ in 0..executors {
        start(
            Command::new(&program)
                .args([
                    "executor",
                    "--scheduler",
                    &address,
                    "--bind",
                    &ip,
                    "--cores",
                    &cores,
                    "--work-dir",
                ])
                .arg(folder.path())
                .args(memory_limit.map(|bytes| format!("--memory-limit={bytes}"))),
        )?;
    }
    wait_for(&address).await?;
    eprintln!(
        "The cluster is at {address}. Run SQL with: creditsql-cluster sql --scheduler {address} -f FILE"
    );
    let outcome = tokio::select! {
        biased;
        () = stop => Ok(()),
        _ = processes.join_next() => Err("a process of the cluster ended, so the others are stopped".into()),
    };
    processes.shutdown().await;
    outcome
}
