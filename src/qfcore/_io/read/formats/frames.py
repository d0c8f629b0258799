"""Applies the options of a reading to a file that states its own names and types."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qfcore._base.messages import Option, listing
from qfcore._base.names import default_names
from qfcore._io.read.cells import cell_text, missing_codes, missing_spellings
from qfcore._io.read.reading import Reading

ValueLabels = Mapping[str, Mapping[Any, str]]  # by column, and by code


def skip_nested(nested: Sequence[str], wanted: Sequence[str], reading: Reading) -> None:
    """Note that the `nested` columns are skipped, or raise if one of them is `wanted`."""
    if unread := [name for name in wanted if name in nested]:
        reading.fail(f"column {unread[0]!r} holds neither numbers nor text", "unnest it first")
    if nested and reading.columns is None:
        reading.note(f"skipped {listing(nested)}, holding neither numbers nor text")


def apply_options(
    table: pd.DataFrame,
    reading: Reading,
    labels: ValueLabels | None = None,
    nested: Sequence[str] = (),
) -> pd.DataFrame:
    """Return the table after `transpose`, `columns`, `missing`, `text` and `row_names`.

    `nested` names the columns that were not read, as they hold lists or the like.
    """

    def find(name: str) -> str:
        return reading.match_column(name, [*table.columns, *nested])

    table, labels = _transpose(table, reading) if reading.transpose else table, labels or {}
    index = [find(reading.row_names)] if isinstance(reading.row_names, str) else []
    chosen = None if reading.columns is None else list(map(find, reading.columns))
    skip_nested(nested, [*index, *(chosen or ())] if table.shape[1] else nested, reading)
    text = set(map(find, reading.text))
    table = table.copy(deep=False) if chosen is None else table[[*dict.fromkeys(index + chosen)]]
    for j, name in enumerate(table.columns):
        if reading.missing or name in labels or name in text:
            column: Any = _without_missing(table.iloc[:, j], reading)
            if name in labels and reading.value_labels:
                column = _without_missing(_apply_labels(column, labels[name], reading), reading)
            table.isetitem(j, column.astype("string") if name in text else column)
    if index:
        table = table.set_index(index).rename_axis(None)
        table.attrs = {"row_names": index[0], "first_row": 0}
    if kept := {name: dict(by_code) for name, by_code in labels.items() if name in table}:
        table.attrs["value_labels"] = kept
    return table


def _without_missing(column: "pd.Series[Any]", reading: Reading) -> "pd.Series[Any]":
    """Return the column with the user's codes for a missing value masked."""
    codes, words = list(missing_codes(reading.missing, ".")), missing_spellings(reading.missing)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.set_categories([c for c in column.cat.categories if str(c) not in words])
    if column.dtype.kind == "f":  # a code was rounded as the column was
        with np.errstate(over="ignore"):
            codes = np.array(codes).astype(column[:0].to_numpy().dtype).tolist()
    if column.dtype.kind not in "iufO":
        return column
    return column.mask(column.isin(words if column.dtype.kind == "O" else codes))


def _apply_labels(column: "pd.Series[Any]", labels: Mapping[Any, str], reading: Reading) -> Any:
    """Return a categorical if every code has a label, and else the column, noting a stray label."""
    has_label, uses = column.isin(list(labels)), Counter(labels.values())
    if not has_label.any():
        return column
    if (has_label | column.isna()).all():
        names = [
            word if uses[word] == 1 else f"{word} ({cell_text(code)})"
            for code, word in labels.items()
        ]
        codes = pd.Index(list(labels)).get_indexer(pd.Index(column))
        return pd.Series(pd.Categorical.from_codes(codes, pd.Index(names)), column.index)
    if column.dtype.kind in "iuf":
        code = column[has_label].iloc[0]
        reading.note(
            f"in column {column.name!r}, {code:g} has the label {labels[code]!r}, but was read as "
            "a number",
            ("if it is none, list it in ", Option("missing")),
        )
    return column


def _transpose(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Transpose a table. The rows' labels, or a first column of text, name the variables."""
    if table.shape[1] and table.dtypes.iloc[0].kind == "O":
        table = table.set_index(table.columns[0])
    if others := [name for name, dtype in table.dtypes.items() if dtype.kind not in "iuf"]:
        problem = f" needs numbers, but column {others[0]!r} has something else"
        reading.fail((Option("transpose"), problem))
    is_unnamed = table.index.equals(pd.RangeIndex(len(table)))
    names = default_names(len(table)) if is_unnamed else list(map(str, table.index))
    rows = None if tuple(table.columns) == default_names(table.shape[1]) else table.columns
    return pd.DataFrame(table.to_numpy(float, na_value=np.nan).T, rows, pd.Index(names))
