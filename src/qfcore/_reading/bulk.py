"""Long, regular files through pandas's parser. Doubtful ones go back to be read cell by cell."""

import io
import warnings
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from qfcore._reading.assemble import Plan, label_column, whole_if_written_so
from qfcore._reading.cells import MISSING_NUMBERS, decimal_marks, number_in, share_of_numbers
from qfcore._reading.delimited import SPACE
from qfcore._reading.notes import Reading, Row

_SPELLINGS = sorted(
    {spell(word) for word, spell in product(MISSING_NUMBERS, (str.lower, str.upper, str.title))}
    | {"NaN"}
)


def bulk_columns(
    raw: bytes, sep: str, head: list[Row], width: int, plan: Plan, reading: Reading
) -> dict[int, Any] | None:
    """`head` holds the first rows of data."""
    marks = decimal_marks(cell for row in head for cell in row.cells)
    mark = reading.decimal or next(iter(marks), ".")
    shares = {j: share_of_numbers((row.cell(j) for row in head), reading) for j in plan.names}
    numeric = [j for j, share in shares.items() if j not in plan.text and not share < 0.5]
    numbers = (number_in(row.cell(j)) for row in head[:100] for j in numeric)
    plain = all(not n or (mark in n.values and n.grouped != mark and not n.unit) for n in numbers)
    mixed = any(0 < share < 1 and j not in plan.text for j, share in shares.items())
    if len(marks) > 1 or not plain or mixed or mark == sep or reading.footer:
        return None

    n_fields = len(head[0].cells)
    counters = [j for j in plan.labels if all(row.cell(j).isdigit() for row in head)]
    counters = [j for j in counters if all(str(int(row.cell(j))) == row.cell(j) for row in head)]
    file = io.BytesIO(raw)
    offset = sum(map(len, islice(file, head[0].line - 1)))
    file.seek(offset)
    types: dict[Any, Any] = {
        j: "float64" if j in numeric else "int64" if j in counters else object
        for j in range(n_fields)
    }
    spellings: Any = dict.fromkeys(numeric, (*_SPELLINGS, *reading.missing))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            frame = pd.read_csv(
                file,
                sep=r"\s+" if sep == SPACE else sep,
                header=None,
                decimal=mark,
                dtype=types,
                keep_default_na=False,
                na_values=spellings,
                skipinitialspace=sep != SPACE,
            )
    except (ValueError, OverflowError, Warning):
        return None
    if not _is_regular(frame, raw, offset, sep, numeric, width):
        return None

    columns = {}
    for j in [*plan.labels, *plan.names]:
        if j in numeric:
            columns[j] = whole_if_written_so(frame[j].to_numpy(), [row.cell(j) for row in head])
        elif j in counters:
            columns[j] = frame[j].to_numpy()
        else:
            codes, distinct = pd.factorize(frame[j].to_numpy())
            columns[j] = label_column(list(distinct), codes, j, plan, reading)
    return columns


def _is_regular(
    frame: pd.DataFrame, raw: bytes, offset: int, sep: str, numeric: list[int], width: int
) -> bool:
    """pandas fills out short rows, keeps empty ones, and lets an open quote take in lines."""
    n, n_fields = frame.shape
    if (
        not numeric
        or n_fields < width
        or any((frame[j] != "").any() for j in range(width, n_fields))
    ):
        return False
    empty = np.flatnonzero(np.isnan(frame[numeric[0]].to_numpy()))
    if frame.iloc[empty][numeric].isna().all(axis=1).any():
        return False
    last = frame[width - 1].to_numpy()
    gaps = np.isnan(last).any() if last.dtype.kind == "f" else (last == "").any()
    if gaps and (sep == SPACE or raw.count(sep.encode(), offset) != n * (n_fields - 1)):
        return False
    if raw.find(b'"', offset) < 0:
        return True
    blank_at_end = len(raw[-4096:]) - len(raw[-4096:].rstrip(b"\n"))
    return raw.count(b"\n", offset) - blank_at_end + 1 == n
