"""From the arguments of `Sample` to a design."""

from typing import Any

import numpy as np

from qfcore._base.errors import input_error
from qfcore._base.messages import Option
from qfcore._base.types import Floats
from qfcore._samples.design.design import Design
from qfcore._samples.tables.columns import column_of, given_labels, without_columns
from qfcore._samples.tables.frames import numbers_of
from qfcore._samples.tables.table import Table

_MOST_ROWS = 2**53


def read_design(table: Table, given: dict[str, Any], serial: bool) -> tuple[Table, Design]:
    """`given` has weights, counts or clusters. A column that one of them names is no variable."""
    if serial and "clusters" in given:
        raise input_error(
            (
                "give clusters or ",
                Option("serial", True),
                ", not both: clusters already allow for any order within them",
            ),
            "for several series, make each a cluster",
        )
    columns = {argument: _column(table, value, argument) for argument, value in given.items()}
    design = Design(serial=serial)
    if "weights" in columns:
        design = design._replace(weights=_amounts(columns["weights"], "weights"))
    if "counts" in columns:
        counts = _amounts(columns["counts"], "counts")
        if len(wrong := np.flatnonzero(counts % 1)):
            raise input_error(
                f"counts must be whole numbers, but row {wrong[0]} has {counts[wrong[0]]:g}",
                ("for sampling weights, use ", Option("weights")),
            )
        if counts.max() > _MOST_ROWS or counts.sum() > _MOST_ROWS:
            raise ValueError("counts add up to more than 2**53 rows")
        design = design._replace(counts=counts.astype(np.intp))
    if "clusters" in columns:
        codes, labels = columns["clusters"].factorize()
        if (codes < 0).any():
            raise ValueError(
                f"clusters has a missing label at row {(codes < 0).argmax()}; give that row a "
                "label of its own, or leave it out"
            )
        design = design._replace(clusters=codes.astype(np.intp), labels=np.array(labels, object))
    return without_columns(table, [str(v) for v in given.values() if np.isscalar(v)]), design


def _column(table: Table, value: Any, argument: str) -> Any:
    """As a pandas series, in the order of the table's rows."""
    if np.isscalar(value):
        return column_of(table, str(value), argument)
    column, index = given_labels(value, argument)
    if len(column) != len(table.values):
        raise ValueError(
            f"{argument} must have a value for each of the {len(table.values):,} rows of "
            f"{table.argument}, but has {len(column):,}"
        )
    order = Table(argument, np.empty((len(column), 0)), None, index).order_to_match(table)
    return column if order is None else column.iloc[order]


def _amounts(column: Any, argument: str) -> Floats:
    values = np.array(numbers_of(column, argument)[0])
    faults = {"missing": np.isnan(values), "infinite": np.isinf(values), "negative": values < 0}
    for fault, rows in faults.items():
        if rows.any():
            raise ValueError(f"{argument} must not be {fault}, as that of row {rows.argmax()} is")
    if len(values) and not values.any():
        raise ValueError(f"{argument} are all zero")
    return values
