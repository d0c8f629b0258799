"""Which columns of a file are kept, under what names, and which label the rows."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from qfcore._common.errors import listing
from qfcore._common.names import match_name, plain_name
from qfcore._reading.layout import Layout
from qfcore._reading.notes import Reading, Row

_INDEX_NAME = re.compile(r"unnamed: \d+|\.\.\.1|row\.?names|_row")
ID_NAME = re.compile(
    r"(.*[ _.])?id|no\.?|nr\.?|index|row|obs|case|#|subject|participant|patient|respondent|sample"
)


class Plan(NamedTuple):
    """What to do with each column of the file, by position."""

    names: dict[int, str]  # those to keep
    labels: list[int]  # of the rows
    text: set[int]  # to keep as written
    label_name: str  # of the one column that labels the rows, if it has any
    blank: list[int]  # with no name, and so far no values


def plan_columns(layout: Layout, body: list[Row], reading: Reading, complete: bool) -> Plan:
    """`complete` is False if `body` is only the start of the data."""
    heads = layout.names or [""] * layout.width
    kept = [j for j, head in enumerate(heads) if head or any(row.cell(j) for row in body)]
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
    elif reading.row_names is None and not index and 1 < len(body) < len(names):
        # A matrix whose rows are labelled as its columns are.
        for j in (min(names), max(names)):
            labels = Counter(plain_name(row.cell(j)) for row in body)
            others = Counter(plain_name(names[k]) for k in names if k != j)
            if labels == others if complete else labels <= others:
                index = [j]
    text = set(map(find, reading.text))
    chosen = list(names) if reading.columns is None else list(map(find, reading.columns))
    label_name = names.get(index[0], "") if len(index) == 1 else ""
    blank = [] if wanted else sorted(set(range(layout.width)) - set(kept))
    return Plan({j: names[j] for j in chosen if j not in index}, index, text, label_name, blank)


def _numbers_the_rows(head: str, cells: list[str]) -> bool:
    if not all(cell.isascii() and cell.isdigit() for cell in cells) or len(set(cells)) < len(cells):
        return False
    counting = len(cells) >= 5 and cells[0] in ("0", "1")
    counting = counting and all(int(b) == int(a) + 1 for a, b in pairwise(cells))
    return counting or bool(ID_NAME.fullmatch(head.lower()))


def _is_unnamed(head: str) -> bool:
    return not head or bool(_INDEX_NAME.fullmatch(head.lower()))
