"""Columns that say something about the rows, and are no variables."""

from collections.abc import Collection
from typing import Any

import numpy as np

from qfcore._base.errors import listing
from qfcore._samples.tables.frames import is_a, labels_of
from qfcore._samples.tables.lazy import computed, is_lazy
from qfcore._samples.tables.table import Table


def column_of(table: Table, name: str, argument: str) -> Any:
    """The column or index level that `argument` names, as a pandas series."""
    import pandas as pd

    if table.labels and name in table.labels:
        return table.labels[name]
    if name in (table.names or ()):  # of a Sample, which took it for a variable
        column = pd.Series(table.values[:, table.variables.index(name)])
        if column.abs().max() > 2**53:
            raise ValueError(f"the labels in {name!r} are too large for a Sample; make them text")
        return column.convert_dtypes()
    if name in (levels := [str(level) for level in getattr(table.row_labels, "names", ())]):
        return pd.Series(table.row_labels.get_level_values(levels.index(name)))
    columns = [*(table.names or ()), *(table.labels or ())]
    found = f"its columns are {listing(columns)}" if columns else "its columns have no names"
    raise ValueError(f"{argument} is {name!r}, but {table.argument} has no such column; {found}")


def given_labels(value: Any, argument: str) -> tuple[Any, Any]:
    """A value for each row as a pandas series, and their index if they came with one."""
    if is_lazy(value):
        value = computed(value, argument)
    if (len(value.shape) if hasattr(value, "shape") else np.ndim(value)) != 1:
        what = "value" if argument in ("weights", "counts") else "label"
        raise ValueError(
            f"{argument} must have one {what} for each row, or be the name of a column"
        )
    labels = labels_of(value)
    has_index = labels is value or (is_a(value, "xarray", "DataArray") and len(value.indexes))
    return labels, labels.index if has_index else None


def sorted_codes(labels: Any) -> tuple[Any, Any]:
    """`factorize` of a pandas series: in order of value, or if there is none, of appearance."""
    try:
        codes, found = labels.factorize(sort=True)
    except TypeError:
        codes, found = labels.factorize()
    return codes, found


def without_columns(table: Table, names: Collection[str]) -> Table:
    """Whether they were variables or labels."""
    labels = {k: v for k, v in (table.labels or {}).items() if k not in names}
    wanted = table.names and tuple(name for name in table.names if name not in names)
    return table.ordered(wanted)._replace(labels=labels or None)
