"""Finds the separator of delimited text, and splits its lines into rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice, tee
from typing import Any

from qfcore._io.read.cells import parse_number, share_of_numbers
from qfcore._io.read.reading import Reading, Row

SPACE = " "
SEPARATORS = ("\t", ";", ",", "|", SPACE)
COMMENTS_NOTE = "lines that start with '# ' were skipped, as comments"
MAX_CAPTIONS = 6  # lines of units or descriptions below the names
SEP_LINE = re.compile(r' *"?sep=(.)"?[,;\t ]*\n?', re.IGNORECASE)  # as Excel reads it

_TOKEN = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)|(\S+)')
_RECORD = re.compile(r'(?:(?<![^\s,;|])"(?:[^"]|""){0,999}"|.)+')
_SNIFFED_LINES = 60
_MAX_COLUMNS = 20_000


def detect_separator(lines: Iterable[str], reading: Reading) -> tuple[Iterator[str], str]:
    """Return the lines and their separator, which is also set on `reading`.

    Lines that are skipped become blank, which keeps the numbers of the others.
    """

    def unless_skipped(number: int, line: str) -> str:
        if declared := SEP_LINE.fullmatch(line) if number < 4 else None:
            reading.sep = reading.sep or declared[1]
        return "\n" if declared or reading.skips(number) else line

    lines, ahead = tee(unless_skipped(number, line) for number, line in enumerate(lines, 1))
    texts = (line[:5000].removesuffix("\n") for line in ahead if line.strip())
    first = list(islice(texts, 1))
    start = list(islice((line for line in chain(first, texts) if line[0] != "#"), _SNIFFED_LINES))
    reading.sep = reading.sep or _guess_separator(start, "".join(first), reading)
    reading.has_semicolons = reading.sep == ";"
    return lines, reading.sep


def _guess_separator(opening: list[str], first: str, reading: Reading) -> str:
    """Return the separator that splits most of the `opening` lines, and gives the most numbers.

    `first` is the file's first line, even if that is a comment.
    """
    opening = [row.replace("\n", " ") for row in _RECORD.findall("\n".join(opening))]
    lines, shares = opening[len(opening) // 3 :], {}  # past any titles
    unquoted = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    for sep in SEPARATORS:
        rows = [split_line(line, sep) for line in lines]
        if 2 * sum(len(split_line(line, sep)) > 1 for line in unquoted) >= len(rows) > 0:
            share = share_of_numbers((cell for row in rows for cell in row), reading)
            shares[sep] = share if share > 0 else 0
    # Labels have spaces in them, so spaces separate only where nothing else does as well.
    is_tabbed = "\t" in shares and not _is_aligned([line for line in opening if "\t" in line])
    if is_tabbed or shares.keys() & {";", "|"} or ("," in shares and shares.get(SPACE, 0) < 0.5):
        shares.pop(SPACE, None)
    sep = max(shares, key=shares.__getitem__, default="\t")
    if sep == "," and all(re.fullmatch(r"[-+]?\d+(,\d+)?|NA", line.strip()) for line in lines):
        # The commas may be the decimal marks of a single variable, under a single name.
        names = [line for line in opening if re.search(r"[^-+\d\s].*,|,.*[^-+\d\s]", line)]
        return "\t" if reading.decimal == "," or ("," not in first and not names) else sep
    return sep


def _is_aligned(lines: list[str]) -> bool:
    """Return whether tabs only align: spaces part numbers too, and split all lines equally."""
    cells = (cell for line in lines for cell in split_line(line, "\t") if not parse_number(cell))
    has_runs = any(sum(map(bool, map(parse_number, cell.split()))) > 1 for cell in cells)
    return has_runs and len({len(split_line(line, SPACE)) for line in lines}) == 1


def split_line(line: str, sep: str) -> list[str]:
    """Return the cells of one line, without quotes or outer spaces."""
    if sep == SPACE:
        # R's write.table escapes a quote with a backslash.
        tokens = _TOKEN.findall(line)
        return [bare or re.sub(r'[\\"]"', '"', quoted).strip() for quoted, bare in tokens]
    return [cell.strip() for cell in next(_csv_reader([line], sep), [])]


def _csv_reader(lines: Iterable[str], sep: str) -> Any:
    return csv.reader(lines, delimiter=sep, skipinitialspace=True)


def split_rows(lines: Iterable[str], reading: Reading, first: int = 1) -> Iterator[Row]:
    """Yield the rows that hold anything, with lines numbered from `first`.

    Lines of empty cells, as pandas writes a row of NaN, go to `reading.gaps`.
    """
    is_in_gap = False
    for row in _split_records(lines, reading.sep or ",", reading, first):
        if (n := len(row.cells)) > _MAX_COLUMNS and not reading.transpose:
            reading.fail(f"line {row.line} has {n:,} fields, and the limit is {_MAX_COLUMNS:,}")
        if any(row.cells):
            yield row
        elif n and (reading.keeps_gaps or not is_in_gap):
            reading.gaps.append(row)
        is_in_gap = n > 1 and not any(row.cells)


def _blank_comments(lines: Iterable[str], sep: str, reading: Reading, first: int) -> Iterator[str]:
    """Blank out comments. The last few above the table lose only "# ", as one may be a header."""
    is_top = first == 1
    for is_comment, run in groupby(enumerate(lines, first), lambda kv: kv[1].startswith("# ")):
        if is_comment and is_top:
            run = iter(top := list(run))
            reading.comments.update(number for number, _ in top[-1 - MAX_CAPTIONS :])
        for number, line in run:
            if not is_comment:
                is_top = is_top and sep not in line and not re.match(r"[-+.]?\d", line)
            elif number not in reading.comments and number != reading.header:
                reading.note(COMMENTS_NOTE)
                line = "\n"
            yield line.removeprefix("# ").lstrip(" ")


def _swallows_rows(cells: list[str], sep: str) -> bool:
    """Return whether an unclosed quote, or a " for ditto, took the lines below into one cell."""
    for j, cell in enumerate(cells):
        top, *below = (line.count(sep) for line in cell.split("\n"))
        is_ditto = below == [j] and top == len(cells) - 1 - j
        is_ditto = is_ditto and any(map(parse_number, cell.replace("\n", sep).split(sep)))
        if is_ditto or any(n >= max(1, len(cells) - 1) for n in below):
            return True
    return False


def _split_records(lines: Iterable[str], sep: str, reading: Reading, first: int) -> Iterator[Row]:
    """Yield every row, empty or not. One may span several lines within quotes."""
    lines = _blank_comments(lines, sep, reading, first)
    if sep == SPACE:
        yield from (Row(number, split_line(line, sep)) for number, line in enumerate(lines, first))
        return
    reader, start = _csv_reader(lines, sep), first
    try:
        for cells in reader:
            if reader.line_num + first > start + 1 and _swallows_rows(cells, sep):
                raise csv.Error
            yield Row(start, [cell.strip() for cell in cells])
            start = reader.line_num + first
    except csv.Error:
        reading.fail(f"a quotation mark on line {start} is not closed, or a field there is huge")
