"""The options of a reading, and what it tells the user."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn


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


@dataclass
class Reading:
    source: str
    name: str | None = None
    columns: tuple[str, ...] | None = None
    text: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    header: int | None = None
    footer: int | None = None
    row_names: Any = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    keeps_gaps: bool = False  # in time order, a row of empty cells is one that was lost
    semicolons: bool = False  # where they separate, a dot is apt to group thousands
    plain_file: tuple[str, bytes] | None = None  # its path, and its contents as they were read
    notes: list[str] = field(default_factory=list)

    def note(self, message: str) -> None:
        self.notes.append(f"{self.source}: {message}")

    def fail(self, message: str) -> NoReturn:
        raise ValueError(f"{self.source}: {message}")


def excerpt(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:37] + "...")
