"""Finding one of a result's rows, and telling the reader how."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from qfcore._base.messages import Option, input_error
from qfcore._base.options import as_position
from qfcore._base.results import text
from qfcore._base.results.records import is_default_index
from qfcore._base.results.report import Style
from qfcore._base.results.result import read_only
from qfcore._base.types import Floats, Mask, Positions


def row_position(position: int | None, label: Hashable, labels: Any, n: int) -> int:
    """Return the position, among n rows with `labels`, that the user gave or chose by `label`."""
    if (position is None) == (label is None):
        raise TypeError("give either a row's position, counted from 0, or label=")
    if label is None:
        if isinstance(position, str):
            remedy = "for a label, pass ", Option("label", position)
            raise input_error("position must be an integer", remedy, TypeError)
        return as_position(position, "position", n)
    if labels is None:  # the positions then serve as labels, as in the print
        if not (isinstance(label, int | np.integer) and 0 <= label < n):
            check_one_match(label, 0)
        return as_position(label, "label", n)
    matches = label_positions(label, labels)
    check_one_match(label, len(matches))
    return int(matches[0])


def label_positions(label: Hashable, labels: Any) -> Positions:
    """Return the positions of all rows that have a label."""
    import pandas as pd

    index = labels if isinstance(labels, pd.Index) else pd.Index(labels, tupleize_cols=False)
    try:
        return np.atleast_1d(np.arange(len(index))[index.get_loc(label)])
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        return np.empty(0, np.intp)


def check_one_match(label: Hashable, count: int) -> None:
    """Raise unless `count`, the number of rows with this label, is 1."""
    if count == 0:
        raise KeyError(f"no row is labelled {label!r}")
    if count > 1:
        raise input_error(f"{count:,} rows are labelled {label!r}", "choose one by its position")


def row_columns(shown: Sequence[int], labels: Any, style: Style) -> dict[str, list[Any]]:
    """Return the columns that identify printed rows: labels, and positions if labels repeat."""
    columns = {"row": [i if labels is None else labels[i] for i in shown]}
    repeated = style.more is None and not getattr(labels, "is_unique", True)
    return columns | {"position": list(shown)} if repeated else columns


def rows_footer(shown: Sequence[int], total: int, labels: Any, style: Style) -> str:
    """Return the line that counts the rows that are not printed, and says how to see one."""
    advice = style.more or "see .row(i)"
    has_labels = labels is not None and not is_default_index(labels)
    by_label = style.more is None and len(shown) and has_labels
    if by_label and not getattr(labels, "is_unique", True):
        advice = "see .row(position)"
    elif by_label:
        (first,) = labels[shown[0] : shown[0] + 1]
        plain = first if isinstance(first, int | float | str | tuple) else str(first)
        advice = f"see .row(label={text.printable(repr(plain))})"
    if n_hidden := total - len(shown):
        return f"... and {n_hidden:,} more; {advice}"
    return f"For one row, {advice}" if by_label else ""


def pad_omitted_rows(values: Floats, used: Mask) -> Floats:
    """Return a read-only array with the values of the used rows, and NaN for the others."""
    if len(values) == len(used):
        return read_only(values)
    out = np.full((len(used), *values.shape[1:]), np.nan)
    out[used] = values
    return read_only(out)
