"""What a cell's text means: a number in either convention, or a missing value."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import filterfalse
from typing import NamedTuple

import numpy as np

from qfcore._io.read.notes import Reading

MISSING_LABELS = frozenset(["", "na", "n/a", "#n/a", "nan", "<na>", "null"])
# These could be labels, as "none" for a treatment, so they count only among numbers.
MISSING_NUMBERS = MISSING_LABELS | {
    *(".", "..", "-", "--", "–", "—", "?", "*", "\\n"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"),  # of SAS and Stata
    *("none", "nil", "missing", "n.a.", "n.a", "#na", "#null!", "-nan"),
}

_UNIT = re.compile(r"([-+]?)([$€£¥]) ?(.+)()|()()(.+?) ?([%$€£¥])")


def _pattern(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<g>[{group} '’])\d{{3}}(?:(?P=g)\d{{3}})*"
    digits = rf"(?:(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{digits}|inf|infinity)", re.IGNORECASE | re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_PLAIN |= {0xFEE0 + code: chr(code) for code in range(ord("!"), ord("~"))}  # full-width forms
# The usual cells, which can be no thousands, are sorted out before the slower rules.
is_plain = re.compile(r"-?[0-9]+(\.(?![0-9]{3}$)[0-9]+)?").fullmatch
_ACCOUNTED = re.compile(r"\(([^-+()]+)\)|([^-+]+)-")  # negative, as accountants write it
_NEARLY_A_NUMBER = re.compile(r"[<>≤≥~≈]=? ?[-\d.,]+|[-\d.,]+ ?[*†a-zA-Zµ°/]{1,5}")


class Number(NamedTuple):
    values: dict[str, float]  # by each decimal mark under which it is one
    unit: str
    grouped: str  # the decimal mark, if any, under which it has thousands


@lru_cache(maxsize=2**14)
def number_in(cell: str) -> Number | None:
    text, unit = cell.translate(_PLAIN), ""
    if found := _ACCOUNTED.fullmatch(text):
        text = f"-{found[1] or found[2]}"
    if found := _UNIT.fullmatch(text):
        sign, before, text, after = found.groups()[:4] if found[2] else found.groups()[4:]
        text, unit = sign + text, before + after
    values, grouped = {}, ""
    for mark, pattern in _PATTERNS.items():
        if found := pattern.fullmatch(text):
            bare = text.replace(found["g"], "") if found["g"] else text
            values[mark] = float(bare.replace(",", "."))
            grouped = mark if found["g"] else grouped
    return Number(values, unit, grouped) if values else None


@lru_cache
def missing_codes(missing: tuple[str, ...], mark: str = "") -> frozenset[float]:
    """The values of those that are numbers. One such as 9,999 has none without the decimal mark."""
    readings = [n.values for n in map(number_in, missing) if n and not n.unit]
    sure = [min(own.values()) for own in readings if len(set(own.values())) == 1]
    return frozenset(sure + [own[mark] for own in readings if mark in own])


@lru_cache
def spelled_codes(missing: tuple[str, ...]) -> frozenset[str]:
    """As a label may have them: -999.0 is -999, but 007 is not 7."""
    forms = [(f"{v:.{k}f}", v) for v in missing_codes(missing) for k in range(17)]
    words = [word for word, value in forms if float(word) == value]
    return frozenset([*missing, *words, *(word.replace(".", ",") for word in words)])


def is_missing(cell: str, reading: Reading) -> bool:
    if cell.lower() in MISSING_NUMBERS or cell in reading.missing:
        return True
    number = number_in(cell) if reading.missing else None
    return number is not None and missing_codes(reading.missing) >= set(number.values.values())


def share_of_numbers(cells: Iterable[str], reading: Reading) -> float:
    """Among the cells that are not missing; NaN if all are."""
    every = list(cells)
    others = every if reading.missing else list(filterfalse(is_plain, every))
    kinds = [number_in(cell) is not None for cell in others if not is_missing(cell, reading)]
    kinds += [True] * (len(every) - len(others))
    return sum(kinds) / len(kinds) if kinds else np.nan


def stored_text(value: object) -> str:
    """A stored number is never in doubt, so 1.234 must not look like a thousand."""
    if isinstance(value, float):
        return re.sub(r"(\.\d{3})$", r"\g<1>0", str(value).removesuffix(".0"))
    text = "" if value is None else str(value).strip()
    return text.upper() if isinstance(value, bool) else text


def is_censored(cell: str) -> bool:
    """A measurement too small or large to give, such as <0.5 or n.d."""
    return bool(re.fullmatch(r"[<>≤≥].*|n\.?d\.?|bdl|lod|loq|trace", cell, re.IGNORECASE))


def kind_of_cell(cell: str, reading: Reading) -> str:
    """Such as <0.5 or 12 kg are "nearly" numbers: they speak for a column of measurements."""
    if is_missing(cell, reading):
        return "missing"
    if is_plain(cell) or number_in(cell):
        return "number"
    return "nearly" if _NEARLY_A_NUMBER.fullmatch(cell) else "word"


def decimal_marks(cells: Iterable[str]) -> Counter[str]:
    """How many cells are numbers under one decimal mark only."""
    marked = [cell for cell in cells if "." in cell or "," in cell]
    numbers = list(map(number_in, filterfalse(is_plain, marked)))
    marks = [next(iter(n.values)) for n in numbers if n and len(n.values) == 1]
    return Counter(marks + ["."] * (len(marked) - len(numbers)))
