"""Reads delimited text a line at a time, as it arrives, so that a bad line spoils no other."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import BinaryIO, NamedTuple

import numpy as np

from qfcore._base.messages import Message, Option, counted, listing, message_of
from qfcore._base.names import default_names, normalize_name
from qfcore._base.types import Floats, Names
from qfcore._io.read.cells import (
    NumberParser,
    classify_cell,
    decimal_marks,
    share_of_numbers,
)
from qfcore._io.read.delimited import COMMENTS_NOTE, SEP_LINE, SEPARATORS, split_line
from qfcore._io.read.encodings import refuse_unknown_encoding
from qfcore._io.read.labels import as_labels
from qfcore._io.read.layout import is_caption
from qfcore._io.read.plan import is_unnamed
from qfcore._io.read.reading import Reading, Row, refusal_in
from qfcore._io.read.sources import MAX_LINE

_PLAIN_NUMBERS = re.compile(r"[-+.\deE ]*", re.ASCII)
_MAX_TITLES = 20


class Line(NamedTuple):
    """One row for a model: its numbers and its factors' levels, or else why it has none."""

    number: int
    label: str | None
    values: Floats
    levels: dict[str, str | None]
    fault: Message | None = None


class LineReader:
    """Yields each row of a stream as a `Line`.

    It finds the columns `numeric` and `factors` by their names, or without a header, in order.
    """

    def __init__(self, file: BinaryIO, numeric: Names, factors: Names, reading: Reading) -> None:
        self._file, self._reading = file, reading
        self._numeric, self._factors, self._wanted = numeric, factors, [*numeric, *factors]
        self._marks: Counter[str] = Counter()
        self._units: dict[str, str] = {}  # as the first good number of each column has it
        self._undecided: dict[str, NumberParser] = {}  # read with a dot, before any mark showed
        self._sep, self._width = reading.sep, 0
        self._label = -1  # the column that labels the rows, if any
        self._places: list[int] = []  # of the wanted columns; empty until the layout is known
        self._header: list[str] = []
        self._is_first = False  # whether the next line is the first below the header

    def __iter__(self) -> Iterator[Line]:
        reading = self._reading
        titles: list[str] = []
        for number, line in self._read_lines():
            if not self._places and (declared := SEP_LINE.fullmatch(line)):
                self._sep = self._sep or declared[1]
            elif reading.skips(number):
                continue
            elif self._places:
                if (row := self._parse_line(number, line)) is not None:
                    yield row
            elif reading.header != 0 and self._try_header(line):
                if titles:
                    reading.note(f"skipped {counted(len(titles), 'line')} above the header")
            elif self._is_data(line) or reading.header is not None or len(titles) == _MAX_TITLES:
                if titles or reading.header:
                    self._refuse_header([*titles, line])
                self._assume_order(line)
                yield from filter(None, [self._parse_line(number, line)])
            else:
                titles.append(line)
        if titles and not self._places:
            self._refuse_header(titles)

    def _read_lines(self) -> Iterator[tuple[int, str]]:
        """Yield (number, line), cut if huge. Skip blank lines, and comments among the data."""
        encoding = self._reading.encoding or "utf-8"
        try:
            text = io.TextIOWrapper(self._file, encoding, "surrogateescape")
        except LookupError:
            refuse_unknown_encoding(self._reading)
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE), ""), 1):
            rest = line
            while len(rest) == MAX_LINE and rest[-1] != "\n":
                rest = text.readline(MAX_LINE)
            if not line.isascii():
                if re.search("[\udc80-\udcff]", line):
                    line = line.encode(errors="surrogateescape").decode("cp1252", "replace")
                line = line.lstrip("\ufeff")
            keeps_tabs = self._sep == "\t" and bool(self._places)
            if self._places and line.startswith("# "):
                self._reading.note(COMMENTS_NOTE)
            elif line.strip("\x1a \n" if keeps_tabs else "\x1a \t\n"):
                yield number, line.removeprefix("# ").rstrip("\n")

    def _splits(self, line: str) -> Iterator[tuple[str, list[str]]]:
        """Yield each possible separator, with the cells that it gives."""
        for sep in [self._sep] if self._sep else SEPARATORS:
            yield sep, _split_cells(line, sep)

    def _try_header(self, line: str) -> bool:
        """Take the layout from a line if it names every wanted column, and return whether so."""
        wanted = self._wanted
        splits = [(sep, cells, find_columns(wanted, cells)) for sep, cells in self._splits(line)]
        # If the model's variables have only default names, any header will do.
        has_default_names = self._numeric == default_names(len(self._numeric)) and not self._factors
        if has_default_names and not self._places and not self._is_data(line):
            in_order = list(range(len(wanted)))
            splits += [(sep, row, in_order) for sep, row, _ in splits if len(row) == len(wanted)]
        if not (fitting := [split for split in splits if -1 not in split[2]]):
            return False
        sep, cells, places = fitting[0]
        chosen = self._reading.row_names
        self._label = 0 if chosen is None and is_unnamed(cells[0]) else -1
        if isinstance(chosen, str) and (place := find_columns([chosen], cells)[0]) >= 0:
            self._label = place
        elif isinstance(chosen, str):
            self._reading.fail((f"it has no column {chosen!r} for ", Option("row_names")))
        if repeated := [cells[j] for j in places if cells.count(cells[j]) > 1]:
            self._reading.fail(f"more than one column is named {repeated[0]!r}")
        if extra := [c for j, c in enumerate(cells) if c and j not in (*places, self._label)]:
            self._reading.note(f"ignored {listing(extra)}, which the model does not have")
        self._sep, self._width, self._places, self._header = sep, len(cells), places, cells
        self._reading.has_semicolons, self._is_first = sep == ";", True
        return True

    def _is_data(self, line: str) -> bool:
        """Return whether some separator splits the line into enough cells, mostly numbers."""
        return any(
            share_of_numbers(cells, self._reading) > 0.5 and 2 * len(cells) > len(self._numeric)
            for _, cells in self._splits(line)
        )

    def _assume_order(self, line: str) -> None:
        """Take the layout from a first line of data, with the columns in the model's order."""
        p, order = len(self._wanted), listing(self._wanted)
        self._sep, cells = min(self._splits(line), key=lambda split: abs(len(split[1]) - p))
        self._width, self._places = p, list(range(p))
        kinds = [classify_cell(cell, self._reading) for cell in cells]
        numbers = [j for j, kind in enumerate(kinds) if kind in ("number", "missing")]
        if len(numbers) == p < len(cells) and not self._factors:  # as beside a time stamp
            self._width, self._places = len(cells), numbers
        self._reading.has_semicolons = self._sep == ";"
        self._reading.note(f"it has no header, so its columns were taken as {order}")

    def _refuse_header(self, lines: list[str]) -> None:
        """Raise, naming the columns that the likeliest header among these lines lacks."""
        splits = [cells for line in lines for _, cells in self._splits(line)]
        cells = min(splits, key=lambda row: (find_columns(self._wanted, row).count(-1), -len(row)))
        self._reading.fail(f"its header {describe_absent(self._wanted, cells)}")

    def _parse_line(self, number: int, line: str) -> Line | None:
        """Return a `Line`, with any fault; None for units or a further header, which is adopted."""
        cells = _split_cells(line, self._sep or ",")
        while len(cells) > self._width and not cells[-1]:
            cells.pop()
        numeric = self._places[: len(self._numeric)]
        if self._is_first and is_caption(Row(number, cells), [], numeric, self._reading):
            self._reading.note(f"skipped line {number}, as units")
            return None
        if self._is_first and self._starts_with_row_name(line, cells):
            self._width, self._places = self._width + 1, [j + 1 for j in self._places]
            self._header, self._label = ["", *self._header], self._label + 1
        self._is_first = False
        label = cells[self._label] if 0 <= self._label < len(cells) else None
        try:
            if len(cells) != self._width:
                problem = f"line {number} has {counted(len(cells), 'field')}, not {self._width}"
                lacking = listing(self._header[len(cells) :])
                self._reading.fail(f"{problem}, so it lacks {lacking}" if lacking else problem)
            wanted = [cells[j] for j in self._places]
            values = self._parse_numbers(wanted[: len(self._numeric)], number)
        except ValueError as error:
            if self._header and self._try_header(line):
                return None
            refusal = refusal_in(error)  # whose remedy suits a file, but not a line that is past
            fault = Message(refusal.problem) if refusal else message_of(error)
            return Line(number, label, np.empty(0), {}, fault)
        levels = as_labels(wanted[len(values) :], [], "", self._reading, merge=True)
        return Line(number, label, values, dict(zip(self._factors, levels, strict=True)))

    def _starts_with_row_name(self, line: str, cells: list[str]) -> bool:
        """Return whether a line starts with a quoted row name, as from R's write.table.

        That gives row names no heading, and quotes them where it quotes no number.
        """
        quoted = [f'"{cell}"' in line for cell in cells]
        is_name = len(cells) == self._width + 1 and line.startswith('"') and quoted[0]
        return is_name and not all(quoted)

    def _parse_numbers(self, cells: list[str], number: int) -> Floats:
        """Convert the numeric cells of line `number`, and remember their units and decimal mark."""
        reading = self._reading
        mark = reading.decimal or next(iter(self._marks), "." if self._sep == "," else "")
        is_bare = len(self._units) == len(cells) and not any(self._units.values())
        is_bare = is_bare and mark == "." and not reading.missing
        if is_bare and _PLAIN_NUMBERS.fullmatch(" ".join(cells)):
            with suppress(ValueError):  # a missing value, or a fault to be named below
                return np.array(cells, float)
        marks = self._marks or decimal_marks(cells) or Counter(mark)
        # Each cell is judged anew, as a bad one must not settle how later ones are read.
        parsers = {k: NumberParser(k, marks, reading, self._units.get(k)) for k in self._numeric}
        pairs = zip(parsers.values(), cells, strict=True)
        values = np.ravel([parser.parse([cell], lambda _: number) for parser, cell in pairs])
        self._units |= {k: parser.unit for k, parser in parsers.items() if parser.unit is not None}
        if not marks:
            self._undecided |= {k: parser for k, parser in parsers.items() if parser.mark}
        elif len(marks) == 1:
            self._marks = marks
            while self._undecided:
                self._undecided.popitem()[1].note_late_comma(marks)
        return values


def _split_cells(line: str, sep: str) -> list[str]:
    """Split a line, or return its start as one cell if a field is too long to split."""
    try:
        return split_line(line, sep)
    except csv.Error:  # a field that is huge
        return [line[:100]]


def find_columns(wanted: Sequence[str], cells: Sequence[str]) -> list[int]:
    """Return the position of each wanted name among the cells, or -1 if it is absent.

    Letter case and stray spaces count only where they tell two columns apart.
    """
    exact = {cell: j for j, cell in enumerate(cells)}
    loose = {normalize_name(cell): j for j, cell in enumerate(cells) if cell not in wanted}
    return [exact.get(name, loose.get(normalize_name(name), -1)) for name in wanted]


def describe_absent(wanted: Sequence[str], headings: Sequence[str]) -> str:
    """Return the words that say which wanted columns are absent, and which others there are."""
    places = find_columns(wanted, headings)
    lacking = [name for name, j in zip(wanted, places, strict=True) if j < 0]
    extra = [heading for j, heading in enumerate(headings) if heading and j not in places]
    problem = f"lacks {listing(lacking)}, which the model needs"
    return f"{problem}, and has {listing(extra)}" if extra else problem
