"""The one way in for a user's file."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, BinaryIO, Literal

from qfcore._common.errors import ReadingWarning, warn
from qfcore._common.options import as_count, as_path, check_choice
from qfcore._reading.notes import Reading

if TYPE_CHECKING:
    import pandas as pd

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


def read_table(
    path: str | os.PathLike[str] | BinaryIO,
    *,
    name: str | None = None,
    columns: Iterable[str] | None = None,
    text: Iterable[str] = (),
    missing: Iterable[str] = (),
    header: int | None = None,
    footer: int | None = None,
    row_names: str | Literal[False] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> "pd.DataFrame":
    """Read a table from delimited text, a workbook, or R's ``.rds`` or ``.RData``.

    The kind of file, its compression, encoding, separator, decimal mark, header and row names
    are found from its contents. Each option overrides a guess. A column of mostly numbers
    must be all numbers or missing values: anything else is an error, with its line.

    Parameters
    ----------
    path : str, path or binary file
    name : str, optional
        The sheet or the R object, if there are several tables.
    columns : names, optional
        Read only these. Letter case and stray spaces do not matter.
    text : names, optional
        Columns to keep as they are written.
    missing : strings, optional
        Further spellings of a missing value, such as ``"-999"``.
    header : int, optional
        The line that names the columns, from 1; or 0 if none does.
    footer : int, optional
        How many rows at the end are not data.
    row_names : str or False, optional
        The column that labels the rows, or False if none does.
    sep : str, optional
        One character; ``" "`` means any run of spaces.
    decimal : {".", ","}, optional
        The other one may then group thousands.
    encoding : str, optional

    Returns
    -------
    pandas.DataFrame

    Warns
    -----
    ReadingWarning
        For each line that was skipped, and each guess that could be wrong.

    Examples
    --------
    >>> import io
    >>> qf.read_table(io.BytesIO(b";dose;age\\nAnn;1,5;61\\nBo;2;NA\\n"))
         dose   age
    Ann   1.5  61.0
    Bo    2.0   NaN
    """
    sep = checked_separator(sep)
    if decimal is not None:
        check_choice(decimal, "decimal", (".", ","))
    if not (row_names is None or row_names is False or isinstance(row_names, str)):
        raise TypeError(f"row_names must be the name of a column, or False, not {row_names!r}")
    reading = Reading(
        source="the file",
        name=name,
        columns=None if columns is None else _strings(columns),
        text=_strings(text),
        missing=_strings(missing),
        header=None if header is None else as_count(header, "header", 0),
        footer=None if footer is None else as_count(footer, "footer", 0),
        row_names=row_names,
        sep=sep,
        decimal=decimal,
        encoding=encoding,
    )
    return read_with(path, reading)


def read_with(path: str | os.PathLike[str] | BinaryIO, reading: Reading) -> "pd.DataFrame":
    """A file that has a name gives it to the reading."""
    from qfcore._reading.limits import check_size, read_stream
    from qfcore._reading.tables import table_in  # pandas takes long to import

    target = path if hasattr(path, "read") else as_path(path)
    is_path = isinstance(target, os.PathLike)
    reading.source = str(target if is_path else getattr(path, "name", reading.source))
    if isinstance(target, os.PathLike):
        with open(target, "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            check_size(size, reading)
            raw = file.read() if size else read_stream(file, reading)
            reading.plain_file = (os.path.abspath(target), raw) if size else None
    else:
        raw = read_stream(target, reading)  # type: ignore[arg-type]
    table = table_in(raw, reading)
    for note in reading.notes:
        warn(note, ReadingWarning)
    return table


def checked_separator(sep: str | None) -> str | None:
    sep = _SEPARATORS.get(sep, sep) if isinstance(sep, str) else sep
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'):
        raise ValueError(f"sep must be one character, 'tab' or 'space', not {sep!r}")
    return sep


def _strings(values: object) -> tuple[str, ...]:
    many = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(str(value).strip() for value in (values if many else [values]))  # type: ignore[attr-defined]
