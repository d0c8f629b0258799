"""What a cell's text means: a number in either convention, a missing value, or a label."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from qfcore._common.names import plain_name
from qfcore._reading.notes import Reading, excerpt

MISSING_LABELS = frozenset(["", "na", "n/a", "#n/a", "nan", "<na>", "null"])
# These could be labels, as "none" for a treatment, so they count only among numbers.
MISSING_NUMBERS = MISSING_LABELS | {
    *(".", "..", "-", "--", "–", "—", "?", "\\n"),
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


def is_missing(cell: str, reading: Reading) -> bool:
    return cell.lower() in MISSING_NUMBERS or cell in reading.missing


def share_of_numbers(cells: Iterable[str], reading: Reading) -> float:
    """Among the cells that are not missing; NaN if all are."""
    kinds = [number_in(cell) is not None for cell in cells if not is_missing(cell, reading)]
    return sum(kinds) / len(kinds) if kinds else np.nan


def is_censored(cell: str) -> bool:
    """A measurement too small or large to give, such as <0.5 or n.d."""
    return bool(re.fullmatch(r"[<>≤≥].*|n\.?d\.?|bdl|lod|loq|trace", cell, re.IGNORECASE))


def is_measured(cells: Sequence[str], share: float) -> bool:
    """Whether a column is meant to hold numbers. Values such as <0.5 or 12 kg speak for it."""
    nearly = sum(bool(_NEARLY_A_NUMBER.fullmatch(cell)) for cell in cells) if 0 < share < 0.5 else 0
    return not share + nearly / len(cells) < 0.5


def decimal_marks(cells: Iterable[str]) -> Counter[str]:
    """How many cells are numbers under one decimal mark only."""
    numbers = (number_in(cell) for cell in cells if "." in cell or "," in cell)
    return Counter(next(iter(n.values)) for n in numbers if n and len(n.values) == 1)


def as_numbers(
    cells: Sequence[str], lines: Sequence[int], name: str, marks: Counter[str], reading: Reading
) -> Any:
    """`marks` is the evidence of the whole file, for a column that has none of its own."""

    def refuse(cell: str, fault: str) -> None:
        place = f"line {lines[cells.index(cell)]}, column {name!r}"
        reading.fail(f"{place} has {excerpt(cell)}{fault}")

    numbers = {
        cell: number_in(cell) for cell in dict.fromkeys(cells) if not is_missing(cell, reading)
    }
    own = decimal_marks(cells)
    evidence = own or (marks if len(marks) == 1 else Counter())
    mark = reading.decimal or (evidence.most_common(1)[0][0] if evidence else ".")
    values = {}
    for cell, number in numbers.items():
        if number is None or mark not in number.values:
            cause = f" with the decimal mark {mark!r}" if number else ""
            refuse(
                cell,
                f", which is not a number{cause}; correct it, list it in missing=, "
                "or list the column in text=",
            )
        else:
            values[cell] = number.values[mark]

    parsed = {cell: number for cell, number in numbers.items() if number}
    grouped = [cell for cell, number in parsed.items() if number.grouped == mark]
    doubtful = [cell for cell in grouped if len(set(parsed[cell].values.values())) == 2]
    dotted = [cell for cell, number in parsed.items() if number.grouped == ","]
    if reading.semicolons and dotted and not (evidence or reading.decimal):
        doubtful = dotted
    if doubtful and not reading.decimal:
        # Among decimals, a lone 12,345 is as likely a slip of the finger as a thousand.
        if not evidence or (own and len(grouped) == len(doubtful) < 3):
            refuse(doubtful[0], ": is that a thousand? Settle it with decimal='.' or decimal=','")
        reading.note(
            f"{excerpt(doubtful[0])} in column {name!r} was read as {values[doubtful[0]]:g}, "
            f"as other numbers have the decimal mark {mark!r}; if wrong, set decimal="
        )
    _check_units(parsed, name, refuse, reading)
    return np.array([values.get(cell, np.nan) for cell in cells])


def _check_units(parsed: dict[str, Number], name: str, refuse: Any, reading: Reading) -> None:
    units = Counter(number.unit for number in parsed.values())
    if len(units) > 1:
        usual = units.most_common(1)[0][0]
        odd = next(cell for cell, number in parsed.items() if number.unit != usual)
        refuse(odd, f", but the others have {repr(usual) if usual else 'no unit'}")
    if any(units):
        reading.note(f"column {name!r} was read without its {next(iter(units))!r}")


def tidy_label(text: str) -> str:
    return unicodedata.normalize("NFC", " ".join(text.split()))


def tidy_labels(texts: Sequence[str]) -> Sequence[str]:
    """One search of the whole shows that a million identifiers need no tidying."""
    whole = "\0".join(["", *texts, ""])
    strays = " " in whole and any(pair in whole for pair in ("  ", " \0", "\0 "))
    tidy = whole.isascii() and not strays and "\t" not in whole and "\n" not in whole
    return texts if tidy else [tidy_label(text) for text in texts]


def note_merged(name: str, odd: str, usual: str, reading: Reading) -> None:
    reading.note(
        f"in column {name!r}, {odd!r} was read as {usual!r}; "
        "to keep labels as they are written, list the column in text="
    )


def as_labels(distinct: Sequence[str], codes: Any, name: str, reading: Reading, merge: bool) -> Any:
    """The labels of ``distinct[codes]``. With `merge`, spellings that differ in case are one."""
    words = MISSING_LABELS if merge else {""}
    missing = {"".join(w) for word in words for w in product(*zip(word, word.upper(), strict=True))}
    missing.update(reading.missing)
    present: Sequence[str | None] = tidy_labels(distinct)
    if not missing.isdisjoint(present):
        present = [None if label in missing else label for label in present]
    counts: Counter[str] = Counter()
    if merge and len(distinct) <= 1000:
        for label, count in zip(present, np.bincount(codes).tolist(), strict=True):
            counts.update({label: count} if label else {})
    usual = {plain_name(label): label for label, _ in reversed(counts.most_common())}
    # If case is all that tells the labels apart, as with AA, Aa and aa, it is meant.
    if 1 < len(usual) < len(counts) and 2 * len(usual) <= len(codes):
        odd = next(label for label in counts if usual[plain_name(label)] != label)
        note_merged(name, odd, usual[plain_name(odd)], reading)
        present = [label and usual[plain_name(label)] for label in present]
    return np.array(present, dtype=object)[codes]
