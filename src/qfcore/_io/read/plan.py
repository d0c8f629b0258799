"""Chooses which columns of a file are kept, under what names, and which label the rows."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qfcore._base.messages import Option, Words, listing
from qfcore._base.names import normalize_name
from qfcore._io.read.layout import Layout
from qfcore._io.read.reading import Reading, Row

_INDEX_NAME = re.compile(r"unnamed: \d+|\.\.\.1|row\.?names|_row")
ID_NAME = re.compile(
    r"(.*[ _.])?id|no\.?|nr\.?|index|row|obs|case|#|subject|participant|patient|respondent|sample"
)


class Plan(NamedTuple):
    """What to do with each column of the file, by position."""

    names: dict[int, str]  # the variables
    labels: list[int]  # the columns that label the rows
    text: set[int]  # the columns to keep as written
    label_name: str  # of the one column that labels the rows, if it has any
    is_guess: bool  # whether that column only looks like a row number


def plan_columns(layout: Layout, body: list[Row], reading: Reading, complete: bool) -> Plan:
    """Return the plan from the options and `body`, the first rows of data, or all if `complete`."""
    headings = layout.names or [""] * layout.width
    kept = [j for j, heading in enumerate(headings) if heading or any(row.cell(j) for row in body)]
    index: list[int] = []
    if layout.names and reading.row_names is None:
        while len(index) < len(kept) - 1 and is_unnamed(headings[kept[len(index)]]):
            index.append(kept[len(index)])
    if index and any(re.fullmatch(r"-?\d+[.,]\d+", row.cell(index[0])) for row in body):
        remedy: Words = "see ", Option("row_names")
        reading.note("the first column has no name, so it labels the rows", remedy)
    first, wanted = kept[0], set(map(normalize_name, reading.columns or ()))
    is_free = (
        reading.row_names is None and not index and normalize_name(headings[first]) not in wanted
    )
    cells = np.array([row.cell(first) for row in body], dtype=object)
    if is_guess := bool(is_free and kept[1:] and is_row_number(headings[first], cells)):
        index = [first]
    variables = [j for j in kept if j not in index]
    names = {j: headings[j] for j in index if headings[j]}
    names |= {j: headings[j] or f"x{k + 1}" for k, j in enumerate(variables)}
    counts = Counter(names.values())
    needed = (name for name in counts if not wanted or normalize_name(name) in wanted)
    if repeated := [name for name in needed if counts[name] > 1]:
        remedy = "rename one", (", or see ", Option("columns"))
        reading.fail(f"more than one column is named {listing(repeated)}", remedy)

    def find(name: str) -> int:
        match = reading.match_column(name, list(counts))
        return next(j for j in names if names[j] == match)

    if isinstance(reading.row_names, str):
        index = [find(reading.row_names)]
    elif reading.row_names is None and not index and 1 < len(body) < len(names):
        # A matrix whose rows are labelled as its columns are.
        for j in (min(names), max(names)):
            labels = Counter(normalize_name(row.cell(j)) for row in body)
            others = Counter(normalize_name(names[k]) for k in names if k != j)
            if labels == others if complete else labels <= others:
                index = [j]
    text = set(map(find, reading.text))
    chosen = list(names) if reading.columns is None else list(map(find, reading.columns))
    label_name = names.get(index[0], "") if len(index) == 1 else ""
    return Plan({j: names[j] for j in chosen if j not in index}, index, text, label_name, is_guess)


def is_row_number(heading: str, labels: Any) -> bool:
    """Return whether a column numbers the rows: it counts up, or is unique and named as IDs."""
    if labels.dtype == object:
        if not all(cell.isascii() and cell.isdigit() for cell in labels):
            return False
        labels = labels.astype(int) if max(map(len, labels)) < 19 else labels
    is_id = ID_NAME.fullmatch(heading.lower()) and pd.Index(labels).is_unique
    is_id = is_id and (labels.dtype == object or labels.min() >= 0)
    return bool(is_id or (len(labels) >= 5 and counts_up(labels)))


def counts_up(values: Any) -> bool:
    """Return whether the values are integers that count up from 0 or 1."""
    return values.dtype.kind == "i" and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def is_unnamed(heading: str) -> bool:
    """Return whether a heading is empty, or one that programs give to a column of row names."""
    return not heading or bool(_INDEX_NAME.fullmatch(heading.lower()))
