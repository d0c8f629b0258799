"""Finds remarks and totals below the data."""

import re
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np

from qfcore._base.messages import Option, counted
from qfcore._io.read.cells import to_number
from qfcore._io.read.reading import Reading, Row

_SUMMARY = re.compile(
    r"((grand |sub)?total|sum|mean|average|avg|median|overall|summe|gesamt)s?( ?[(±].*)?"
)
_STATISTIC = re.compile(
    rf"{_SUMMARY.pattern}|count|n|min|max|m(in|ax)imum|s\.?[de]\.?|st(d|dev)|var|q[13]|\d+%|range"
)


def without_footer(rows: list[Row], above: list[Row], width: int, reading: Reading) -> list[Row]:
    """Return the rows less any remarks at their end, and raise if one is labelled as a total.

    `above` has the first rows of the table, if `rows` are only its last.
    """
    if reading.footer is not None:
        if reading.footer >= len(rows):
            reading.fail((Option("footer", reading.footer), " leaves no rows"))
        return rows[: len(rows) - reading.footer]
    body = above + rows
    end = len(body)
    while end > max(1, len(above)) and _is_remark(body[end - 1], body[0], width):
        end -= 1
    if n := len(body) - end:
        reading.note(f"skipped {counted(n, 'line')} below the table, from {body[end].excerpt()}")
    top = end  # where a block of statistics starts, such as pandas's describe() gives
    while top > max(3, end - 20) and _matching_cell(body[top - 1], _STATISTIC):
        top -= 1
    last = max(3, min(top, end - 6))  # a label counts if it first appears from this row on
    labels = [_matching_cell(row, _SUMMARY) for row in body[last:end]]
    seen = {cell for row in body[:last] for cell in row.cells} if any(labels) else set()
    for k, label in enumerate(labels, last):
        if label and label not in seen:
            n_rows = len(body) - min(k, top)
            refuse_total(f"{reading.place(body[k].line)} is labelled {label!r}", n_rows, reading)
    if labels and "total" in labels[-1].lower():
        reading.note(f"the rows labelled {labels[-1]!r} may be summaries, but were read as data")
    gaps = [b for a, b in pairwise(body[max(0, end - 12) : end]) if b.line > a.line + 1]
    if len(gaps) == 1 and gaps[0] in body[last:end]:
        problem = f"{reading.place(gaps[0].line)} follows a gap, but was read as data"
        reading.note(problem, ("see ", Option("footer")))
    return body[len(above) : end]


def _matching_cell(row: Row, words: re.Pattern[str]) -> str:
    """Return the first cell of the row that is one of the `words`, or an empty string."""
    return next((cell for cell in row.cells if words.fullmatch(cell.lower().rstrip(":"))), "")


def _is_remark(row: Row, first_row: Row, width: int) -> bool:
    """Return whether a row is a remark: words in one cell, or a start such as "Source:"."""
    is_full, text = row.extent <= width <= len(row.cells), next(filter(None, row.cells))
    is_data = is_full and (text[0].isdigit() or any(map(to_number, row.cells)))
    if is_data or first_row.n_filled == 1:
        return False
    if row.n_filled == 1:
        return to_number(text) is None and (not is_full or " " in text or ":" in text)
    stands_out = not is_full or text.endswith(":")
    return stands_out and bool(re.match(r"#|\*|(source|notes?)\b", text, re.IGNORECASE))


def ends_in_its_sum(values: Any, earlier: float) -> bool:
    """Return whether the last value is the sum of the others, plus `earlier` from other chunks."""
    with np.errstate(all="ignore"):
        total = earlier + np.nansum(values[:-1], dtype=float)
        # A printed total is rounded.
        return len(values) > 4 and bool(abs(values[-1] / total - 1) <= 1e-3)


def refuse_total(evidence: str, n_rows: int, reading: Reading) -> NoReturn:
    """Raise for a summary in the last `n_rows`, which only the user can tell from data."""
    reading.fail(
        f"{evidence}, so may be a summary and not data",
        ("leave it out with ", Option("footer", n_rows), ", or keep it with ", Option("footer", 0)),
    )
