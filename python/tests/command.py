"""Runs `creditsql` on one path, as the table t."""

import subprocess

import pyarrow.parquet as pq


class Command:
    def __init__(self, program, folder):
        self.program, self.folder, self.notes = program, folder, ""

    def run(self, path, sql, flags):
        arguments = [self.program, "-t", f"t={path}", "-c", sql, "-o", "result.parquet", *flags]
        done = subprocess.run(arguments, cwd=self.folder, capture_output=True, text=True)
        self.notes = done.stderr
        return done.returncode

    def table(self, path, sql="SELECT * FROM t", *flags):
        assert self.run(path, sql, flags) == 0, self.notes
        return pq.read_table(self.folder / "result.parquet")

    def rows(self, *arguments):
        columns = (column.to_pylist() for column in self.table(*arguments).columns)
        return list(zip(*columns, strict=True))

    def refusal(self, path, sql="SELECT * FROM t", *flags):
        assert self.run(path, sql, flags) == 1 and "panicked" not in self.notes, self.notes
        return self.notes
