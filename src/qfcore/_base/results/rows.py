"""Finding one of a result's rows, and telling the reader how."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qfcore._base.options import as_position
from qfcore._base.results import text
from qfcore._base.results.records import is_counter
from qfcore._base.results.result import Style, read_only
from qfcore._base.types import Floats, Mask


def row_position(position: int | None, label: Hashable, labels: Any, n: int) -> int:
    """Rows without labels have their positions for labels, as in the print."""
    if (position is None) == (label is None):
        raise TypeError("give either a row's position, counted from 0, or label=")
    if label is None:
        if isinstance(position, str):
            raise TypeError(f"position must be an integer; for a label, pass label={position!r}")
        return as_position(position, "position", n)
    if labels is None:
        if not (isinstance(label, int | np.integer) and 0 <= label < n):
            check_one_match(label, 0)
        return as_position(label, "label", n)
    found = positions_of(label, labels)
    check_one_match(label, len(found))
    return int(found[0])


def positions_of(label: Hashable, labels: Any) -> NDArray[np.intp]:
    import pandas as pd

    index = labels if isinstance(labels, pd.Index) else pd.Index(labels, tupleize_cols=False)
    try:
        return np.atleast_1d(np.arange(len(index))[index.get_loc(label)])
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        return np.empty(0, np.intp)


def check_one_match(label: Hashable, count: int) -> None:
    if count == 0:
        raise KeyError(f"no row is labelled {label!r}")
    if count > 1:
        raise ValueError(f"{count:,} rows are labelled {label!r}; choose one by its position")


def row_columns(shown: Sequence[int], labels: Any, style: Style) -> dict[str, list[Any]]:
    """How a printed table names its rows. Labels that repeat would not lead back to them."""
    columns = {"row": [i if labels is None else labels[i] for i in shown]}
    repeated = style.more is None and not getattr(labels, "is_unique", True)
    return columns | {"position": list(shown)} if repeated else columns


def rows_footer(shown: Sequence[int], total: int, labels: Any, style: Style) -> str:
    advice = style.more or "see .row(i)"
    labelled = style.more is None and len(shown) and labels is not None and not is_counter(labels)
    if labelled and not getattr(labels, "is_unique", True):
        advice = "see .row(position)"
    elif labelled:
        (first,) = labels[shown[0] : shown[0] + 1]
        plain = first if isinstance(first, int | float | str | tuple) else str(first)
        advice = f"see .row(label={text.printable(repr(plain))})"
    if more := total - len(shown):
        return f"... and {more:,} more; {advice}"
    return f"For one row, {advice}" if labelled else ""


def spread_over(values: Floats, used: Mask) -> Floats:
    """Values of the rows that were used, with NaN for the others."""
    if len(values) == len(used):
        return read_only(values)
    out = np.full((len(used), *values.shape[1:]), np.nan)
    out[used] = values
    return read_only(out)
