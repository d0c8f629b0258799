"""Results as one tidy table."""

import numbers
import re
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from qfcore._io.write.common import Results, by_name, r_numbers, r_strings

if TYPE_CHECKING:
    import pandas as pd

# Text that a spreadsheet would take for a formula gets an apostrophe in front. So does text that
# starts with one, so that removing a first apostrophe always gives the text back.
_FORMULA = re.compile(r"['\t\r\n]|\s*[=+\-@]")
_BLOCK_ROWS = 10_000


def write_csv(file: BinaryIO, results: Results, with_header: bool = True) -> None:
    """Write the tidy tables of the results as one. Those of a dict get a first column of names."""
    named = by_name(results)
    tables = [result._tidy() for result in named.values()]
    headings = [heading for table in tables for heading in table.columns]
    if isinstance(results, dict):
        tables = [table.assign(result=name) for table, name in zip(tables, named, strict=True)]
        headings = list(dict.fromkeys(["result", *headings]))
    if any(counts := [result.n_omitted for result in named.values()]):
        tables = [table.assign(n_omitted=n) for table, n in zip(tables, counts, strict=True)]
        headings.append("n_omitted")
    if with_header:
        file.write(f"{','.join(headings)}\n".encode())
    for table in tables:
        for start in range(0, len(table), _BLOCK_ROWS):
            block = table.iloc[start : start + _BLOCK_ROWS]
            blank = [""] * len(block)
            columns = [_column_cells(block[name]) if name in block else blank for name in headings]
            lines = (f"{','.join(cells)}\n" for cells in zip(*columns, strict=True))
            file.write("".join(lines).encode())


def _column_cells(column: "pd.Series[Any]") -> list[str]:
    """Return a column as text. Long tables repeat most values, so each is formatted only once."""
    codes, distinct = column.factorize()  # a missing value has the code -1, and so the last text
    if column.dtype.kind == "f":
        texts = [*r_numbers(np.asarray(distinct, dtype=float).tolist()), "NaN"]
    else:
        texts = [*map(csv_cell, distinct), ""]
    return [texts[code] for code in codes.tolist()]


def csv_cell(value: object) -> str:
    """Return an integer or a flag as a bare cell, and anything else as text that is no formula."""
    if isinstance(value, numbers.Integral):
        return str(value).upper()  # R spells True as TRUE
    text = r_strings([value])[0].replace('"', '""')
    return f'''"{"'" if _FORMULA.match(text) else ""}{text}"'''
