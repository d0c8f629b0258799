"""Finds the header, and the row where the data start, below any titles."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple, NoReturn

from qfcore._base.errors import counted
from qfcore._base.messages import Option
from qfcore._io.read.cells import is_censored, is_missing, number_in, share_of_numbers
from qfcore._io.read.delimited import COMMENTS, MOST_CAPTIONS
from qfcore._io.read.labels import tidy_label
from qfcore._io.read.notes import Reading, Row

_UNIT = re.compile(
    r"[\[(].*[\])]|[^(\[]*[/%°^²³].*|[kcmµμunpd]?(g|m|l|s|mol|pa|w|v|hz|j)|(unit|year|day|hour)s?"
    r"|min|sec|h|yrs?|lbs?|in|ft|ppm|ppb|count|usd|eur|[$€£]|mmhg|bpm|rpm|k|bar|psi|deg|kcal|db",
    re.IGNORECASE,
)
_SAMPLED_ROWS = 200
_SET_HEADER = "if it names the columns, set ", Option("header")


class Layout(NamedTuple):
    names: list[str] | None  # one for each column; empty where the header has none
    start: int  # the position of the first row of data
    width: int
    short_header: Row | None = None  # if it has no cell above the row names


def find_layout(rows: list[Row], reading: Reading, spaced: bool = False) -> Layout:
    """`spaced` says that spaces separate, so that a title may have any number of cells."""
    at = next((k for k, row in enumerate(rows) if row.line == reading.header), None)
    if reading.header and at is None:
        reading.fail((Option("header", reading.header), ", but that line is empty or past the end"))
    if not rows:
        after = (" after ", Option("skip", reading.skip)) if reading.skip else ""
        reading.fail(("it is empty", after))
    sample = rows[:_SAMPLED_ROWS]
    late = sample[len(sample) // 2 :]
    width = max(Counter(row.extent for row in late).items(), key=lambda item: item[::-1])[0]
    numeric = [
        j for j in range(width) if share_of_numbers((r.cell(j) for r in late), reading) >= 0.5
    ]
    used = sum(any(row.cell(j) for row in late) for j in range(width))

    if reading.header is None:
        at = _find_header(sample, numeric, width, used, spaced, reading)
    start = 0 if at is None else at + 1
    if at is None and reading.header is None:
        data = (k for k, row in enumerate(sample) if _is_data(row, numeric, used, reading))
        start = next((k for k in data if rows[k].line not in reading.comments), 0)
        reading.note(f"{reading.place(rows[start].line)} was read as data", _SET_HEADER)
    if skipped := rows[: start if at is None else at]:
        reading.note(
            f"skipped {counted(len(skipped), 'line')} above the table, from {skipped[0].shown()}"
        )
    for row in rows[start:-1][:MOST_CAPTIONS] if at is not None else ():
        if not is_caption(row, late, numeric, reading, start - 1 == at):
            break
        remedy = "" if reading.header else _SET_HEADER
        reading.note(f"skipped {reading.place(row.line)}, {row.shown()}, as units", remedy)
        start += 1
    while start < len(rows) - 1 and rows[start].line in reading.comments:
        reading.note(COMMENTS)
        start += 1
    if at is None:
        return Layout(None, start, width)
    names = [tidy_label(cell) for cell in _names_in(rows[at], width)]
    body = rows[start : start + _SAMPLED_ROWS]
    if len(names) == width - 1 and body and len(rows[at].cells) != len(body[0].cells):
        labels = [row.cell(0) for row in body]  # R's write.table gives those no heading
        decimals = all(map(number_in, labels)) and any(re.search("[.,]", cell) for cell in labels)
        if len(set(labels)) < len(labels) or decimals:
            refuse_short(rows[at], reading)
        return Layout(["", *names], start, width, rows[at])
    return Layout(names + [""] * (width - len(names)), start, max(width, len(names)))


def _names_in(row: Row, width: int) -> list[str]:
    """Less a first word that only introduces them, as in "Data: y x"."""
    has_prefix = row.extent == width + 1 and re.fullmatch(r".*:|[#%!/*]+", row.cells[0])
    return row.cells[bool(has_prefix) : row.extent]


def refuse_short(header: Row, reading: Reading) -> NoReturn:
    reading.fail(
        f"{reading.place(header.line)} names {counted(header.extent, 'column')}, but the rows have "
        "a field more, and the first are not row names",
        ("check ", Option("sep"), " and ", Option("header")),
    )


def _is_data(row: Row, numeric: list[int], used: int, reading: Reading) -> bool:
    return 2 * row.filled > used and share_of_numbers(map(row.cell, numeric), reading) >= 0.5


def _resembles(row: Row, others: list[Row], numeric: list[int]) -> bool:
    """A row of data whose numbers are bad: its label recurs, or a value is censored."""
    labelled = [j for j, cell in enumerate(row.cells) if j not in numeric and cell not in ("", "-")]
    recurs = any(
        other.cell(j) == row.cell(j) for other in others if other is not row for j in labelled
    )
    return recurs or any(is_censored(row.cell(j)) for j in numeric)


def is_caption(
    row: Row, data: list[Row], numeric: list[int], reading: Reading, is_sure: bool = False
) -> bool:
    """Units or descriptions, below the names. `is_sure` lets one word stand in every cell."""
    cells, is_units = [row.cell(j) for j in numeric], _looks_like_units(row, numeric)
    if share_of_numbers(cells, reading) != 0 or _resembles(row, data, numeric):
        return row.filled > 0 and set(row.cells) <= {"", "-", "–", "—"}
    # One word, or words beside a time stamp, could as well be a row whose readings failed.
    stamps = {j for j, cell in enumerate(row.cells) if cell[:1].isdigit()}
    is_varied = len({row.cell(0), *cells}) > 1 and not stamps
    return is_units or (len(cells) > 1 and (is_varied or (is_sure and stamps <= set(numeric))))


def _looks_like_units(row: Row, numeric: list[int]) -> bool:
    cells = [row.cell(j) for j in numeric if row.cell(j)]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells) > 0


def _find_header(
    rows: list[Row], numeric: list[int], width: int, used: int, spaced: bool, reading: Reading
) -> int | None:
    def is_full(row: Row) -> bool:
        fits = len(_names_in(row, width)) <= width or not spaced
        corner = max(1, next(j for j, cell in enumerate(row.cells) if cell))  # above row labels
        return fits and row.filled >= max(min(used, 2), len(numeric) - corner, (used + 1) // 2)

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
        if rows[k].line not in reading.comments and rows[k].filled >= used
        if share_of_numbers(map(rows[k].cell, numeric), reading) == 1
    ]
    wordy = [k for k in wordy if k < (complete or [len(rows)])[0]]
    wordy[1:] = [k for k in wordy[1:] if not _resembles(rows[k], rows[k:], numeric)]
    if wordy:
        return _line_of_names(rows, wordy, numeric, width, used, spaced)
    first = (data or [0])[0]
    if first == 1 and rows[0].filled == used - 1 == 1 and rows[0].cell(width - 1) + rows[0].cell(0):
        short = len(rows[0].cells) == width - 1 and len({row.cell(0) for row in rows}) == len(rows)
        if not rows[0].cell(0) or (short and " " not in rows[0].cell(0)):
            return 0  # one variable, with row names
    if _is_numeric_header(rows[first], rows[first + 1 :], numeric, reading):
        remedy = "if it is data, set ", Option("header", 0)
        reading.note(f"{reading.place(rows[first].line)} was read as the header", remedy)
        return first
    return None


def _line_of_names(
    rows: list[Row], wordy: list[int], numeric: list[int], width: int, used: int, spaced: bool
) -> int:
    """From the last line of words, go up past those that only describe the columns."""

    def repeats(row: Row) -> bool:
        return len(set(filter(None, row.cells))) < row.filled

    at = wordy[-1]
    for k in reversed(wordy[:-1]):
        lower, upper = rows[at], rows[k]
        if lower.line - upper.line > at - k:  # a blank line parts them
            break
        is_title = upper.extent > width or any(map(number_in, upper.cells))
        is_brief = all(len(cell.split()) < 3 for cell in upper.cells) and not spaced
        is_terser = (
            at < wordy[-1] and " " in "".join(lower.cells) and " " not in "".join(upper.cells)
        )
        is_fuller = upper.filled + (used > 3 or is_terser) > lower.filled
        under_units = k > wordy[0] and _looks_like_units(upper, numeric)
        names_better = is_fuller and is_brief and not is_title and not repeats(upper)
        if not (repeats(lower) or _looks_like_units(lower, numeric) or under_units or names_better):
            break
        at = k
    return at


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
