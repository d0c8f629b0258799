"""From rows of cells to typed columns, and from those to a table."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qfcore._common.errors import counted, listing
from qfcore._common.names import match_name, plain_name
from qfcore._reading.cells import (
    as_labels,
    as_numbers,
    decimal_marks,
    is_measured,
    number_in,
    share_of_numbers,
    tidy_labels,
)
from qfcore._reading.layout import Layout
from qfcore._reading.notes import Reading, Row, excerpt

_SUMMARY = re.compile(
    r"((grand |sub)?total|sum|mean|average|avg|median|overall|summe|gesamt)s?( ?[(±].*)?"
)
_INDEX_NAME = re.compile(r"unnamed: \d+|\.\.\.1|row\.?names")
_ID_NAME = re.compile(
    r"(.*[ _.])?id|no\.?|nr\.?|index|row|obs|case|#|subject|participant|patient|respondent|sample"
)
_SAMPLED_ROWS = 2000


class Plan(NamedTuple):
    """What to do with each column of the file, by position."""

    names: dict[int, str]  # those to keep
    labels: list[int]  # of the rows
    text: set[int]  # to keep as written
    label_name: str  # of the one column that labels the rows, if it has any


def plan_columns(layout: Layout, body: list[Row], reading: Reading, complete: bool) -> Plan:
    """`complete` is False if `body` is only the start of the data."""
    heads = layout.names or [""] * layout.width
    kept = [
        j for j, head in enumerate(heads) if head or not complete or any(r.cell(j) for r in body)
    ]
    index: list[int] = []
    if layout.names and reading.row_names is None:
        while len(index) < len(kept) - 1 and _is_unnamed(heads[kept[len(index)]]):
            index.append(kept[len(index)])
    if index and any(re.fullmatch(r"-?\d+[.,]\d+", row.cell(index[0])) for row in body):
        reading.note("the first column has no name, so it labels the rows; see row_names=")
    first, wanted = kept[0], set(map(plain_name, reading.columns or ()))
    free = reading.row_names is None and not index and plain_name(heads[first]) not in wanted
    if free and kept[1:] and _numbers_the_rows(heads[first], [row.cell(first) for row in body]):
        index = [first]
        reading.note(
            f"column {heads[first] or 1!r} looks like a row number, so it labels the rows; "
            "to keep it as a variable, set row_names=False"
        )
    variables = [j for j in kept if j not in index]
    names = {j: heads[j] for j in index if heads[j]}
    names |= {j: heads[j] or f"x{k + 1}" for k, j in enumerate(variables)}
    counts = Counter(names.values())
    if repeated := [n for n in counts if counts[n] > 1 and (not wanted or plain_name(n) in wanted)]:
        reading.fail(
            f"more than one column is named {listing(repeated)}; rename one, or see columns="
        )

    def find(name: str) -> int:
        found = match_name(name, list(counts), f"{reading.source} has no column")
        return next(j for j in names if names[j] == found)

    if isinstance(reading.row_names, str):
        index = [find(reading.row_names)]
    elif reading.row_names is None and not index and len(body) == len(names) - 1 > 1:
        # A matrix whose rows are labelled as its columns are.
        for j in (min(names), max(names)):
            labels = sorted(plain_name(row.cell(j)) for row in body)
            if labels == sorted(plain_name(names[k]) for k in names if k != j):
                index = [j]
    text = set(map(find, reading.text))
    chosen = list(names) if reading.columns is None else list(map(find, reading.columns))
    label_name = names.get(index[0], "") if len(index) == 1 else ""
    return Plan({j: names[j] for j in chosen if j not in index}, index, text, label_name)


def _numbers_the_rows(head: str, cells: list[str]) -> bool:
    if not all(cell.isascii() and cell.isdigit() for cell in cells) or len(set(cells)) < len(cells):
        return False
    counting = len(cells) >= 5 and cells[0] in ("0", "1")
    counting = counting and all(int(b) == int(a) + 1 for a, b in pairwise(cells))
    return counting or bool(_ID_NAME.fullmatch(head.lower()))


def _is_unnamed(head: str) -> bool:
    return not head or bool(_INDEX_NAME.fullmatch(head.lower()))


def without_footer(body: list[Row], width: int, reading: Reading) -> list[Row]:
    if reading.footer is not None:
        if reading.footer >= len(body):
            reading.fail(f"footer={reading.footer} leaves no rows")
        return body[: len(body) - reading.footer]
    end = len(body)
    while end > 1 and body[0].filled > 1 and _is_remark(body[end - 1], body[0], width):
        end -= 1
    if end < len(body):
        text = excerpt(" ".join(filter(None, body[end].cells)))
        reading.note(f"skipped {counted(len(body) - end, 'line')} below the table, from {text}")
    last = max(3, end - 6)
    if found := _summary_among(body[last:end], body[:last]):
        row, label = found
        n_rows = sum(other.line >= row.line for other in body[last:])
        _refuse_total(f"line {row.line} is labelled {label!r}", n_rows, reading)
    gaps = [b for a, b in pairwise(body[max(0, end - 12) : end]) if b.line > a.line + 1]
    if len(gaps) == 1 and gaps[0] in body[last:end]:
        reading.note(f"line {gaps[0].line} follows a gap, but was read as data; see footer=")
    return body[:end]


def may_have_footer(rows: Iterable[Row], width: int, reading: Reading) -> bool:
    trial = replace(reading, notes=[])
    try:
        body = list(rows)
        return len(without_footer(body, width, trial)) < len(body) or bool(trial.notes)
    except ValueError:
        return True


def _is_remark(row: Row, model: Row, width: int) -> bool:
    """Words alone: in one cell, or under cells that hold numbers."""
    if any(map(number_in, row.cells)) and len(row.cells) == width:
        return False
    first = next(cell for cell in row.cells if cell)
    if row.filled == 1:
        return number_in(first) is None and (
            len(row.cells) != width or " " in first or ":" in first
        )
    return len(row.cells) != width and bool(
        re.match(r"#|\*|(source|notes?)\b", first, re.IGNORECASE)
    )


def _summary_among(last: list[Row], earlier: list[Row]) -> tuple[Row, str] | None:
    """The first of the `last` rows with a label such as Total, which no earlier row has."""
    seen = {cell for row in earlier[:_SAMPLED_ROWS] for cell in row.cells}
    labels = ((row, cell) for row in last for cell in row.cells if cell not in seen)
    return next((pair for pair in labels if _SUMMARY.fullmatch(pair[1].lower().rstrip(":"))), None)


def _refuse_total(evidence: str, n_rows: int, reading: Reading) -> None:
    reading.fail(
        f"{evidence}, so may be a summary and not data; "
        f"leave it out with footer={n_rows}, or keep it with footer=0"
    )


def check_widths(body: list[Row], width: int, reading: Reading) -> None:
    """A field too few or too many moves the rest of its row under the wrong names."""
    for row in body:
        if row.extent > width or len(row.cells) < width:
            found = row.extent if row.extent > width else len(row.cells)
            reading.fail(
                f"line {row.line} has {counted(found, 'field')}, but the table has {width}; "
                "correct it, or check sep=, header= and footer="
            )


def typed_columns(body: list[Row], plan: Plan, reading: Reading) -> dict[int, Any]:
    lines, sample = [row.line for row in body], body[:_SAMPLED_ROWS]
    measured = [j for j in plan.names if j not in plan.text]
    marks = decimal_marks(cell for row in sample for cell in row.cells)
    columns = {}
    for j in [*plan.labels, *plan.names]:
        cells = [row.cell(j) for row in body]
        share = share_of_numbers(cells, reading) if j in measured else 0
        if is_measured(cells, share):
            values = as_numbers(cells, lines, plan.names[j], marks, reading)
            columns[j] = whole_if_written_so(values, cells)
            continue
        if share > 0.1:
            reading.note(
                f"column {plan.names[j]!r} was read as text, though {share:.0%} of it is numbers"
            )
        codes, distinct = pd.factorize(np.array(cells, dtype=object))
        columns[j] = label_column(list(distinct), codes, j, plan, reading)
    return columns


def label_column(distinct: Sequence[str], codes: Any, j: int, plan: Plan, reading: Reading) -> Any:
    if j not in plan.labels:
        return as_labels(distinct, codes, plan.names[j], reading, merge=j not in plan.text)
    if are_integers(distinct):
        return np.array(distinct, dtype=object).astype(np.int64)[codes]
    return np.array(tidy_labels(distinct), dtype=object)[codes]


def are_integers(labels: Sequence[str]) -> bool:
    return all(re.fullmatch(r"0|-?[1-9]\d{0,17}", label, re.ASCII) for label in labels)


def whole_if_written_so(values: Any, cells: Sequence[str]) -> Any:
    written_whole = all(re.fullmatch(r"[-+]?\d{1,15}", cell) for cell in cells[:_SAMPLED_ROWS])
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64) if written_whole else values
    return whole if written_whole and np.array_equal(whole, values) else values


def table_of(columns: dict[int, Any], plan: Plan, reading: Reading) -> pd.DataFrame:
    index = [columns[j] for j in plan.labels]
    data = {name: columns[j] for j, name in plan.names.items()}
    numbers = {name: v for name, v in data.items() if v.dtype.kind in "if"}
    for k, (name, values) in enumerate(data.items()):
        if reading.columns is None and reading.row_names is None and _counts_rows(name, values, k):
            reading.note(f"column {name!r} looks like a row number, but was read as a variable")
    if reading.footer is None and numbers and all(map(_ends_in_its_sum, numbers.values())):
        _refuse_total("the last row equals the sum of the others", 1, reading)

    table = pd.DataFrame(data, copy=False)
    if plan.label_name:
        table.attrs["row_names"] = plan.label_name
    if len(index) > 1:
        table.index = pd.MultiIndex.from_arrays(index)
    elif index and _counts_from(index[0], (0, 1)):
        table.attrs["first_row"] = int(index[0][0])
    elif index:
        table.index = pd.Index(index[0])
    return table


def _counts_from(values: Any, starts: tuple[int, ...]) -> bool:
    if values.dtype.kind != "i" or len(values) == 0 or values[0] not in starts:
        return False
    return bool(values[-1] - values[0] == len(values) - 1 and (np.diff(values) == 1).all())


def _counts_rows(name: str, values: Any, position: int) -> bool:
    if values.dtype.kind != "i" or len(values) < 5:
        return False
    rising = position == 0 and (np.diff(values[:_SAMPLED_ROWS]) > 0).all()
    return bool(rising or _ID_NAME.fullmatch(name.lower())) or _counts_from(values, (0, 1))


def _ends_in_its_sum(values: Any) -> bool:
    with np.errstate(all="ignore"):
        total = np.nansum(values[:-1], dtype=float)
        # A printed total is rounded.
        return len(values) > 4 and total != 0 and bool(abs(values[-1] - total) <= 1e-3 * abs(total))
