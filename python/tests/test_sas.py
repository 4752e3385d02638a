"""SAS data sets, against pyreadstat."""

import datetime as dt
import gzip
import random

import pyreadstat
import pytest
from sas_writer import PAGE, Column, Writer

LAYOUTS = {
    "plain": Writer(),
    "32 bits": Writer(word=4),
    "big-endian": Writer(word=4, order=">"),
    "run length": Writer(compression="SASYZCRL"),
    "ross": Writer(compression="SASYZCR2"),
}


def peers_rows(path, **options):
    columns, _ = pyreadstat.read_sas7bdat(str(path), output_format="dict", **options)
    cells = ([None if it == "" or it != it else it for it in column] for column in columns.values())
    return list(zip(*cells, strict=True))


def book(rows=500):
    draw = random.Random(1)

    def some(make):
        return [None if draw.random() < 0.1 else make() for _ in range(rows)]

    return [
        Column("Amount", some(lambda: draw.gauss(0, 1e4))),
        Column("short", some(lambda: draw.randrange(-8000, 8000)), width=3),
        Column("town", some(lambda: draw.choice(["Łódź", " Nice", "NA", "007"])), "$", 40),
        Column("opened", some(lambda: draw.randrange(-30000, 30000)), "DATE", 4),
        Column("paid", some(lambda: draw.randrange(-(2**33), 2**33) / 4), "DATETIME"),
        Column("called", some(lambda: draw.randrange(86400 * 4) / 4), "TIME"),
    ]


def test_every_cell_of_a_file_that_sas_wrote(command, public_data):
    path = public_data / "home_equity.sas7bdat"
    names = pyreadstat.read_sas7bdat(str(path), metadataonly=True)[1].column_names
    assert command.table(path).column_names == names
    rows = command.rows(path)
    assert len(rows) == 5960 and rows == peers_rows(path)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_cell_in_each_layout(command, tmp_path, layout):
    path = LAYOUTS[layout].write(tmp_path / "loans.sas7bdat", book())
    rows = command.rows(path)
    assert rows == peers_rows(path) and command.notes == ""
    assert [row[0] for row in rows] == book()[0].values


@pytest.mark.parametrize("layout", ["plain", "run length"])
def test_a_truncated_file_is_never_a_shorter_table(command, tmp_path, layout):
    path = LAYOUTS[layout].write(tmp_path / "loans.sas7bdat", book())
    whole = path.read_bytes()
    cuts = [whole[:length] for length in [0, 100, PAGE, 3 * PAGE + 7, -PAGE, -1]]
    for damaged in [*cuts, whole[:-PAGE] + bytes(PAGE)]:
        path.write_bytes(damaged)
        assert "truncated" in command.refusal(path, "SELECT * FROM t LIMIT 1")
    path.write_bytes(gzip.compress(whole))
    assert "unpack" in command.refusal(path)


def test_dates_reach_every_year_and_other_values_stay_numbers(command, tmp_path):
    first, last = ((dt.date(*it) - dt.date(1960, 1, 1)).days for it in [(1, 1, 1), (9999, 12, 31)])
    columns = [
        Column("day", [first, last, -0.5], "YYMMDD"),
        Column("local", [0, 1, 2], "NLDATE"),
        Column("moment", [first * 86400, last * 86400 + 86399, -0.25], "E8601DT"),
        Column("seconds", [0, 2e9, 1], "DATE"),
        Column("spent", [0, 90000, 1], "TIME"),
    ]
    table = command.table(Writer().write(tmp_path / "t.sas7bdat", columns))
    assert table.to_pydict() == {
        "day": [dt.date.min, dt.date.max, dt.date(1959, 12, 31)],
        "local": [dt.date(1960, 1, day) for day in [1, 2, 3]],
        "moment": [
            dt.datetime.min,
            dt.datetime(9999, 12, 31, 23, 59, 59),
            dt.datetime(1959, 12, 31, 23, 59, 59, 750000),
        ],
        "seconds": [0, 2e9, 1],
        "spent": [0, 90000, 1],
    }
    assert "seconds is read as numbers" in command.notes and "spent is" in command.notes


@pytest.mark.parametrize("layout", ["plain", "big-endian"])
def test_special_missing_values_are_counted_or_kept(command, tmp_path, layout):
    columns = [Column("dpd", [1.5, ".A", None, ".Z", "._"], width=4)]
    path = LAYOUTS[layout].write(tmp_path / "t.sas7bdat", columns)
    assert peers_rows(path, user_missing=True) == [(1.5,), ("A",), (None,), ("Z",), ("_",)]
    assert command.rows(path) == [(1.5,)] + [(None,)] * 4
    assert "3 in dpd" in command.notes
    kept = command.rows(path, "SELECT * FROM t", "--text", "DPD")
    assert kept == [("1.5",), (".A",), (None,), (".Z",), ("._",)] and command.notes == ""


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1250", "łódź"), ("cp1252", "café€"), ("cp932", "残高")]
)
def test_text_and_names_are_in_the_files_encoding(command, tmp_path, encoding, word):
    path = Writer(encoding).write(tmp_path / "t.sas7bdat", [Column(word, [word], "$")])
    assert command.table(path).to_pydict() == {word: [word]}
    assert peers_rows(path) == [(word,)]


def test_text_is_never_guessed_at(command, tmp_path):
    columns = [Column("id", ["a"], "$"), Column("é", ["été"], "$")]
    path = Writer("cp850").write(tmp_path / "t.sas7bdat", columns)
    assert command.rows(path, "SELECT id FROM t") == [("a",)]
    assert "CP850" in command.refusal(path)

    mislabelled = bytearray(Writer("cp1252").write(path, columns).read_bytes())
    mislabelled[70] = 20
    path.write_bytes(mislabelled)
    assert "--encoding" in command.refusal(path)
    assert command.rows(path, 'SELECT "é" FROM t', "--encoding", "latin1") == [("été",)]

    Writer().write(path, [Column("cut", ["abcł", "Ã©"], "$", 4)])
    assert command.rows(path) == [("abc",), ("Ã©",)]


def test_deleted_rows_are_left_out(command, tmp_path):
    path = LAYOUTS["ross"].write(tmp_path / "t.sas7bdat", [Column("x", [1, 2, 3])], deleted=[1])
    assert command.rows(path) == [(1,), (3,)]
    assert command.rows(Writer().write(path, [Column("x", [])])) == []


def test_a_folder_is_one_table_in_any_number_of_partitions(command, tmp_path):
    rows = 140_000
    Writer().write(tmp_path / "book/year=2025/a.sas7bdat", [Column("X", range(rows))])
    later = [Column("added", [1] * (rows + 7)), Column("x", range(rows, 2 * rows + 7))]
    Writer().write(tmp_path / "book/year=2026/a.sas7bdat", later)
    sql = "SELECT year, count(*), sum(x), count(added) FROM t GROUP BY 1 ORDER BY 1"
    expected = [(2025, rows, sum(range(rows)), 0), (2026, rows + 7, sum(later[1].values), rows + 7)]
    for partitions in ["1", "2"]:
        assert command.rows("book", sql, "--partitions", partitions) == expected
    Writer().write(tmp_path / "book/year=2027/a.sas7bdat", [Column("x", ["one"], "$")])
    assert "year=2027" in command.refusal("book")
