"""Rows that are scored by a model of some variables. One with a missing value gets NaN."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qfcore._base.names import Named, common_names, names_rows
from qfcore._base.types import Names
from qfcore._samples.arguments import factors_of
from qfcore._samples.design.factors import Factors, coded, recoded
from qfcore._samples.moments.moments import Moments
from qfcore._samples.sample import Sample, read_sample
from qfcore._samples.tables.chunks import gathered, is_chunked
from qfcore._samples.tables.convert import (
    AlsoText,
    as_table,
    convert,
    refuse_labels,
    shaped,
    without_labels,
)
from qfcore._samples.tables.frames import is_a
from qfcore._samples.tables.table import Table


def coded_rows(x: Any, argument: str, factors: Factors | None) -> Any:
    """With the indicators of a model's factors in place of those columns, if it has any."""
    if not factors or isinstance(x, Moments):
        return x
    if own := factors_of(x):
        table = read_sample(x, argument, "raise", rows="scoring", factors=True)._expanded_rows()
        if any(not set(levels) <= set(factors.get(name, ())) for name, levels in own.items()):
            raise ValueError(f"{argument} has a factor or a level that the sample has not")
        return recoded(table, own, factors)
    is_one = (isinstance(x, Mapping) or is_a(x, "pandas", "Series")) and not any(
        np.ndim(value) for _, value in x.items()
    )
    if isinstance(x, Sample):
        table = read_sample(
            x, argument, "raise", rows="scoring", labels=AlsoText()
        )._expanded_rows()
    else:
        rows = {name: [value] for name, value in x.items()} if is_one else x
        table = gathered(rows, argument, labels=AlsoText(factors))._replace(single=is_one)
    if table.names is None:
        raise TypeError(f"the sample has factors, so the columns of {argument} need names")
    if present := [name for name in factors if name in (*table.names, *(table.labels or ()))]:
        table = coded(table, present, factors)[0]
    refuse_labels(table)
    return table


def unwrapped(x: Any, argument: str) -> Any:
    """The rows of a sample; anything else as it is."""
    if isinstance(x, Moments):
        raise TypeError(
            f"{argument} must be rows, not Moments; pass {argument}.mean, or compare means by "
            "hotelling()"
        )
    if not isinstance(x, Sample):
        return x
    if not x._has_rows:
        raise TypeError(f"{argument} must be rows, but it {x._why_no_rows}")
    return read_sample(x, argument, "raise")._row_source()


def as_rows(value: Any, argument: str, model: Named, labels: Names = ()) -> Table:
    """One row or many, to be scored in the variables of `model`. Columns in `labels` are ignored.

    With one variable a vector is many rows, unless it has an entry of that variable's name.
    """
    if type(value) is np.ndarray and model.p > 1:
        return as_table(value, argument, vector_is_row=True, in_blocks=True, labels=labels)
    if isinstance(value, Sample) and labels:
        table = read_sample(
            value, argument, "raise", rows="scoring", labels=labels
        )._expanded_rows()
        return without_labels(table, labels)
    value = unwrapped(value, argument)
    if isinstance(value, Table) or is_chunked(value):
        return gathered(value, argument, labels=labels)
    table = convert(value, argument, in_blocks=True, labels=labels)
    known, own = set(model.names or ()), table.row_labels
    # The coordinates of xarray say along which axis the variables lie.
    has_axes = is_a(value, "xarray", "DataArray") and value.ndim == 2
    if has_axes and names_rows(own, model.names) and known != set(table.names or ()):
        return as_table(value.T, argument, in_blocks=True)
    is_column = (
        model.p == 1
        and table.values.ndim == 1
        and len(table.values) > 1
        and not isinstance(value, dict)
        and known.isdisjoint(() if own is None else map(str, own))
    )
    return shaped(table, not is_column)


def matched_rows(x: Any, variables: Table, labels: Names = ()) -> Table:
    """New rows, in the order of the variables."""
    rows = as_rows(x, "x", variables, labels)
    rows = rows.ordered(common_names(variables, rows))
    rows.check_finite(allow_nan=True)
    return rows
