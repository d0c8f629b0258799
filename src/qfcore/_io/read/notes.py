"""The options of a reading, and what it tells the user."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

from qfcore._base.errors import ReadingWarning, warn


class Row(NamedTuple):
    line: int  # from 1, as an editor or a spreadsheet shows it
    cells: list[str]  # without outer spaces

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def extent(self) -> int:
        """The number of cells up to the last that holds anything."""
        n = len(self.cells)
        while n and not self.cells[n - 1]:
            n -= 1
        return n

    def cell(self, j: int) -> str:
        return self.cells[j] if 0 <= j < len(self.cells) else ""

    def shown(self) -> str:
        return excerpt(" ".join(filter(None, self.cells)))


@dataclass
class Reading:
    source: str
    name: str | None = None
    columns: tuple[str, ...] | None = None
    text: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    header: int | None = None
    footer: int | None = None
    skip: int = 0
    transpose: bool = False
    value_labels: bool = True
    row_names: Any = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    in_chunks: bool = False
    group: str | None = None  # the plain name of a column that is expected to hold labels
    keeps_gaps: bool = False  # in time order, a row of empty cells is one that was lost
    semicolons: bool = False  # where they separate, a dot is apt to group thousands
    unit: str = "line"  # what a row of the table is in the file
    gaps: list[Row] = field(default_factory=list)  # those not yet placed
    comments: set[int] = field(default_factory=set)  # the lines of those above the table
    notes: list[str] = field(default_factory=list)

    def skips(self, line: int) -> bool:
        header = 0 if self.transpose else self.header or 0
        return line != header and line <= max(self.skip, header)

    def note(self, message: str) -> None:
        if self.notes[-1:] != [said := self._said(message)]:
            self.notes.append(said)

    def warn(self) -> None:
        for note in dict.fromkeys(self.notes):
            warn(note, ReadingWarning)
        self.notes.clear()

    def fail(self, message: str) -> NoReturn:
        raise ValueError(self._said(message))

    def _said(self, message: str) -> str:
        return f"{self.source}: " + re.sub(r"\bline(?= \d)", self.unit, message, count=1)


def excerpt(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:37] + "...")
