"""A column's cells as numbers, all under one decimal mark and one unit."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np

from qfcore._base.messages import Option, Words
from qfcore._base.types import Floats
from qfcore._io.read.cells import decimal_marks, is_missing, is_plain, missing_codes, number_in
from qfcore._io.read.notes import Reading, excerpt


class Numbers:
    """`marks` is the evidence of the whole file, for a column that has none of its own."""

    def __init__(
        self, name: str, marks: Counter[str], reading: Reading, unit: str | None = None
    ) -> None:
        self._name, self._marks, self._reading = name, marks, reading
        self.mark: str | None = reading.decimal
        self.unit = unit
        self._has_own_evidence = self._has_thousands = False

    def __call__(self, cells: Sequence[str], line_of: Callable[[str], int]) -> Floats:
        def refuse(cell: str, fault: Words, remedy: Words = "") -> NoReturn:
            place = f"{reading.place(line_of(cell))}, column {name!r}"
            reading.fail((f"{place} has {excerpt(cell)}", fault), remedy)

        reading, name = self._reading, self._name
        present, evidence = [c for c in cells if not is_missing(c, reading)], self._marks
        evidence = evidence if len(evidence) == 1 else Counter()
        if self.mark is None and any("." in cell or "," in cell for cell in present):
            self._has_own_evidence = bool(own := decimal_marks(present))
            self.mark = (own or evidence or Counter(".")).most_common(1)[0][0]
        mark, numbers = self.mark or ".", {}
        plain = set(filter(is_plain, present)) if mark == "." and not self.unit else set()
        plain = plain if 2 * len(plain) > len(present) else set()
        for cell in (cell for cell in present if cell not in plain):
            if (number := number_in(cell)) is None or mark not in number.values:
                cause = f" with the decimal mark {mark!r}" if number else ""
                as_text = ", or list the column in ", Option("text")
                remedy = "correct it, list it in ", Option("missing"), as_text
                refuse(cell, f", which is not a number{cause}", remedy)
            numbers[cell] = number

        is_evident = bool(self._has_own_evidence or evidence)
        grouped = [cell for cell, number in numbers.items() if number.grouped == mark]
        doubtful = [cell for cell in grouped if len(set(numbers[cell].values.values())) == 2]
        if reading.semicolons and not is_evident:
            doubtful = [c for c, number in numbers.items() if number.grouped == ","] or doubtful
        if doubtful and not (reading.decimal or self._has_thousands):
            # Among decimals, a lone 12,345 is as likely a slip of the finger as a thousand.
            if not is_evident or (self._has_own_evidence and len(grouped) == len(doubtful) < 3):
                either = Option("decimal", "."), " or ", Option("decimal", ",")
                refuse(doubtful[0], (": is that a thousand? Settle it with ", either))
            self._has_thousands, value = True, numbers[doubtful[0]].values[mark]
            reading.note(
                f"{excerpt(doubtful[0])} in column {name!r} was read as {value:g}, "
                f"as other numbers have the decimal mark {mark!r}",
                ("if wrong, set ", Option("decimal")),
            )

        self.unit = "" if plain else self.unit
        if self.unit is None and numbers:
            self.unit = Counter(number.unit for number in numbers.values()).most_common(1)[0][0]
            if self.unit:
                reading.note(f"column {name!r} was read without its {self.unit!r}")
        if odd := [cell for cell, number in numbers.items() if number.unit != self.unit]:
            refuse(odd[0], f", but the others have {repr(self.unit) if self.unit else 'no unit'}")
        values = {cell: number.values[mark] for cell, number in numbers.items()}
        found = [float(c) if c in plain else values.get(c, np.nan) for c in cells]
        return self.without_codes(np.array(found))

    def without_codes(self, values: Floats) -> Floats:
        mark = self.mark or (next(iter(self._marks)) if len(self._marks) == 1 else ".")
        for code in missing_codes(self._reading.missing, mark):
            values[values == code] = np.nan
        return values

    def note_late_comma(self, marks: Counter[str]) -> None:
        """For when the file first shows its decimal mark."""
        if set(marks) == {","} and self.mark == "." and not self._reading.decimal:
            self._reading.note(
                f"column {self._name!r} was read with the decimal mark '.', but later numbers "
                "have ','",
                ("if its dots group thousands, set ", Option("decimal", ",")),
            )
