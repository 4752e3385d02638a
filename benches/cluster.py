"""Time and each executor's peak memory on a cluster on this machine, beside creditsql's answers.

    pip install numpy pyarrow
    python benches/cluster.py target/release FOLDER [--rows 200000000] [--memory-limit 512M]

The first argument is the folder of creditsql and creditsql-cluster. The seeded Parquet files are
made in FOLDER and kept there; shuffles and spills go there too. Peak memory is read from /proc.
"""

import argparse
import json
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

FILE_ROWS = 5_000_000
FACTORS = 50
MEASURES = ", ".join(f"{name}(score, bad) AS {name}" for name in ("gini", "ks", "lar", "rar"))
QUERIES = {
    "gini": "SELECT gini(score, bad) AS gini FROM loans",
    "four": f"SELECT {MEASURES} FROM loans",
    "bureau": f"SELECT {MEASURES.replace('score', 'bureau')} FROM loans",
    "gini_ci": "SELECT gini_ci(score, bad) AS interval FROM loans",
    "card": "SELECT model FROM scorecard_build('loans', 'bad')",
}

Columns = Callable[[np.random.Generator, int], dict[str, Any]]


def scores(draw: np.random.Generator, rows: int) -> dict[str, Any]:
    """Distinct normal scores, and about 5% bads."""
    z = draw.standard_normal(rows)
    bureau = (z * 60 + 680).clip(300, 850).astype(np.int32)
    return {"score": z, "bureau": bureau, "bad": draw.logistic(size=rows) > z + 3.4}


def factors(draw: np.random.Generator, rows: int) -> dict[str, Any]:
    """Factors of falling strength."""
    columns: dict[str, Any] = {
        f"x{n}": draw.standard_normal(rows, np.float32).round(2) for n in range(FACTORS)
    }
    risk = sum(x / (n + 2) for n, x in enumerate(columns.values()))
    return columns | {"bad": draw.logistic(size=rows) > risk + 3}


def table(folder: Path, columns: Columns, rows: int) -> Path:
    """At least four files, so that every executor has some."""
    path = folder / f"{columns.__name__}-{rows}"
    path.mkdir(parents=True, exist_ok=True)
    step = min(FILE_ROWS, -(-rows // 4))
    for index, start in enumerate(range(0, rows, step)):
        if not (file := path / f"{index}.parquet").exists():
            draw = np.random.default_rng([7, index])
            pq.write_table(pa.table(columns(draw, min(step, rows - start))), file)
    return path


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def cluster(program: Path, count: int, flags: list[str]) -> Iterator[tuple[str, list[int]]]:
    """A new scheduler's address, and its executors' process ids."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address = f"127.0.0.1:{port}"
    with ExitStack() as stack:

        def start(*arguments: str) -> subprocess.Popen[bytes]:
            process = stack.enter_context(subprocess.Popen([str(program), *arguments]))
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--bind", address)
        while not listens(port) and scheduler.poll() is None:
            time.sleep(0.1)
        executors = [start("executor", "--scheduler", address, *flags) for _ in range(count)]
        time.sleep(1)
        yield address, [executor.pid for executor in executors]


def peak_mib(pid: int) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) // 1024


def run(command: list[str]) -> tuple[float, Any]:
    """The whole process's seconds, and its one row. A note would mean that it ran elsewhere."""
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode or done.stderr:
        raise SystemExit(f"{' '.join(command)}\n{done.stderr}")
    return time.perf_counter() - start, json.loads(done.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("binaries", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=200_000_000)
    parser.add_argument("--card-rows", type=int, default=10_000_000)
    parser.add_argument("--memory-limit", default="512M", help="of each executor")
    parser.add_argument("--executors", type=int, default=2, help="of one core each")
    parser.add_argument("--spread-above", help="as in creditsql-cluster sql")
    parser.add_argument("--queries", nargs="+", choices=QUERIES, default=list(QUERIES))
    given = parser.parse_args()
    program = given.binaries / "creditsql-cluster"
    spread = ["--spread-above", given.spread_above] if given.spread_above else []

    print("| Query | Cluster, s | creditsql, s | Executors' peak RSS, MiB | Answers |")
    print("|---|---|---|---|---|")
    differing = []
    for name in given.queries:
        columns, rows = (factors, given.card_rows) if name == "card" else (scores, given.rows)
        flags = ["-t", f"loans={table(given.folder, columns, rows)}", "--format", "ndjson"]
        flags += ["--partitions", str(given.executors), "-c", QUERIES[name]]
        alone, right = run([str(given.binaries / "creditsql"), *flags])
        with tempfile.TemporaryDirectory(dir=given.folder) as work:
            limits = ["--cores", "1", "--memory-limit", given.memory_limit, "--work-dir", work]
            with cluster(program, given.executors, limits) as (address, pids):
                client = [str(program), "sql", "--scheduler", address, *spread]
                seconds, answer = run(client + flags)
                peaks = ", ".join(str(peak_mib(pid)) for pid in pids)
        verdict = "identical" if answer == right else "DIFFERENT"
        print(f"| {name} | {seconds:.2f} | {alone:.2f} | {peaks} | {verdict} |", flush=True)
        if answer != right:
            differing.append(f"{name}: {answer} on the cluster, {right} on one machine")
    if differing:
        raise SystemExit("\n".join(differing))


if __name__ == "__main__":
    main()
