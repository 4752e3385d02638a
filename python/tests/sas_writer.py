"""Writes small `.sas7bdat` files. The tests check that pyreadstat reads them as meant."""

import itertools
import struct
from dataclasses import dataclass

MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
PAGE = 4096
ENCODINGS = {"utf-8": 20, "cp850": 42, "cp1250": 60, "cp1252": 62, "cp932": 138}
META_PAGE, DATA_PAGE = 0, 0x100
PACKED_ROW, DELETED_ROW = 4, 5


@dataclass
class Column:
    """Numbers are floats, None or a special missing value such as '.A'. A format of $ is text."""

    name: str
    values: list
    format: str = ""
    width: int = 8


def runs(row):
    """Pieces of up to 16 bytes: one byte three times or more, or else a single byte."""
    for _, group in itertools.groupby(row):
        run = bytes(group)
        for start in range(0, len(run), 16):
            piece = run[start : start + 16]
            yield from [piece] if len(piece) > 2 else (bytes([byte]) for byte in piece)


def run_length(row):
    return b"".join(bytes([0xC0 + len(it) - 3 if it[1:] else 0x80, it[0]]) for it in runs(row))


def ross(row):
    pieces, packed = list(runs(row)), b""
    for start in range(0, len(pieces), 16):
        group = pieces[start : start + 16]
        packed += sum(0x8000 >> at for at, it in enumerate(group) if it[1:]).to_bytes(2, "big")
        packed += b"".join(bytes([len(it) - 3, it[0]]) if it[1:] else it for it in group)
    return packed


COMPRESSIONS = {"SASYZCRL": run_length, "SASYZCR2": ross}


@dataclass
class Writer:
    encoding: str = "utf-8"
    compression: str = ""
    order: str = "<"
    word: int = 8

    def pack(self, layout, *values):
        """`struct.pack`, in which W is a word."""
        return struct.pack(self.order + layout.replace("W", "iq"[self.word // 8]), *values)

    def cell(self, column, value):
        if column.format == "$":
            return (value or "").encode(self.encoding)[: column.width].ljust(column.width)
        if value is None or isinstance(value, str):
            rank = "_.ABCDEFGHIJKLMNOPQRSTUVWXYZ".index((value or ".")[-1])
            number = bytes([0xFF, 0xFF, 0xFF - rank]) + bytes(5)
        else:
            number = struct.pack(">d", value)
        return number[: column.width][:: -1 if self.order == "<" else 1]

    def header(self, pages):
        start = bytearray(MAGIC.ljust(164, b"\0"))
        start[32] = start[35] = 0x33 if self.word == 8 else 0x22
        start[37], start[39], start[70] = self.order == "<", ord("1"), ENCODINGS[self.encoding]
        start[84:164] = b"SAS FILE" + b"LOANS".ljust(64) + b"DATA    "
        sizes = bytes(self.word - 4 + 32) + self.pack("iiW8x", PAGE, PAGE, pages)
        return (start + sizes + b"9.0401M6").ljust(PAGE, b"\0")

    def descriptions(self, columns, rows, deleted):
        """The subheaders that say what the rows hold."""
        word, texts = self.word, bytearray(4)

        def stored(text):
            at, encoded = 8 + len(texts), text.encode(self.encoding)
            texts.extend(encoded + bytes(-len(encoded) % 4))
            return self.pack("3H", 0, at if text else 0, len(encoded))

        def listing(signature, body):
            return self.pack("WH6x", signature, len(body) + 8) + body + bytes(word + 4)

        width, names, places, formats = 0, b"", b"", []
        compression = stored(self.compression)
        for column in columns:
            names += stored(column.name) + bytes(2)
            places += self.pack("WiHBx", width, column.width, 0, 1 + (column.format == "$"))
            start = self.pack("W", -1026).ljust(22 + 3 * word, b"\0")
            formats.append((start + stored(column.format)).ljust(40 + 3 * word, b"\0"))
            width += column.width
        counts = self.pack("11W", 0, 0, 0, 0, width, rows, deleted, 0, len(columns), 0, 0)
        sizes = bytearray((b"\xf7" * 4).ljust(word, b"\0") + counts).ljust(152 + 82 * word, b"\0")
        sizes[-118:-112] = compression
        count = (b"\xf6" * 4).ljust(word, b"\0") + self.pack("WW", len(columns), 0)
        return [sizes, count, listing(-3, texts), listing(-1, names), listing(-4, places), *formats]

    def page(self, kind, blocks, subheaders, body):
        start = bytes(4 * self.word) + self.pack("3H2x", kind, blocks, subheaders)
        return (start + body).ljust(PAGE, b"\0")

    def meta_pages(self, subheaders):
        """Each subheader comes with its mark. They fill a page from its end."""
        pointers, tail, size = [], b"", 3 * self.word
        for data, mark in [*subheaders, (bytes(PAGE), 0)]:
            if 48 + size * (len(pointers) + 1) + len(tail) + len(data) > PAGE:
                page = self.page(META_PAGE, len(pointers), len(pointers), b"".join(pointers))
                yield page[: -len(tail)] + tail
                pointers, tail = [], b""
            tail = data + tail
            pointer = self.pack("WWBB", PAGE - len(tail), len(data), mark, mark > 0)
            pointers.append(pointer.ljust(size, b"\0"))

    def write(self, path, columns, deleted=()):
        """Only a compressed file can have `deleted` rows."""
        cells = ([self.cell(column, value) for value in column.values] for column in columns)
        rows = [b"".join(row) for row in zip(*cells, strict=True)]
        subheaders = [(it, 0) for it in self.descriptions(columns, len(rows), len(deleted))]
        if compress := COMPRESSIONS.get(self.compression):
            for index, row in enumerate(rows):
                subheaders.append((compress(row), DELETED_ROW if index in deleted else PACKED_ROW))
        pages = list(self.meta_pages(subheaders))
        per_page = (PAGE - 40) // sum(column.width for column in columns)
        for start in range(0, 0 if compress else len(rows), per_page):
            some = rows[start : start + per_page]
            pages.append(self.page(DATA_PAGE, len(some), 0, b"".join(some)))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.header(len(pages)) + b"".join(pages))
        return path
