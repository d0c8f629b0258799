"""What results share that label their axes, or take new rows."""

from typing import Any

import numpy as np

from qfcore._base.convert import Floats, Names
from qfcore._base.inputs import Table, as_rows
from qfcore._base.names import common_names
from qfcore._base.result import Labelled


def variables_of(table: Table) -> Table:
    return Table(table.argument, np.empty((0, table.p)), table.names)


def matched_rows(x: Any, variables: Table) -> Table:
    """New rows, in the order of the variables. One with a missing value passes."""
    rows = as_rows(x, "x", variables)
    rows = rows.ordered(common_names(variables, rows))
    rows.check_finite(allow_nan=True)
    return rows


def numbered(prefix: str, count: int) -> Names:
    return tuple(f"{prefix}{k + 1}" for k in range(count))


def optional(values: Floats | None, *labels: Any) -> Labelled | None:
    return None if values is None else Labelled(values, *labels)
