"""`read_table`, and the steps of it that the command line shares."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, BinaryIO, Literal

from qfcore._base.messages import input_error, named
from qfcore._base.options import as_count, as_path, check_choice, check_flag
from qfcore._io.read.cells import cell_text
from qfcore._io.read.reading import Reading, refusal_in
from qfcore._io.read.sources import Source

if TYPE_CHECKING:
    import pandas as pd

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


def read_table(
    path: str | os.PathLike[str] | BinaryIO,
    *,
    name: str | None = None,
    columns: Iterable[str] | None = None,
    text: Iterable[str] = (),
    missing: Iterable[str | float] = (),
    header: int | None = None,
    footer: int | None = None,
    row_names: str | Literal[False] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int = 0,
    transpose: bool = False,
    value_labels: bool = True,
) -> "pd.DataFrame":
    """Read a table from delimited text, a workbook, or the file of a statistics package.

    The format, compression, encoding, separator, decimal mark, header and row names are found from
    the contents. Each option overrides a guess. A column of mostly numbers must be all numbers or
    missing values: anything else is an error, with its line. The manual lists the formats.

    Parameters
    ----------
    path : str, path or binary file
    name : str, optional
        The sheet, the object or the member of an archive, if there are several tables.
    columns : names, optional
        Read only these. Letter case and stray spaces do not matter.
    text : names, optional
        Columns to keep as they are written.
    missing : strings or numbers, optional
        Further codes for a missing value. Numbers match by value, so -999 is also ``-999.0``.
    header : int, optional
        The line that names the columns, from 1; or 0 if none does. Those above it are skipped.
    footer : int, optional
        How many rows at the end are not data.
    row_names : str or False, optional
        The column that labels the rows, or False if none does.
    sep : str, optional
        One character; ``" "`` means any run of spaces.
    decimal : {".", ","}, optional
        The other one may then group thousands.
    encoding : str, optional
    skip : int
        Lines at the top to pass over, but for the one that `header` names.
    transpose : bool
        The variables are in the rows. `header` and `footer` then count the fields of a line.
    value_labels : bool
        Whether a column from SPSS or Stata becomes categorical if each of its codes has a label.

    Returns
    -------
    pandas.DataFrame

    Warns
    -----
    ReadingWarning
        For each line that was skipped, and each guess that could be wrong.

    See Also
    --------
    Sample : Says how the rows were collected.
    load : Reads a saved model.

    Examples
    --------
    >>> import io
    >>> qf.read_table(io.BytesIO(b";dose;age\\nAnn;1,5;61\\nBo;2;NA\\n"))
         dose   age
    Ann   1.5  61.0
    Bo    2.0   NaN
    """
    sep = as_separator(sep)
    if decimal is not None:
        check_choice(decimal, "decimal", (".", ","))
    if not (row_names is None or row_names is False or isinstance(row_names, str)):
        problem = f" must be the name of a column, or False, not {row_names!r}"
        raise input_error((named("row_names"), problem), kind=TypeError)
    check_flag(transpose, "transpose")
    check_flag(value_labels, "value_labels")
    reading = Reading(
        source="the file",
        name=name,
        columns=None if columns is None else _as_strings(columns),
        text=_as_strings(text),
        missing=_as_strings(missing, cell_text),
        header=None if header is None else as_count(header, "header", 0),
        footer=None if footer is None else as_count(footer, "footer", 0),
        row_names=row_names,
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        skip=as_count(skip, "skip", 0),
        transpose=transpose,
        value_labels=value_labels,
    )
    with open_source(path, reading) as source:
        (table,) = read_tables(source, reading)
    return table


@contextmanager
def open_source(path: str | os.PathLike[str] | BinaryIO, reading: Reading) -> Iterator[Source]:
    """Open a path or wrap an open file, and give its name, if it has one, to the reading."""
    is_open = hasattr(path, "read")
    reading.source = str(getattr(path, "name", reading.source) if is_open else as_path(path))
    with nullcontext(path) if is_open else open(reading.source, "rb") as file:
        yield Source(file, reading)


def read_tables(source: Source, reading: Reading) -> "Iterator[pd.DataFrame]":
    """Yield the file's table, or its chunks, each after the warnings about it."""
    from qfcore._io.read.formats.dispatch import read_format, unpack  # pandas is slow to import

    kind, source = unpack(source, reading)
    try:
        for table in read_format(kind, source, reading):
            reading.warn()
            yield table
    except MemoryError as error:
        if refusal_in(error):
            raise
        size = f"{reading.source} holds {source.describe_size()}"
        raise MemoryError(f"{size}, and memory ran out as it was read") from None


def as_separator(sep: str | None) -> str | None:
    """Return the separator as one character, given that or its name."""
    sep = _SEPARATORS.get(sep, sep) if isinstance(sep, str) else sep
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'):
        raise input_error((named("sep"), f" must be one character, 'tab' or 'space', not {sep!r}"))
    return sep


def _as_strings(values: Any, to_text: Callable[[Any], str] = str) -> tuple[str, ...]:
    """Return one value or several as a tuple of stripped strings."""
    are_several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(to_text(value).strip() for value in (values if are_several else [values]))
