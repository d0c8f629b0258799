"""Remarks and totals below the data."""

import re
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np

from qfcore._base.errors import counted
from qfcore._base.messages import Option
from qfcore._io.read.cells import number_in
from qfcore._io.read.notes import Reading, Row

_SUMMARY = re.compile(
    r"((grand |sub)?total|sum|mean|average|avg|median|overall|summe|gesamt)s?( ?[(±].*)?"
)
_STATISTIC = re.compile(
    rf"{_SUMMARY.pattern}|count|n|min|max|m(in|ax)imum|s\.?[de]\.?|st(d|dev)|var|q[13]|\d+%|range"
)


def without_footer(rows: list[Row], above: list[Row], width: int, reading: Reading) -> list[Row]:
    """`above` has the first rows of the table, if `rows` are only its last."""
    if reading.footer is not None:
        if reading.footer >= len(rows):
            reading.fail((Option("footer", reading.footer), " leaves no rows"))
        return rows[: len(rows) - reading.footer]
    body = above + rows
    end = len(body)
    while end > max(1, len(above)) and _is_remark(body[end - 1], body[0], width):
        end -= 1
    if n := len(body) - end:
        reading.note(f"skipped {counted(n, 'line')} below the table, from {body[end].shown()}")
    top = end  # of a block of statistics, such as pandas's describe() gives
    while top > max(3, end - 20) and _label(body[top - 1], _STATISTIC):
        top -= 1
    last = max(3, min(top, end - 6))
    labels = [_label(row, _SUMMARY) for row in body[last:end]]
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


def _label(row: Row, words: re.Pattern[str]) -> str:
    return next((cell for cell in row.cells if words.fullmatch(cell.lower().rstrip(":"))), "")


def _is_remark(row: Row, model: Row, width: int) -> bool:
    """Words alone: in one cell, or under cells that hold numbers."""
    is_full, first = row.extent <= width <= len(row.cells), next(cell for cell in row.cells if cell)
    if model.filled == 1 or (is_full and (first[0].isdigit() or any(map(number_in, row.cells)))):
        return False
    if row.filled == 1:
        return number_in(first) is None and (not is_full or " " in first or ":" in first)
    is_apart = not is_full or first.endswith(":")
    return is_apart and bool(re.match(r"#|\*|(source|notes?)\b", first, re.IGNORECASE))


def ends_in_its_sum(values: Any, earlier: float) -> bool:
    with np.errstate(all="ignore"):
        total = earlier + np.nansum(values[:-1], dtype=float)
        # A printed total is rounded.
        return len(values) > 4 and bool(abs(values[-1] / total - 1) <= 1e-3)


def refuse_total(evidence: str, n_rows: int, reading: Reading) -> NoReturn:
    reading.fail(
        f"{evidence}, so may be a summary and not data",
        ("leave it out with ", Option("footer", n_rows), ", or keep it with ", Option("footer", 0)),
    )
