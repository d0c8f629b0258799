"""What one cell's text means: a number with either decimal mark, or a missing value."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import filterfalse
from typing import NamedTuple

import numpy as np

from qfcore._io.read.reading import Reading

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
def to_number(cell: str) -> Number | None:
    """Return a cell's readings as a number, or None if it has none."""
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
    """Return the values of the numeric codes in `missing`. One such as 9,999 needs `mark`."""
    codes = [n.values for n in map(to_number, missing) if n and not n.unit]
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
    number = to_number(cell) if reading.missing else None
    return number is not None and missing_codes(reading.missing) >= set(number.values.values())


def share_of_numbers(cells: Iterable[str], reading: Reading) -> float:
    """Return the share of numbers among the cells that are not missing; NaN if all are."""
    all_cells = list(cells)
    others = all_cells if reading.missing else list(filterfalse(is_plain, all_cells))
    is_number = [to_number(cell) is not None for cell in others if not is_missing(cell, reading)]
    is_number += [True] * (len(all_cells) - len(others))
    return sum(is_number) / len(is_number) if is_number else np.nan


def cell_text(value: object) -> str:
    """Return a typed value as a cell. 1.234 becomes 1.2340, so as not to look like a thousand."""
    if isinstance(value, float):
        return re.sub(r"(\.\d{3})$", r"\g<1>0", str(value).removesuffix(".0"))
    text = "" if value is None else str(value).strip()
    return text.upper() if isinstance(value, bool) else text


def is_censored(cell: str) -> bool:
    """Return whether a cell is a measurement too small or large to give, such as <0.5 or n.d."""
    return bool(re.fullmatch(r"[<>≤≥].*|n\.?d\.?|bdl|lod|loq|trace", cell, re.IGNORECASE))


def classify_cell(cell: str, reading: Reading) -> str:
    """Return "missing", "number", "word", or "nearly" for a measurement such as <0.5 or 12 kg."""
    if is_missing(cell, reading):
        return "missing"
    if is_plain(cell) or to_number(cell):
        return "number"
    return "nearly" if _NEARLY_A_NUMBER.fullmatch(cell) else "word"


def decimal_marks(cells: Iterable[str]) -> Counter[str]:
    """Count, for each decimal mark, the cells that are numbers under that mark alone."""
    marked = [cell for cell in cells if "." in cell or "," in cell]
    numbers = list(map(to_number, filterfalse(is_plain, marked)))
    marks = [next(iter(n.values)) for n in numbers if n and len(n.values) == 1]
    return Counter(marks + ["."] * (len(marked) - len(numbers)))
