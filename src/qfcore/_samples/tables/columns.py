"""Columns that are no variables, but describe the rows: groups, weights, counts and clusters."""

from collections.abc import Collection
from typing import Any

import numpy as np

from qfcore._base.messages import input_error, listing
from qfcore._samples.tables.frames import as_series, is_a
from qfcore._samples.tables.lazy import compute_whole, is_lazy
from qfcore._samples.tables.table import Table


def find_column(table: Table, name: str, argument: str) -> Any:
    """Return the column or index level that the option `argument` names, as a pandas series."""
    import pandas as pd

    if table.labels and name in table.labels:
        return table.labels[name]
    if name in (table.names or ()):  # of a Sample, which took it for a variable
        column = pd.Series(table.values[:, table.variables.index(name)])
        if column.abs().max() > 2**53:
            problem = f"the labels in {name!r} are too large for a Sample"
            raise input_error(problem, "make them text")
        return column.convert_dtypes()
    if name in (levels := [str(level) for level in getattr(table.row_labels, "names", ())]):
        return pd.Series(table.row_labels.get_level_values(levels.index(name)))
    columns = [*(table.names or ()), *(table.labels or ())]
    hint = f"its columns are {listing(columns)}" if columns else "its columns have no names"
    raise ValueError(f"{argument} is {name!r}, but {table.argument} has no such column; {hint}")


def read_row_values(value: Any, argument: str) -> tuple[Any, Any]:
    """Return a value for each row as a pandas series, and their index if they came with one."""
    if is_lazy(value):
        value = compute_whole(value, argument)
    if (len(value.shape) if hasattr(value, "shape") else np.ndim(value)) != 1:
        what = "value" if argument in ("weights", "counts") else "label"
        raise ValueError(
            f"{argument} must have one {what} for each row, or be the name of a column"
        )
    labels = as_series(value)
    has_index = labels is value or (is_a(value, "xarray", "DataArray") and len(value.indexes))
    return labels, labels.index if has_index else None


def factorize_sorted(labels: Any) -> Any:
    """Return a series' codes and levels: sorted if they can be, or else as they first appear."""
    try:
        return labels.factorize(sort=True)
    except TypeError:
        return labels.factorize()


def plain_label(label: Any) -> Any:
    """Return 1.0 as 1: a column of integers with a gap comes as floats, and must match others."""
    return int(label) if isinstance(label, float) and label.is_integer() else label


def drop_columns(table: Table, names: Collection[str]) -> Table:
    """Return a table without the named columns, whether they are variables or labels."""
    labels = {k: v for k, v in (table.labels or {}).items() if k not in names}
    kept = None if table.names is None else tuple(k for k in table.names if k not in names)
    return table.ordered(kept)._replace(labels=labels or None)
