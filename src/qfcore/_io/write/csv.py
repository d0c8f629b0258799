"""Results as one tidy table."""

import numbers
import re
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from qfcore._io.write.records import Results, digits, strings

if TYPE_CHECKING:
    import pandas as pd

# An apostrophe gets one too, so that removing a first apostrophe always gives the text back.
_FORMULA = re.compile(r"['\t\r\n]|\s*[=+\-@]")
_BLOCK_ROWS = 10_000


def write_csv(file: BinaryIO, results: Results, with_header: bool = True) -> None:
    if isinstance(results, dict):
        tables = [result._tidy().assign(result=name) for name, result in results.items()]
        heads = list(
            dict.fromkeys(["result", *(head for table in tables for head in table.columns)])
        )
    else:
        tables = [results._tidy()]
        heads = list(tables[0].columns)
    counts = [r.n_omitted for r in (results.values() if isinstance(results, dict) else [results])]
    if any(counts):
        tables = [table.assign(n_omitted=n) for table, n in zip(tables, counts, strict=True)]
        heads.append("n_omitted")
    file.write(f"{','.join(heads)}\n".encode() * with_header)
    for table in tables:
        for start in range(0, len(table), _BLOCK_ROWS):
            block = table.iloc[start : start + _BLOCK_ROWS]
            columns = [
                _cells(block[head]) if head in block else [""] * len(block) for head in heads
            ]
            file.write(
                "".join(f"{','.join(line)}\n" for line in zip(*columns, strict=True)).encode()
            )


def _cells(column: "pd.Series[Any]") -> list[str]:
    """A long table repeats most of its values, so each is written out once."""
    codes, distinct = column.factorize()
    if column.dtype.kind == "f":
        texts = [*digits(np.asarray(distinct, dtype=float).tolist()), "NaN"]
    else:
        texts = [*map(quoted, distinct), ""]
    return [texts[code] for code in codes.tolist()]


def quoted(value: object) -> str:
    """A cell in which text stays text."""
    if isinstance(value, numbers.Integral):
        return str(value).upper()  # R spells True as TRUE
    text = strings([value])[0].replace('"', '""')
    return f'''"{"'" if _FORMULA.match(text) else ""}{text}"'''
