"""A file that the options describe, whole or in chunks."""

import os
from argparse import Namespace
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import pandas as pd

from qfcore._base.names import plain_name
from qfcore._base.progress import progress_bar
from qfcore._cli.arguments import split
from qfcore._io.read.files import checked_separator, opened, tables_in
from qfcore._io.read.formats.arrow import parquet_file
from qfcore._io.read.formats.dispatch import contents
from qfcore._io.read.notes import Reading

LONG_BYTES = 2**27
_AS_GIVEN = ("name", "header", "footer", "decimal", "encoding", "skip", "transpose", "value_labels")


def reading_of(options: Namespace, source: str = "the file") -> Reading:
    has_memory = options.command == "monitor" and (options.lags or options.smoothing)
    return Reading(
        source,
        missing=tuple(split(*options.missing)),
        row_names=False if options.row_names == "none" else options.row_names,
        group=plain_name(options.group) if getattr(options, "group", None) else None,
        sep=checked_separator(options.sep),
        # An empty row has no cluster, and more likely parts two.
        keeps_gaps=bool(has_memory or options.command == "score") and not options.clusters,
        **{name: getattr(options, name) for name in _AS_GIVEN},
    )


def long_kind(path: Any, options: Namespace) -> str | None:
    """The format of a file that is worth reading in chunks. A pipe could be read only once."""
    if not isinstance(path, str) or not os.path.isfile(path) or options.transpose:
        return None
    with opened(path, reading := replace(reading_of(options), in_chunks=True)) as packed:
        kind, source = contents(packed, reading)
        if kind == "Parquet":
            about = parquet_file(source, reading).metadata
            return kind if 8 * about.num_rows * about.num_columns > LONG_BYTES else None
        while kind == "text" and source.size <= LONG_BYTES and source is not packed:
            if not source.read(2**22):
                break
        return kind if kind == "text" and source.size > LONG_BYTES else None


def read_parts(
    file: Any, options: Namespace, columns: list[str] | None, labels: list[str], in_chunks: bool
) -> Generator[pd.DataFrame, None, None]:
    """Rows without labels are numbered from 1."""
    reading = replace(reading_of(options), in_chunks=in_chunks)
    reading.columns = None if columns is None else tuple(str(name).strip() for name in columns)
    reading.text = tuple(name.strip() for name in labels)
    style = {"desc": os.path.basename(str(file)), "unit": "B", "unit_scale": True}
    with (
        opened(file, reading) as source,
        progress_bar(source.size, None if in_chunks else False, **style) as advance,
    ):
        done = 0
        for k, table in enumerate(tables_in(source, reading)):
            if not table.columns.is_unique:
                name = file if isinstance(file, str) else "standard input"
                repeated = table.columns[table.columns.duplicated()][0]
                raise ValueError(f"{name}: more than one column is named {repeated!r}")
            if k == 0:
                is_counted = table.index.equals(pd.RangeIndex(len(table)))
                is_unlabelled = is_counted and "first_row" not in table.attrs
            if is_unlabelled:
                table.index += 1
            elif k == 0 and is_counted:  # later chunks have their labels as they were written
                table.index += table.attrs["first_row"]
            yield table
            advance(source.n_read - done)
            done = source.n_read
