"""The complete rows of tables in memory, for methods that need every row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qfcore._base.convert import Floats, is_lazy
from qfcore._base.inputs import Table, as_table
from qfcore._base.moments import Moments, NanPolicy, omits
from qfcore._base.result import read_only
from qfcore._base.samples import Sample, require_rows
from qfcore._base.streams import is_chunked
from qfcore._base.summarize import NAN_ADVICE

Mask = NDArray[np.bool_]


def whole_table(data: Any, user: str, argument: str = "data") -> Table:
    if isinstance(data, Moments) or is_lazy(data) or is_chunked(data):
        raise TypeError(f"{user} needs the rows of {argument} as one table in memory")
    return as_table(data, argument, vector_is_row=False)


def usable_rows(table: Table, nan_policy: NanPolicy, least: int) -> tuple[Table, Mask]:
    """The complete rows, of which there must be `least`; and which they are."""
    (complete,), used = usable_together([table], nan_policy, least)
    return complete, used


def usable_together(
    tables: Sequence[Table], nan_policy: NanPolicy, least: int
) -> tuple[list[Table], Mask]:
    """Likewise for tables about the same units. Their rows come in the order of the first's."""
    omit, first = omits(nan_policy), tables[0]
    tables = [first, *(table.paired_with(first) for table in tables[1:])]
    used = np.ones(len(first.values), bool)
    for table in tables:
        table.check_finite(allow_nan=omit, nan_advice=NAN_ADVICE)
        if omit:
            used &= ~np.isnan(table.values).any(axis=1)
    n = int(used.sum())
    if n == 0:
        raise ValueError(f"{first.argument} has no {'complete ' * bool(len(used))}rows")
    require_rows([Sample(first.argument, first, first.names, first.p, n, len(used) - n)], least)
    if n < len(used):
        tables = [Table(table.argument, table.values[used], table.names) for table in tables]
    return tables, used


def spread_over(values: Floats, used: Mask) -> Floats:
    """Values of the rows that were used, with NaN for the others."""
    if len(values) == len(used):
        return read_only(values)
    out = np.full((len(used), *values.shape[1:]), np.nan)
    out[used] = values
    return read_only(out)
