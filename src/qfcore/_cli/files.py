"""Reads a file as the flags describe it, whole or in chunks."""

import os
from argparse import Namespace
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import pandas as pd

from qfcore._base.names import normalize_name
from qfcore._base.progress import progress_bar
from qfcore._cli.arguments import split_names
from qfcore._io.read.files import as_separator, open_source, read_tables
from qfcore._io.read.formats.arrow import parquet_file
from qfcore._io.read.formats.dispatch import unpack
from qfcore._io.read.reading import Reading

LONG_BYTES = 2**27


def new_reading(options: Namespace, source: str = "the file") -> Reading:
    """Return the reader's options that the flags give."""
    has_memory = options.command == "monitor" and (options.lags or options.smoothing)
    return Reading(
        source,
        missing=tuple(split_names(*options.missing)),
        row_names=False if options.row_names == "none" else options.row_names,
        group=normalize_name(options.group) if options.group else None,
        sep=as_separator(options.sep),
        # An empty row has no cluster, and more likely parts two.
        keeps_gaps=bool(has_memory or options.command == "score") and not options.clusters,
        name=options.name,
        header=options.header,
        footer=options.footer,
        decimal=options.decimal,
        encoding=options.encoding,
        skip=options.skip,
        transpose=options.transpose,
        value_labels=options.value_labels,
    )


def long_file_format(path: Any, options: Namespace) -> str | None:
    """Return the format of a file that is worth reading in chunks, or else None.

    A pipe never is, as it could be read only once.
    """
    if not isinstance(path, str) or not os.path.isfile(path) or options.transpose:
        return None
    with open_source(path, reading := replace(new_reading(options), in_chunks=True)) as packed:
        kind, source = unpack(packed, reading)
        if kind == "Parquet":
            metadata = parquet_file(source, reading).metadata
            return kind if 8 * metadata.num_rows * metadata.num_columns > LONG_BYTES else None
        while kind == "text" and source.size <= LONG_BYTES and source is not packed:
            if not source.read(2**22):
                break
        return kind if kind == "text" and source.size > LONG_BYTES else None


def read_parts(
    file: Any, options: Namespace, columns: list[str] | None, labels: list[str], in_chunks: bool
) -> Generator[pd.DataFrame, None, None]:
    """Yield a file's table or its chunks, with unlabelled rows numbered from 1.

    Only `columns` are read, or all if None, and those in `labels` stay as text.
    """
    reading = replace(new_reading(options), in_chunks=in_chunks)
    reading.columns = None if columns is None else tuple(str(name).strip() for name in columns)
    reading.text = tuple(name.strip() for name in labels)
    style = {"desc": os.path.basename(str(file)), "unit": "B", "unit_scale": True}
    with (
        open_source(file, reading) as source,
        progress_bar(source.size, None if in_chunks else False, **style) as advance,
    ):
        n_bytes = 0
        for k, table in enumerate(read_tables(source, reading)):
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
            advance(source.n_read - n_bytes)
            n_bytes = source.n_read
