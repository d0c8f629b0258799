"""Reading new rows, for a fitted model to score. They may have missing values, and score NaN."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qfcore._base.messages import input_error
from qfcore._base.names import Named, common_names, rows_are_variables
from qfcore._base.types import Names
from qfcore._samples.arguments import get_factors
from qfcore._samples.design.factors import Factors, encode_factors, recode_factors
from qfcore._samples.moments.moments import Moments
from qfcore._samples.sample import Sample, read_sample
from qfcore._samples.tables.chunks import gather_table, is_chunked
from qfcore._samples.tables.convert import (
    AndTextColumns,
    as_table,
    as_two_dimensional,
    convert,
    drop_label_columns,
    refuse_labels,
)
from qfcore._samples.tables.frames import is_a
from qfcore._samples.tables.table import Table


def _rows_to_score(sample: Sample, argument: str, **options: Any) -> Table:
    """Return a sample's expanded rows, even those left out. `options` go to `read_sample`."""
    return read_sample(sample, argument, "raise", rows="scoring", **options)._expanded_rows()


def encode_new_rows(x: Any, argument: str, factors: Factors | None) -> Any:
    """Return rows x with a model's `factors` coded as its indicators. Without factors, return x."""
    if not factors or isinstance(x, Moments):
        return x
    if current := get_factors(x):
        table = _rows_to_score(x, argument, factors=True)
        if any(not set(levels) <= set(factors.get(name, ())) for name, levels in current.items()):
            raise ValueError(f"{argument} has a factor or a level that the sample has not")
        return recode_factors(table, current, factors)
    is_keyed = isinstance(x, Mapping) or is_a(x, "pandas", "Series")
    is_one_row = is_keyed and not any(np.ndim(value) for _, value in x.items())
    if isinstance(x, Sample):
        table = _rows_to_score(x, argument, labels=AndTextColumns())
    else:
        rows = {name: [value] for name, value in x.items()} if is_one_row else x
        table = gather_table(rows, argument, labels=AndTextColumns(factors))
        table = table._replace(single=is_one_row)
    if table.names is None:
        raise TypeError(f"the sample has factors, so the columns of {argument} need names")
    if present := [name for name in factors if name in (*table.names, *(table.labels or ()))]:
        table = encode_factors(table, present, factors)[0]
    refuse_labels(table)
    return table


def unwrap_sample(x: Any, argument: str) -> Any:
    """Return the rows of a `Sample`, refuse `Moments`, and return anything else as it is."""
    if isinstance(x, Moments):
        remedy = f"pass {argument}.mean, or compare means by hotelling()"
        raise input_error(f"{argument} must be rows, not Moments", remedy, TypeError)
    if not isinstance(x, Sample):
        return x
    if not x._has_rows:
        raise TypeError(f"{argument} must be rows, but it {x._why_no_rows}")
    return read_sample(x, argument, "raise")._row_source()


def read_new_rows(value: Any, argument: str, model: Named, labels: Names = ()) -> Table:
    """Read one row or many in the variables of `model`. Columns in `labels` are set aside.

    With one variable a vector is many rows, unless it has an entry of that variable's name.
    """
    if type(value) is np.ndarray and model.p > 1:
        return as_table(value, argument, vector_is_row=True, in_blocks=True, labels=labels)
    if isinstance(value, Sample) and labels:
        return drop_label_columns(_rows_to_score(value, argument, labels=labels), labels)
    value = unwrap_sample(value, argument)
    if isinstance(value, Table) or is_chunked(value):
        return gather_table(value, argument, labels=labels)
    table = convert(value, argument, in_blocks=True, labels=labels)
    known, index = set(model.names or ()), table.row_labels
    # The coordinates of xarray say along which axis the variables lie.
    has_axes = is_a(value, "xarray", "DataArray") and value.ndim == 2
    if has_axes and rows_are_variables(index, model.names) and known != set(table.names or ()):
        return as_table(value.T, argument, in_blocks=True)
    is_column = (
        model.p == 1
        and table.values.ndim == 1
        and len(table.values) > 1
        and not isinstance(value, dict)
        and known.isdisjoint(() if index is None else map(str, index))
    )
    return as_two_dimensional(table, not is_column)


def read_matched_rows(x: Any, variables: Table, labels: Names = ()) -> Table:
    """Read new rows, with columns ordered as the model's `variables`. Refuse infinite values."""
    rows = read_new_rows(x, "x", variables, labels)
    rows = rows.ordered(common_names(variables, rows))
    rows.check_finite(allow_nan=True)
    return rows
