"""Results as pandas tables."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


def data_frame(
    data: Any, index: Any = None, columns: Sequence[str] | None = None
) -> "pd.DataFrame":
    import pandas as pd

    # A copy, as the caller may write to it. Before pandas 3 that is not the default.
    return pd.DataFrame(data, index, None if columns is None else list(columns), copy=True)


def variable_frame(
    columns: Mapping[str, Any], names: Sequence[str], rows: Any = None, term: str = "variable"
) -> "pd.DataFrame":
    """One line for each variable, or with `rows`, for each row and variable."""
    import pandas as pd

    if rows is None:
        return pd.DataFrame(dict(columns), index=pd.Index(names, name=term))
    labels = pd.Index(list(rows), tupleize_cols=False)
    index = pd.MultiIndex.from_product([labels, list(names)], names=["row", term])
    shape = (len(rows), len(names))
    return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()}, index)


def tidy(frame: "pd.DataFrame") -> "pd.DataFrame":
    """The last level of the index becomes ``term``, and the first column ``estimate``."""
    names = {frame.columns[0]: "estimate", "low": "conf.low", "high": "conf.high"}
    levels = [*frame.index.names[:-1], "term"]
    return frame.rename(columns=names).rename_axis(levels).reset_index()


def long_table(
    matrix: Any, rows: tuple[str, Any], columns: tuple[str, Sequence[str]], **by_row: Any
) -> "pd.DataFrame":
    """A line for each entry of a matrix. Each axis comes with its heading and its labels."""
    width = len(columns[1])
    table = {
        rows[0]: np.repeat(np.fromiter(rows[1], object), width),
        columns[0]: np.tile(np.array(columns[1], dtype=object), len(matrix)),
        "estimate": np.ravel(matrix),
    }
    return data_frame(table | {head: np.repeat(v, width) for head, v in by_row.items()})
