"""Lines of text as rows of cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from qfcore._reading.cells import share_of_numbers
from qfcore._reading.limits import check_width
from qfcore._reading.notes import Reading, Row

SPACE = " "
SEPARATORS = ("\t", ";", ",", "|", SPACE)

_DECLARED = re.compile(rb'\s*"?sep=(.)"?[,;\t]*\r?\n', re.IGNORECASE)
_TOKEN = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)|(\S+)')
_SNIFFED_LINES = 60
LONGEST_LINE = 2**22


def separator_of(raw: bytes, reading: Reading) -> tuple[bytes, str]:
    """Also blanks out a ``sep=`` line, which leaves the other lines their numbers."""
    if declared := _DECLARED.match(raw):
        blank = b"\n" * declared[0].count(b"\n")
        return blank + raw[declared.end() :], reading.sep or declared[1].decode("latin-1")
    if reading.sep:
        return raw, reading.sep
    texts = (line for line in _lines(raw, reading) if line.strip() and line[0] != "#")
    lines = [line[:5000] for line in islice(texts, _SNIFFED_LINES)]
    lines = lines[len(lines) // 3 :]  # past any titles

    shares = {}
    for sep in SEPARATORS:
        rows = [split_line(line, sep) for line in lines]
        if 2 * sum(len(row) > 1 for row in rows) >= len(rows) > 0:
            share = share_of_numbers((cell for row in rows for cell in row), reading)
            shares[sep] = share if share > 0 else 0
    # Labels have spaces in them, so spaces separate only where nothing else does as well.
    if shares.keys() & {"\t", ";", "|"} or ("," in shares and shares.get(SPACE, 0) < 0.5):
        shares.pop(SPACE, None)
    sep = max(shares, key=shares.__getitem__, default="\t")
    return raw, "\t" if sep == "," and _is_one_column(raw, lines, reading) else sep


def _is_one_column(raw: bytes, lines: list[str], reading: Reading) -> bool:
    """Whether the commas are the decimal marks of a single variable, under a single name."""
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?|NA", line.strip()) for line in lines):
        return False
    first = next(line for line in _lines(raw, reading) if line.strip())
    names = [
        line
        for line in islice(_lines(raw, reading), _SNIFFED_LINES)
        if re.search(r"[^-+\d\s].*,|,.*[^-+\d\s]", line)
    ]
    return reading.decimal == "," or ("," not in first and not names)


def _lines(raw: bytes, reading: Reading) -> Iterator[str]:
    file = io.BytesIO(raw)
    for number, line in enumerate(iter(lambda: file.readline(LONGEST_LINE), b""), 1):
        if len(line) == LONGEST_LINE:
            reading.fail(f"line {number} is longer than {LONGEST_LINE:,} bytes, the limit")
        text = line.decode().replace("\r\n", "\n")
        yield from re.findall(r".*\n|.+", text.replace("\r", "\n")) if "\r" in text else [text]


def split_line(line: str, sep: str) -> list[str]:
    if sep == SPACE:
        # R's write.table escapes a quote with a backslash.
        tokens = _TOKEN.findall(line)
        return [bare or re.sub(r'[\\"]"', '"', quoted).strip() for quoted, bare in tokens]
    return [cell.strip() for cell in next(_reader([line], sep), [])]


def _reader(lines: Iterable[str], sep: str) -> Any:
    return csv.reader(lines, delimiter=sep, skipinitialspace=True)


def rows_of(raw: bytes, sep: str, reading: Reading, first_line: int = 1) -> Iterator[Row]:
    """The rows that hold anything."""
    for row in _records(raw, sep, reading, first_line):
        check_width(len(row.cells), row.line, reading)
        if any(row.cells):
            yield row


def empty_lines(raw: bytes, sep: str, head: list[Row], reading: Reading) -> list[int]:
    """Those of empty cells, as pandas writes a row of NaN. A blank line is not one."""
    if not re.search(rb'[\r\n][ "%s]+[\r\n]' % re.escape(sep.encode()), raw):
        return []
    rows, width = _records(raw, sep, reading, 1), max((len(row.cells) for row in head), default=1)
    return [row.line for row in rows if len(row.cells) >= min(width, 2) and not row.filled]


def _records(raw: bytes, sep: str, reading: Reading, first: int) -> Iterator[Row]:
    # NumPy writes its header as a comment.
    lines = (line.removeprefix("# ") for line in _lines(raw, reading))
    if sep == SPACE:
        yield from (Row(number, split_line(line, sep)) for number, line in enumerate(lines, first))
        return
    reader, start = _reader(lines, sep), first
    try:
        for cells in reader:
            # A quote left open takes in the lines below it, and they would be lost unseen.
            inner = (part for cell in cells for part in cell.split("\n")[1:])
            if any(p.count(sep) >= max(1, len(cells) - 1) for p in inner):
                raise csv.Error
            yield Row(start, [cell.strip() for cell in cells])
            start = reader.line_num + first
    except csv.Error:
        reading.fail(f"a quotation mark on line {start} is not closed, or a field there is huge")
