"""Converts cells to numbers or missing values, under one decimal mark and unit for a column."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import filterfalse
from typing import NamedTuple, NoReturn

import numpy as np

from qfcore._base.messages import Option, Words
from qfcore._base.types import Floats
from qfcore._io.read.reading import Reading, excerpt

MISSING_LABELS = frozenset(["", "na", "n/a", "#n/a", "nan", "<na>", "null"])
# These could be labels, as "none" for a treatment, so they count only among numbers.
MISSING_NUMBERS = MISSING_LABELS | {
    *(".", "..", "-", "--", "–", "—", "?", "*", "\\n"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"),  # of SAS and Stata
    *("none", "nil", "missing", "n.a.", "n.a", "#na", "#null!", "-nan"),
}

_UNIT = re.compile(r"([-+]?)([$€£¥]) ?(.+)()|()()(.+?) ?([%$€£¥])")


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark and this separator of thousands."""
    grouped = rf"[1-9]\d{{0,2}}(?P<g>[{group} '’])\d{{3}}(?:(?P=g)\d{{3}})*"
    digits = rf"(?:(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{digits}|inf|infinity)", re.IGNORECASE | re.ASCII)


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_ASCII = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_TO_ASCII |= {0xFEE0 + code: chr(code) for code in range(ord("!"), ord("~"))}  # full-width forms
# The usual cells, which can be no thousands, are sorted out before the slower rules.
is_plain = re.compile(r"-?[0-9]+(\.(?![0-9]{3}$)[0-9]+)?").fullmatch
_ACCOUNTING = re.compile(r"\(([^-+()]+)\)|([^-+]+)-")  # negative, as accountants write it
_NEARLY_A_NUMBER = re.compile(r"[<>≤≥~≈]=? ?[-\d.,]+|[-\d.,]+ ?[*†a-zA-Zµ°/]{1,5}")


class Number(NamedTuple):
    """The ways in which a cell can be read as a number: 1,234 is either 1234 or 1.234."""

    values: dict[str, float]  # by each decimal mark under which it is one
    unit: str  # a sign of currency or per cent, if any
    grouped: str  # the decimal mark, if any, under which it has thousands


@lru_cache(maxsize=2**14)
def parse_number(cell: str) -> Number | None:
    """Return a cell's value under each decimal mark that fits, and any % or currency; or None."""
    text, unit = cell.translate(_TO_ASCII), ""
    if match := _ACCOUNTING.fullmatch(text):
        text = f"-{match[1] or match[2]}"
    if match := _UNIT.fullmatch(text):
        sign, before, text, after = match.groups()[:4] if match[2] else match.groups()[4:]
        text, unit = sign + text, before + after
    values, grouped = {}, ""
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            bare = text.replace(match["g"], "") if match["g"] else text
            values[mark] = float(bare.replace(",", "."))
            grouped = mark if match["g"] else grouped
    return Number(values, unit, grouped) if values else None


@lru_cache
def missing_codes(missing: tuple[str, ...], mark: str = "") -> frozenset[float]:
    """Return the numbers among the user's `missing` codes. 9,999 needs the decimal `mark`."""
    codes = [n.values for n in map(parse_number, missing) if n and not n.unit]
    unambiguous = [min(by_mark.values()) for by_mark in codes if len(set(by_mark.values())) == 1]
    return frozenset(unambiguous + [by_mark[mark] for by_mark in codes if mark in by_mark])


@lru_cache
def missing_spellings(missing: tuple[str, ...]) -> frozenset[str]:
    """Return the codes in `missing` as labels may spell them: -999.0 is -999, but 007 is not 7."""
    forms = [(f"{v:.{k}f}", v) for v in missing_codes(missing) for k in range(17)]
    words = [word for word, value in forms if float(word) == value]
    return frozenset([*missing, *words, *(word.replace(".", ",") for word in words)])


def is_missing(cell: str, reading: Reading) -> bool:
    """Return whether a cell among numbers is missing, by a usual spelling or the user's codes."""
    if cell.lower() in MISSING_NUMBERS or cell in reading.missing:
        return True
    number = parse_number(cell) if reading.missing else None
    return number is not None and missing_codes(reading.missing) >= set(number.values.values())


def share_of_numbers(cells: Iterable[str], reading: Reading) -> float:
    """Return the share of numbers among the cells that are not missing; NaN if all are."""
    all_cells = list(cells)
    others = all_cells if reading.missing else list(filterfalse(is_plain, all_cells))
    is_number = [parse_number(cell) is not None for cell in others if not is_missing(cell, reading)]
    is_number += [True] * (len(all_cells) - len(others))
    return sum(is_number) / len(is_number) if is_number else np.nan


def cell_text(value: object) -> str:
    """Return a Python value, such as a workbook or JSON holds, as the text of a cell.

    None is empty, True is TRUE, and 2.0 is 2. 1.234 becomes 1.2340, lest it be read as 1234.
    """
    if isinstance(value, float):
        return re.sub(r"(\.\d{3})$", r"\g<1>0", str(value).removesuffix(".0"))
    text = "" if value is None else str(value).strip()
    return text.upper() if isinstance(value, bool) else text


def classify_cell(cell: str, reading: Reading) -> str:
    """Return "missing", "number", "word", or "nearly" for a measurement such as <0.5 or 12 kg."""
    if is_missing(cell, reading):
        return "missing"
    if is_plain(cell) or parse_number(cell):
        return "number"
    return "nearly" if _NEARLY_A_NUMBER.fullmatch(cell) else "word"


def decimal_marks(cells: Iterable[str]) -> Counter[str]:
    """Count, for each decimal mark, the cells that are numbers under that mark alone."""
    marked = [cell for cell in cells if "." in cell or "," in cell]
    numbers = list(map(parse_number, filterfalse(is_plain, marked)))
    marks = [next(iter(n.values)) for n in numbers if n and len(n.values) == 1]
    return Counter(marks + ["."] * (len(marked) - len(numbers)))


class NumberParser:
    """Parses the cells of one column, and remembers the decimal mark and unit that they show.

    `marks` counts the file's cells by their decimal mark, for a column that shows none itself.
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
            if (number := parse_number(cell)) is None or mark not in number.values:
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
        """Return a cell such as 1,234 if it may be a decimal or a thousand; note it if settled."""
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
