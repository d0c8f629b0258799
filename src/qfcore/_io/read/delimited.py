"""Lines of text as rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice, tee
from typing import Any

from qfcore._io.read.cells import number_in, share_of_numbers
from qfcore._io.read.notes import Reading, Row

SPACE = " "
SEPARATORS = ("\t", ";", ",", "|", SPACE)
COMMENTS = "lines that start with '# ' were skipped, as comments"
MOST_CAPTIONS = 6  # lines of units or descriptions below the names
DECLARED = re.compile(r' *"?sep=(.)"?[,;\t ]*\n?', re.IGNORECASE)

_TOKEN = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)|(\S+)')
_RECORD = re.compile(r'(?:(?<![^\s,;|])"(?:[^"]|""){0,999}"|.)+')
_SNIFFED_LINES = 60
_MOST_COLUMNS = 20_000


def separated(lines: Iterable[str], reading: Reading) -> tuple[Iterator[str], str]:
    """Sets the separator. Lines that are skipped become blank, which keeps the others' numbers."""

    def shown(number: int, line: str) -> str:
        if declared := number < 4 and DECLARED.fullmatch(line):
            reading.sep = reading.sep or declared[1]
        return "\n" if declared or reading.skips(number) else line

    lines, ahead = tee(shown(number, line) for number, line in enumerate(lines, 1))
    texts = (line[:5000].removesuffix("\n") for line in ahead if line.strip())
    first = list(islice(texts, 1))
    start = list(islice((line for line in chain(first, texts) if line[0] != "#"), _SNIFFED_LINES))
    reading.sep = reading.sep or _separator(start, "".join(first), reading)
    reading.semicolons = reading.sep == ";"
    return lines, reading.sep


def _separator(start: list[str], first: str, reading: Reading) -> str:
    start = [row.replace("\n", " ") for row in _RECORD.findall("\n".join(start))]
    lines, shares = start[len(start) // 3 :], {}  # past any titles
    unquoted = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    for sep in SEPARATORS:
        rows = [split_line(line, sep) for line in lines]
        if 2 * sum(len(split_line(line, sep)) > 1 for line in unquoted) >= len(rows) > 0:
            share = share_of_numbers((cell for row in rows for cell in row), reading)
            shares[sep] = share if share > 0 else 0
    # Labels have spaces in them, so spaces separate only where nothing else does as well.
    is_tabbed = "\t" in shares and not _is_aligned([line for line in start if "\t" in line])
    if is_tabbed or shares.keys() & {";", "|"} or ("," in shares and shares.get(SPACE, 0) < 0.5):
        shares.pop(SPACE, None)
    sep = max(shares, key=shares.__getitem__, default="\t")
    if sep == "," and all(re.fullmatch(r"[-+]?\d+(,\d+)?|NA", line.strip()) for line in lines):
        # The commas may be the decimal marks of a single variable, under a single name.
        names = [line for line in start if re.search(r"[^-+\d\s].*,|,.*[^-+\d\s]", line)]
        return "\t" if reading.decimal == "," or ("," not in first and not names) else sep
    return sep


def _is_aligned(lines: list[str]) -> bool:
    """Whether spaces part numbers between the tabs too, and give every line as many fields."""
    cells = (cell for line in lines for cell in split_line(line, "\t") if not number_in(cell))
    has_runs = any(sum(map(bool, map(number_in, cell.split()))) > 1 for cell in cells)
    return has_runs and len({len(split_line(line, SPACE)) for line in lines}) == 1


def split_line(line: str, sep: str) -> list[str]:
    if sep == SPACE:
        # R's write.table escapes a quote with a backslash.
        tokens = _TOKEN.findall(line)
        return [bare or re.sub(r'[\\"]"', '"', quoted).strip() for quoted, bare in tokens]
    return [cell.strip() for cell in next(_reader([line], sep), [])]


def _reader(lines: Iterable[str], sep: str) -> Any:
    return csv.reader(lines, delimiter=sep, skipinitialspace=True)


def rows_of(lines: Iterable[str], reading: Reading, first: int = 1) -> Iterator[Row]:
    """Those that hold anything. Lines of empty cells, as pandas writes a row of NaN, are gaps."""
    is_in_gap = False
    for row in _records(lines, reading.sep or ",", reading, first):
        if (n := len(row.cells)) > _MOST_COLUMNS and not reading.transpose:
            reading.fail(f"line {row.line} has {n:,} fields, and the limit is {_MOST_COLUMNS:,}")
        if any(row.cells):
            yield row
        elif n and (reading.keeps_gaps or not is_in_gap):
            reading.gaps.append(row)
        is_in_gap = n > 1 and not any(row.cells)


def _uncommented(lines: Iterable[str], sep: str, reading: Reading, first: int) -> Iterator[str]:
    """The last comments above the table stay, as NumPy writes its header as one."""
    is_top = first == 1
    for is_comment, run in groupby(enumerate(lines, first), lambda own: own[1].startswith("# ")):
        if is_comment and is_top:
            run = iter(top := list(run))
            reading.comments.update(number for number, _ in top[-1 - MOST_CAPTIONS :])
        for number, line in run:
            if not is_comment:
                is_top = is_top and sep not in line and not re.match(r"[-+.]?\d", line)
            elif number not in reading.comments and number != reading.header:
                reading.note(COMMENTS)
                line = "\n"
            yield line.removeprefix("# ").lstrip(" ")


def _swallows_rows(cells: list[str], sep: str) -> bool:
    """A quote left open, or a ditto mark, takes in the lines below, which would be lost unseen."""
    for j, cell in enumerate(cells):
        top, *below = (line.count(sep) for line in cell.split("\n"))
        is_ditto = below == [j] and top == len(cells) - 1 - j
        is_ditto = is_ditto and any(map(number_in, cell.replace("\n", sep).split(sep)))
        if is_ditto or any(n >= max(1, len(cells) - 1) for n in below):
            return True
    return False


def _records(lines: Iterable[str], sep: str, reading: Reading, first: int) -> Iterator[Row]:
    lines = _uncommented(lines, sep, reading, first)
    if sep == SPACE:
        yield from (Row(number, split_line(line, sep)) for number, line in enumerate(lines, first))
        return
    reader, start = _reader(lines, sep), first
    try:
        for cells in reader:
            if reader.line_num + first > start + 1 and _swallows_rows(cells, sep):
                raise csv.Error
            yield Row(start, [cell.strip() for cell in cells])
            start = reader.line_num + first
    except csv.Error:
        reading.fail(f"a quotation mark on line {start} is not closed, or a field there is huge")
