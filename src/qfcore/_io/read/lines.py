"""Delimited text that is read as it arrives, in which a bad line spoils no other."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import BinaryIO, NamedTuple

import numpy as np

from qfcore._base.errors import counted, listing
from qfcore._base.messages import Message, Option, message_of
from qfcore._base.names import default_names, plain_name
from qfcore._base.types import Floats, Names
from qfcore._io.read.cells import decimal_marks, is_missing, number_in, share_of_numbers
from qfcore._io.read.delimited import COMMENTS, DECLARED, SEPARATORS, split_line
from qfcore._io.read.encodings import refuse_unknown_encoding
from qfcore._io.read.formats.kinds import kind_of
from qfcore._io.read.labels import as_labels
from qfcore._io.read.layout import is_caption
from qfcore._io.read.notes import Reading, Row, refusal_in
from qfcore._io.read.numbers import Numbers
from qfcore._io.read.plan import is_unnamed
from qfcore._io.read.sources import LONGEST_LINE

_PLAIN_NUMBERS = re.compile(r"[-+.\deE ]*", re.ASCII)
_MOST_TITLES = 20
_PACKED_OR_WIDE = re.compile(rb"\x1f\x8b|BZh\d1AY|\xfd7z|\(\xb5/|\xff\xfe|\xfe\xff|[^\0]{0,8}\0")


class Line(NamedTuple):
    number: int
    label: str | None
    values: Floats
    levels: dict[str, str | None]
    fault: Message | None = None


def comes_in_lines(file: io.BufferedReader) -> bool:
    return kind_of(start := file.peek(16)) == "text" and not _PACKED_OR_WIDE.match(start)


class LineReader:
    """Finds the columns `numeric` and `coded` by their names, or without a header, in order."""

    def __init__(self, file: BinaryIO, numeric: Names, coded: Names, reading: Reading) -> None:
        self._file, self._reading = file, reading
        self._numeric, self._coded = numeric, coded
        self._marks: Counter[str] = Counter()
        self._units: dict[str, str] = {}  # as the first good number of each column has it
        self._undecided: dict[str, Numbers] = {}  # read with a dot, before any mark showed
        self._sep, self._width, self._label = reading.sep, 0, -1
        self._places: list[int] = []
        self._header: list[str] = []
        self._is_first = False  # whether the next line is the first below the header

    def __iter__(self) -> Iterator[Line]:
        reading = self._reading
        titles: list[str] = []
        for number, line in self._texts():
            if declared := not self._places and DECLARED.fullmatch(line):
                self._sep = self._sep or declared[1]
            elif reading.skips(number):
                continue
            elif self._places:
                if (found := self._line(number, line)) is not None:
                    yield found
            elif reading.header != 0 and self._is_header(line):
                if titles:
                    reading.note(f"skipped {counted(len(titles), 'line')} above the header")
            elif self._is_data(line) or reading.header is not None or len(titles) == _MOST_TITLES:
                if titles or reading.header:
                    self._refuse([*titles, line])
                self._without_header(line)
                yield from filter(None, [self._line(number, line)])
            else:
                titles.append(line)
        if titles and not self._places:
            self._refuse(titles)

    def _texts(self) -> Iterator[tuple[int, str]]:
        """The lines that hold anything. Of one that is too long, only the start is kept."""
        try:
            text = io.TextIOWrapper(
                self._file, self._reading.encoding or "utf-8", "surrogateescape"
            )
        except LookupError:
            refuse_unknown_encoding(self._reading)
        for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), ""), 1):
            rest = line
            while len(rest) == LONGEST_LINE and rest[-1] != "\n":
                rest = text.readline(LONGEST_LINE)
            if not line.isascii():
                if re.search("[\udc80-\udcff]", line):
                    line = line.encode(errors="surrogateescape").decode("cp1252", "replace")
                line = line.lstrip("\ufeff")
            parts_cells = self._sep == "\t" and bool(self._places)
            if self._places and line.startswith("# "):
                self._reading.note(COMMENTS)
            elif line.strip("\x1a \n" if parts_cells else "\x1a \t\n"):
                yield number, line.removeprefix("# ").rstrip("\n")

    def _splits(self, line: str) -> Iterator[tuple[str, list[str]]]:
        for sep in [self._sep] if self._sep else SEPARATORS:
            yield sep, _cells(line, sep)

    def _is_header(self, line: str) -> bool:
        wanted = [*self._numeric, *self._coded]
        splits = [(sep, cells, places_of(wanted, cells)) for sep, cells in self._splits(line)]
        if self._is_unnamed and not self._places and not self._is_data(line):
            in_order = list(range(len(wanted)))
            splits += [(sep, own, in_order) for sep, own, _ in splits if len(own) == len(wanted)]
        if not (fitting := [split for split in splits if -1 not in split[2]]):
            return False
        sep, cells, places = fitting[0]
        chosen = self._reading.row_names
        self._label = 0 if chosen is None and is_unnamed(cells[0]) else -1
        if isinstance(chosen, str) and (found := places_of([chosen], cells)[0]) >= 0:
            self._label = found
        elif isinstance(chosen, str):
            self._reading.fail((f"it has no column {chosen!r} for ", Option("row_names")))
        if repeated := [cells[j] for j in places if cells.count(cells[j]) > 1]:
            self._reading.fail(f"more than one column is named {repeated[0]!r}")
        if extra := [c for j, c in enumerate(cells) if c and j not in (*places, self._label)]:
            self._reading.note(f"ignored {listing(extra)}, which the model does not have")
        self._sep, self._width, self._places, self._header = sep, len(cells), places, cells
        self._reading.semicolons, self._is_first = sep == ";", True
        return True

    @property
    def _is_unnamed(self) -> bool:
        return self._numeric == default_names(len(self._numeric)) and not self._coded

    def _is_data(self, line: str) -> bool:
        return any(
            share_of_numbers(cells, self._reading) > 0.5 and 2 * len(cells) > len(self._numeric)
            for _, cells in self._splits(line)
        )

    def _without_header(self, line: str) -> None:
        p, order = len(self._numeric) + len(self._coded), listing([*self._numeric, *self._coded])
        self._sep, cells = min(self._splits(line), key=lambda split: abs(len(split[1]) - p))
        self._width, self._places = p, list(range(p))
        numbers = [j for j, c in enumerate(cells) if number_in(c) or is_missing(c, self._reading)]
        if len(numbers) == p < len(cells) and not self._coded:  # as beside a time stamp
            self._width, self._places = len(cells), numbers
        self._reading.semicolons = self._sep == ";"
        self._reading.note(f"it has no header, so its columns were taken as {order}")

    def _refuse(self, lines: list[str]) -> None:
        wanted = [*self._numeric, *self._coded]
        splits = [cells for line in lines for _, cells in self._splits(line)]
        cells = min(splits, key=lambda own: (places_of(wanted, own).count(-1), -len(own)))
        self._reading.fail(f"its header {lacking_columns(wanted, cells)}")

    def _line(self, number: int, line: str) -> Line | None:
        """None for units, and for a header that comes again, as when logs are joined."""
        cells = _cells(line, self._sep or ",")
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
                lacking = listing(self._header[len(cells) :])
                self._reading.fail(
                    f"line {number} has {counted(len(cells), 'field')}, not {self._width}"
                    + f", so it lacks {lacking}" * bool(lacking)
                )
            own = [cells[j] for j in self._places]
            values = self._numbers(own[: len(self._numeric)], number)
        except ValueError as error:
            if self._header and self._is_header(line):
                return None
            refusal = refusal_in(error)  # whose remedy suits a file, but not a line that is past
            fault = Message(refusal.problem) if refusal else message_of(error)
            return Line(number, label, np.empty(0), {}, fault)
        levels = as_labels(own[len(values) :], [], "", self._reading, merge=True)
        return Line(number, label, values, dict(zip(self._coded, levels, strict=True)))

    def _starts_with_row_name(self, line: str, cells: list[str]) -> bool:
        """R's write.table gives those no heading, and quotes them where it quotes no number."""
        quoted = [f'"{cell}"' in line for cell in cells]
        is_name = len(cells) == self._width + 1 and line.startswith('"') and quoted[0]
        return is_name and not all(quoted)

    def _numbers(self, cells: list[str], number: int) -> Floats:
        reading = self._reading
        mark = reading.decimal or next(iter(self._marks), "." * (self._sep == ","))
        is_bare = len(self._units) == len(cells) and not any(self._units.values())
        is_bare = is_bare and mark == "." and not reading.missing
        if is_bare and _PLAIN_NUMBERS.fullmatch(" ".join(cells)):
            with suppress(ValueError):  # a missing value, or a fault to be named below
                return np.array(cells, float)
        marks = self._marks or decimal_marks(cells) or Counter(mark)
        # Each cell is judged anew, as a bad one must not settle how later ones are read.
        columns = {k: Numbers(k, marks, reading, self._units.get(k)) for k in self._numeric}
        pairs = zip(columns.values(), cells, strict=True)
        values = np.ravel([column([cell], lambda _: number) for column, cell in pairs])
        self._units |= {k: own.unit for k, own in columns.items() if own.unit is not None}
        if not marks:
            self._undecided |= {k: own for k, own in columns.items() if own.mark}
        elif len(marks) == 1:
            self._marks = marks
            while self._undecided:
                self._undecided.popitem()[1].note_late_comma(marks)
        return values


def _cells(line: str, sep: str) -> list[str]:
    try:
        return split_line(line, sep)
    except csv.Error:  # a field that is huge
        return [line[:100]]


def places_of(wanted: Sequence[str], cells: Sequence[str]) -> list[int]:
    """Letter case and stray spaces count only where they tell two columns apart."""
    exact = {cell: j for j, cell in enumerate(cells)}
    loose = {plain_name(cell): j for j, cell in enumerate(cells) if cell not in wanted}
    return [exact.get(name, loose.get(plain_name(name), -1)) for name in wanted]


def lacking_columns(wanted: Sequence[str], heads: Sequence[str]) -> str:
    places = places_of(wanted, heads)
    lacking = [name for name, j in zip(wanted, places, strict=True) if j < 0]
    extra = [head for j, head in enumerate(heads) if head and j not in places]
    return (
        f"lacks {listing(lacking)}, which the model needs"
        + f", and has {listing(extra)}" * bool(extra)
    )
