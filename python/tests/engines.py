"""Engines that run exported models. A server lives in a temporary folder, on a Unix socket."""

import os
import shutil
import signal
import sqlite3
import subprocess
import tempfile
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import psycopg
import pymysql
import pytest


@dataclass
class Engine:
    dialect: str
    cursor: Any
    quote: str = '"'
    placeholder: str = "?"

    def execute(self, sql):
        self.cursor.execute(sql)

    def load(self, columns):
        """Replaces the table t with an id and `columns`, which maps a name to (type, values)."""
        quote = self.quote
        declared = [
            f"{quote}{name.replace(quote, quote * 2)}{quote} {kind}"
            for name, (kind, _) in columns.items()
        ]
        rows = zip(*(values for _, values in columns.values()), strict=True)
        self.execute("DROP TABLE IF EXISTS t")
        self.execute(f"CREATE TABLE t (id INTEGER, {', '.join(declared)})")
        row = f"({', '.join([self.placeholder] * (len(columns) + 1))})"
        values = [(number, *row) for number, row in enumerate(rows)]
        self.cursor.execute(
            f"INSERT INTO t VALUES {', '.join([row] * len(values))}",
            [value for row in values for value in row],
        )

    def evaluate(self, expression):
        self.execute(f"SELECT {expression} FROM t ORDER BY id")
        return [None if value is None else float(value) for (value,) in self.cursor.fetchall()]


def program(name, *folders):
    path = os.pathsep.join([*map(str, folders), os.environ["PATH"]])
    return shutil.which(name, path=path) or pytest.skip(f"{name} is not installed")


@contextmanager
def server_folder():
    """A folder, and how to run a program that owns it. Neither server runs as root."""
    # pytest's own folders can be too long for a socket's path.
    with tempfile.TemporaryDirectory() as folder:
        how = {"cwd": folder}
        if os.geteuid() == 0:
            shutil.chown(folder, "nobody")
            how["user"] = "nobody"
        yield Path(folder), how


@contextmanager
def connected(command, folder, how, connect, stop):
    log = folder / "log"
    with log.open("w") as output:
        server = subprocess.Popen(command, stdout=output, stderr=output, **how)
    try:
        deadline = time.monotonic() + 120
        while True:
            try:
                connection = connect()
                break
            except (psycopg.OperationalError, pymysql.OperationalError):
                if server.poll() is not None or time.monotonic() > deadline:
                    pytest.fail(f"{command[0]} did not start:\n{log.read_text()}")
                time.sleep(0.1)
        with closing(connection):
            yield connection.cursor()
    finally:
        server.send_signal(stop)
        server.wait()


@contextmanager
def postgres():
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    initdb, server = program("initdb", *debian), program("postgres", *debian)
    with server_folder() as (folder, how):
        setup = [initdb, "-D", "data", "-U", "test", "-A", "trust", "-E", "UTF8", "--no-locale"]
        subprocess.run([*setup, "--no-sync"], check=True, stdout=subprocess.DEVNULL, **how)
        command = [server, "-D", "data", "-F", "-h", "", "-k", folder, "-p", "5432"]

        def connect():
            return psycopg.connect(
                host=str(folder), port=5432, user="test", dbname="postgres", autocommit=True
            )

        with connected(command, folder, how, connect, signal.SIGINT) as cursor:
            yield Engine("postgres", cursor, placeholder="%s")


@contextmanager
def mariadb():
    server = program("mariadbd", "/usr/sbin")
    with server_folder() as (folder, how):
        socket = str(folder / "socket")
        command = [server, "--no-defaults", f"--datadir={folder}", f"--socket={socket}"]
        command += ["--skip-networking", "--skip-grant-tables"]
        command += ["--skip-innodb", "--default-storage-engine=MyISAM"]

        def connect():
            return pymysql.connect(unix_socket=socket, user="test", charset="utf8mb4")

        with connected(command, folder, how, connect, signal.SIGTERM) as cursor:
            cursor.execute("CREATE DATABASE models CHARACTER SET utf8mb4")
            cursor.execute("USE models")
            yield Engine("mysql", cursor, quote="`", placeholder="%s")


@contextmanager
def duck():
    with duckdb.connect() as connection:
        yield Engine("duckdb", connection)


@contextmanager
def sqlite():
    with closing(sqlite3.connect(":memory:")) as connection:
        yield Engine("sqlite", connection.cursor())


ENGINES = {"postgres": postgres, "mysql": mariadb, "duckdb": duck, "sqlite": sqlite}
