"""Results as pandas tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qfcore._base.types import DataFrame


def data_frame(data: Any, index: Any = None, columns: Sequence[str] | None = None) -> DataFrame:
    import pandas as pd

    # A copy, as the caller may write to it. Before pandas 3 that is not the default.
    return pd.DataFrame(data, index, None if columns is None else list(columns), copy=True)


def variable_frame(
    columns: Mapping[str, Any], names: Sequence[str], rows: Any = None, term: str = "variable"
) -> DataFrame:
    """Return a frame with a line for each variable, or with `rows`, each row and variable."""
    import pandas as pd

    if rows is None:
        return pd.DataFrame(dict(columns), index=pd.Index(names, name=term))
    return _product_frame({"row": rows, term: names}, columns)


def tidy(frame: DataFrame) -> DataFrame:
    """Rename to broom's words: ``term`` for the last index level, ``estimate`` for column one."""
    names = {frame.columns[0]: "estimate", "low": "conf.low", "high": "conf.high"}
    levels = [*frame.index.names[:-1], "term"]
    return frame.rename(columns=names).rename_axis(levels).reset_index()


def long_table(axes: Mapping[str, Any], columns: Mapping[str, Any]) -> DataFrame:
    """Return a line for each combination of the axes' labels. Columns are broadcast over them."""
    return _product_frame(axes, columns).reset_index()


def _product_frame(axes: Mapping[str, Any], columns: Mapping[str, Any]) -> DataFrame:
    """Return the columns, broadcast and indexed by the product of the axes' labels."""
    import pandas as pd

    levels = [pd.Index(list(labels), tupleize_cols=False) for labels in axes.values()]
    index, shape = pd.MultiIndex.from_product(levels, names=list(axes)), tuple(map(len, levels))
    return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()}, index)
