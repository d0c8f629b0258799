"""Finds the header, and the row where the data start, below any titles."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from qfcore._common.errors import counted
from qfcore._reading.cells import is_censored, is_missing, number_in, share_of_numbers, tidy_label
from qfcore._reading.notes import Reading, Row, excerpt

_UNIT = re.compile(
    r"[\[(].*[\])]|[^(\[]*[/%°^²³].*|[kcmµμunpd]?(g|m|l|s|mol|pa|w|v|hz|j)|(unit|year|day|hour)s?"
    r"|min|sec|h|yrs?|lbs?|in|ft|ppm|ppb|count|usd|eur|[$€£]|mmhg|bpm|rpm|k|bar|psi|deg|kcal|db",
    re.IGNORECASE,
)
_SAMPLED_ROWS = 200


class Layout(NamedTuple):
    names: list[str] | None  # one for each column; empty where the header has none
    start: int  # the position of the first row of data
    width: int


def find_layout(rows: list[Row], reading: Reading, spaced: bool = False) -> Layout:
    """`spaced` says that spaces separate, so that a title may have any number of cells."""
    if not rows:
        reading.fail("it is empty")
    sample = rows[:_SAMPLED_ROWS]
    late = sample[len(sample) // 2 :]
    width = max(Counter(row.extent for row in late).items(), key=lambda item: item[::-1])[0]
    numeric = [
        j for j in range(width) if share_of_numbers((r.cell(j) for r in late), reading) >= 0.5
    ]
    used = sum(any(row.cell(j) for row in late) for j in range(width))

    if reading.header is not None:
        at = next((k for k, row in enumerate(rows) if row.line == reading.header), None)
        if reading.header and at is None:
            reading.fail(f"header={reading.header}, but that line is empty or past the end")
    else:
        at = _find_header(sample, numeric, width, used, spaced, reading)
    start = 0 if at is None else at + 1
    if at is None and reading.header is None:
        start = next(
            (k for k, row in enumerate(sample) if _is_data(row, numeric, used, reading)), 0
        )
        reading.note(
            f"line {rows[start].line} was read as data; if it names the columns, set header="
        )
    if skipped := rows[: start if at is None else at]:
        reading.note(
            f"skipped {counted(len(skipped), 'line')} above the table, from {_show(skipped[0])}"
        )
    if at is None:
        return Layout(None, start, width)

    units = rows[start : start + 1]
    units = [row for row in units if not _resembles(row, late, numeric)]
    if units and len(rows) > start + 1 and _has_no_numbers(units[0], numeric, reading):
        reading.note(f"skipped line {units[0].line}, {_show(units[0])}, as units")
        start += 1
    names = [tidy_label(cell) for cell in rows[at].cells[: rows[at].extent]]
    if len(names) == width - 1 and start < len(rows):
        names = _complete(names, rows[at], rows[start : start + _SAMPLED_ROWS], reading)
    return Layout(names + [""] * (width - len(names)), start, max(width, len(names)))


def _complete(names: list[str], header: Row, body: list[Row], reading: Reading) -> list[str]:
    """A header that is one short: R's write.table gives the row names no heading."""
    if len(header.cells) == len(body[0].cells):
        return names
    labels = [row.cell(0) for row in body]
    numbers = [number_in(label) for label in labels]
    decimals = all(numbers) and any(re.search("[.,]", label) for label in labels)
    if len(set(labels)) < len(labels) or decimals:
        reading.fail(
            f"line {header.line} names {counted(len(names), 'column')}, but line {body[0].line} "
            f"has {len(names) + 1} fields, and the first are not row names; check sep= and header="
        )
    return ["", *names]


def _show(row: Row) -> str:
    return excerpt(" ".join(filter(None, row.cells)))


def _is_data(row: Row, numeric: list[int], used: int, reading: Reading) -> bool:
    return 2 * row.filled > used and share_of_numbers(map(row.cell, numeric), reading) >= 0.5


def _resembles(row: Row, others: list[Row], numeric: list[int]) -> bool:
    """A row of data whose numbers are bad: its label recurs, or a value is censored."""
    labelled = [j for j, cell in enumerate(row.cells) if j not in numeric and cell not in ("", "-")]
    recurs = any(
        other.cell(j) == row.cell(j) for other in others if other is not row for j in labelled
    )
    return recurs or any(is_censored(row.cell(j)) for j in numeric)


def _has_no_numbers(row: Row, numeric: list[int], reading: Reading) -> bool:
    cells = [row.cell(j) for j in numeric]
    # With a single numeric column, this could as well be one bad cell.
    enough = len(numeric) > 1 or _looks_like_units(row, numeric)
    dashes = set(row.cells) <= {"", "-", "–", "—"}
    return dashes or (enough and share_of_numbers(cells, reading) == 0)


def _looks_like_units(row: Row, numeric: list[int]) -> bool:
    cells = [row.cell(j) for j in numeric if row.cell(j)]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells) > 0


def _find_header(
    rows: list[Row], numeric: list[int], width: int, used: int, spaced: bool, reading: Reading
) -> int | None:
    def is_full(row: Row) -> bool:
        fits = row.extent <= width or not spaced
        return fits and row.filled >= max(min(used, 2), len(numeric) - 1, (used + 1) // 2)

    if not numeric:
        return next((k for k, row in enumerate(rows) if is_full(row)), 0)
    # A title with a number in it is not data if words still follow where numbers belong.
    wordy = [
        k
        for k, row in enumerate(rows[: max(2, min(30, len(rows) // 2 + 1))])
        if is_full(row) and share_of_numbers(map(row.cell, numeric), reading) < 0.5
    ]
    data = [k for k, row in enumerate(rows) if _is_data(row, numeric, used, reading)]
    complete = [
        k
        for k in data
        if share_of_numbers(map(rows[k].cell, numeric), reading) == 1 and rows[k].filled >= used
    ]
    wordy = [k for k in wordy if k < (complete or [len(rows)])[0]]
    wordy[1:] = [k for k in wordy[1:] if not _resembles(rows[k], rows[k:], numeric)]
    if wordy:
        lower, upper = wordy[-1], wordy[-2:][0]
        adjacent = rows[lower].line - rows[upper].line == 1
        repeats = len(set(filter(None, rows[lower].cells))) < rows[lower].filled
        wide = used > 3 and not spaced and rows[upper].filled >= rows[lower].filled
        wide = wide and all(len(cell.split()) < 3 for cell in rows[upper].cells)  # not a sentence
        units = adjacent and (repeats or wide or _looks_like_units(rows[lower], numeric))
        return upper if units else lower
    first = (data or [0])[0]
    if first == 1 and rows[0].filled == used - 1 == 1 and rows[0].cell(width - 1) + rows[0].cell(0):
        short = len(rows[0].cells) == width - 1 and len({row.cell(0) for row in rows}) == len(rows)
        if not rows[0].cell(0) or (short and " " not in rows[0].cell(0)):
            return 0  # one variable, with row names
    if _is_numeric_header(rows[first], rows[first + 1 :], numeric, reading):
        reading.note(f"line {rows[first].line} was read as the header; if it is data, set header=0")
        return first
    return None


def _is_numeric_header(row: Row, below: list[Row], numeric: list[int], reading: Reading) -> bool:
    """Years, wavelengths, the 0, 1, 2 of pandas, or numbers with a word among them."""
    if not below:
        return False
    labels = [r.cell(0) for r in below]
    if not row.cell(0) and all(labels) and len(set(labels)) == len(labels):
        return True
    cells = [row.cell(j) for j in numeric if not is_missing(row.cell(j), reading)]
    if any(cell.isalpha() and not number_in(cell) for cell in cells):
        return True
    cells = cells if all(map(number_in, cells[:1])) else cells[1:]
    if len(cells) < 2 or not all(cell.isascii() and cell.isdigit() for cell in cells):
        return False
    values = list(map(int, cells))
    rising = all(a < b for a, b in pairwise(values))
    whole_below = all(r.cell(j).lstrip("-").isdigit() for r in below[:5] for j in numeric)
    counting = values == list(range(len(values))) and len(values) > 2
    return rising and (
        counting or (not whole_below and (len(values) > 2 or values[0] in (0, *range(1900, 2100))))
    )
