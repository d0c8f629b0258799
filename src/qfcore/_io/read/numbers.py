"""Converts a column's cells to numbers, all under one decimal mark and one unit."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np

from qfcore._base.messages import Option, Words
from qfcore._base.types import Floats
from qfcore._io.read.cells import (
    Number,
    decimal_marks,
    is_missing,
    is_plain,
    missing_codes,
    to_number,
)
from qfcore._io.read.reading import Reading, excerpt


class NumberParser:
    """Parses the cells of one column, and remembers the decimal mark and unit that they show.

    `marks` is the evidence of the whole file, for a column that has none of its own.
    """

    def __init__(
        self, name: str, marks: Counter[str], reading: Reading, unit: str | None = None
    ) -> None:
        self._name, self._marks, self._reading = name, marks, reading
        self.mark: str | None = reading.decimal
        self.unit = unit
        self._has_own_evidence = self._has_thousands = False

    def parse(self, cells: Sequence[str], line_of: Callable[[str], int]) -> Floats:
        """Return the cells as numbers, or raise at a bad one, whose line `line_of` gives."""

        def refuse(cell: str, fault: Words, remedy: Words = "") -> NoReturn:
            place = f"{reading.place(line_of(cell))}, column {self._name!r}"
            reading.fail((f"{place} has {excerpt(cell)}", fault), remedy)

        reading = self._reading
        present = [cell for cell in cells if not is_missing(cell, reading)]
        if self.mark is None and any("." in cell or "," in cell for cell in present):
            self._has_own_evidence = bool(marks := decimal_marks(present))
            self.mark = marks.most_common(1)[0][0] if marks else self._file_mark or "."
        mark, numbers = self.mark or ".", {}
        # Where most cells are plain, those skip the slower rules.
        plain = set(filter(is_plain, present)) if mark == "." and not self.unit else set()
        plain = plain if 2 * len(plain) > len(present) else set()
        for cell in (cell for cell in present if cell not in plain):
            if (number := to_number(cell)) is None or mark not in number.values:
                cause = f" with the decimal mark {mark!r}" if number else ""
                as_text = ", or list the column in ", Option("text")
                remedy = "correct it, list it in ", Option("missing"), as_text
                refuse(cell, f", which is not a number{cause}", remedy)
            numbers[cell] = number
        if unclear := self._settle_thousands(numbers, mark):
            either = Option("decimal", "."), " or ", Option("decimal", ",")
            refuse(unclear, (": is that a thousand? Settle it with ", either))

        self.unit = "" if plain else self.unit
        if self.unit is None and numbers:
            self.unit = Counter(number.unit for number in numbers.values()).most_common(1)[0][0]
            if self.unit:
                reading.note(f"column {self._name!r} was read without its {self.unit!r}")
        if odd := [cell for cell, number in numbers.items() if number.unit != self.unit]:
            refuse(odd[0], f", but the others have {repr(self.unit) if self.unit else 'no unit'}")
        by_cell = {cell: number.values[mark] for cell, number in numbers.items()}
        values = [float(c) if c in plain else by_cell.get(c, np.nan) for c in cells]
        return self.without_codes(np.array(values))

    @property
    def _file_mark(self) -> str | None:
        """The decimal mark of the whole file, if it shows just one."""
        return next(iter(self._marks)) if len(self._marks) == 1 else None

    def _settle_thousands(self, numbers: dict[str, Number], mark: str) -> str | None:
        """Accept cells such as 1,234 as thousands with a note, or return one that is unclear."""
        reading, is_evident = self._reading, bool(self._has_own_evidence or self._file_mark)
        grouped = [cell for cell, number in numbers.items() if number.grouped == mark]
        doubtful = [cell for cell in grouped if len(set(numbers[cell].values.values())) == 2]
        if reading.has_semicolons and not is_evident:
            doubtful = [c for c, number in numbers.items() if number.grouped == ","] or doubtful
        if not doubtful or reading.decimal or self._has_thousands:
            return None
        # Among decimals, a lone 12,345 is as likely a slip of the finger as a thousand.
        if not is_evident or (self._has_own_evidence and len(grouped) == len(doubtful) < 3):
            return doubtful[0]
        self._has_thousands, value = True, numbers[doubtful[0]].values[mark]
        reading.note(
            f"{excerpt(doubtful[0])} in column {self._name!r} was read as {value:g}, "
            f"as other numbers have the decimal mark {mark!r}",
            ("if wrong, set ", Option("decimal")),
        )
        return None

    def without_codes(self, values: Floats) -> Floats:
        """Replace the user's codes for a missing value by NaN, in place."""
        for code in missing_codes(self._reading.missing, self.mark or self._file_mark or "."):
            values[values == code] = np.nan
        return values

    def note_late_comma(self, marks: Counter[str]) -> None:
        """Note it if the file turns out to have decimal commas, after dots were assumed here."""
        if set(marks) == {","} and self.mark == "." and not self._reading.decimal:
            self._reading.note(
                f"column {self._name!r} was read with the decimal mark '.', but later numbers "
                "have ','",
                ("if its dots group thousands, set ", Option("decimal", ",")),
            )
