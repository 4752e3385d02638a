"""Time and memory of building and applying a scorecard on 50 factors, beside LightGBM.

    pip install lightgbm numpy pandas pyarrow
    python benches/wide.py target/release/creditsql FOLDER [ratios|memory|large]...

The seeded Parquet files are made in FOLDER and kept there: 2 GB for `ratios`, and 20 for `large`.
"""

import argparse
import subprocess
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from speed import Command

ROWS = 10_000_000
FILE_ROWS = 2_500_000
NAMES = [f"x{index}" for index in range(50)]
SCAN = f"SELECT {', '.join(f'max({name})' for name in NAMES)} FROM loans WHERE bad OR NOT bad"
BUILD = "SELECT model FROM scorecard_build('loans', 'bad')"
LIMIT = "--memory-limit=1G"


def part(seed: int) -> pa.Table:
    """Correlated factors of five kinds in turn, ever weaker, and about 6% bads."""
    draw = np.random.default_rng([11, seed])
    shared, log_odds, columns = draw.standard_normal(FILE_ROWS) / 2, -3.0, {}
    letters = pa.array(list("ABCDEFGHIJKL"))
    kinds = [
        lambda z: z,
        lambda z: z,
        lambda z: np.rint(10 * np.exp(z / 2)).astype(np.int32),
        lambda z: letters.take((2 * z + 6).clip(0, 11).astype(np.int8)),
        lambda z: pa.array((1000 * np.exp(z)).round(2), mask=draw.random(FILE_ROWS) < 0.1),
    ]
    for index, name in enumerate(NAMES):
        z = shared + draw.standard_normal(FILE_ROWS)
        is_u_shaped = index % 5 == 1
        log_odds = log_odds + (z**2 / 2 - 0.625 if is_u_shaped else z) * 1.4 / (4 + index)
        columns[name] = kinds[index % 5](z)
    return pa.table(columns | {"bad": draw.logistic(size=FILE_ROWS) < log_odds})


def book(folder: Path, rows: int) -> Path:
    table = folder / f"wide-{rows}"
    table.mkdir(parents=True, exist_ok=True)
    for index in range(rows // FILE_ROWS):
        if not (file := table / f"{index}.parquet").exists():
            pq.write_table(part(index), file)
    return table


def lightgbm_seconds(table: Path) -> float:
    """From the files to a model, with the defaults."""
    from lightgbm import LGBMClassifier

    start = time.perf_counter()
    frame = pq.read_table(table).to_pandas(strings_to_categorical=True)
    bad = frame.pop("bad")
    LGBMClassifier(verbose=-1).fit(frame, bad)
    return time.perf_counter() - start


def ratios(command: Command, folder: Path) -> None:
    table, card = book(folder, ROWS), folder / "card.txt"

    def measure(name: str, sql: str, *flags: str) -> tuple[float, str]:
        scan, _, _ = command.time(table, SCAN)
        seconds, answer, peak = command.time(table, sql, *flags)
        print(f"{name}: {seconds:.1f} s, {seconds / scan:.1f} scans, {peak:.0f} MB", flush=True)
        return seconds, answer

    seconds, model = measure("scorecard_build", BUILD)
    print("  the same card:", measure("under 1G", BUILD, LIMIT)[1] == model)
    card.write_text("CREATE TABLE card AS SELECT '{}' AS model".format(model.replace("'", "''")))
    predict = "SELECT gini(score, bad) FROM scorecard_predict('loans', 'card')"
    measure("scorecard_predict", predict, "-f", str(card))
    measure("screen_factors", "SELECT sum(iv) FROM screen_factors('loans', 'bad')")
    peer = lightgbm_seconds(table)
    print(f"LightGBM: {peer:.1f} s, {peer / seconds:.1f} times scorecard_build")


def memory(command: Command, folder: Path) -> None:
    """How far the process goes past its limit, whether the query succeeds or fails."""
    table = book(folder, ROWS)
    jobs = {
        "a bare scan": SCAN,
        "scorecard_build": BUILD,
        "screen_factors": "SELECT sum(iv) FROM screen_factors('loans', 'bad')",
        "scorecard_train": "SELECT model FROM scorecard_train('loans', 'bad')",
    }
    for name, sql in jobs.items():
        for limit in (256, 2048):
            flags = ["-t", f"loans={table}", f"--memory-limit={limit}M", "-c", sql]
            timed = ["/usr/bin/time", "--format=%M", command.binary, *flags]
            done = subprocess.run(timed, capture_output=True)
            peak = int(done.stderr.split()[-1]) // 1024
            outcome = "fails" if done.returncode else "succeeds"
            print(f"{name} under {limit}M {outcome}: {peak} MiB, {peak - limit:+}", flush=True)


def large(command: Command, folder: Path) -> None:
    tables = [book(folder, rows) for rows in (ROWS, 10 * ROWS)]
    (small, _, _), (seconds, _, peak) = (command.time(it, BUILD, LIMIT, runs=1) for it in tables)
    print(f"10 times the rows, 1G: {seconds:.0f} s, {seconds / small:.1f} times, {peak:.0f} MB")


def main() -> None:
    parts = {part.__name__: part for part in (ratios, memory, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("creditsql")
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="+", choices=parts)
    args = parser.parse_args()
    for name in args.parts:
        parts[name](Command(args.creditsql), args.folder)


if __name__ == "__main__":
    main()
