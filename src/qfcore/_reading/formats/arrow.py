"""Parquet and Feather, by pyarrow."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from qfcore._common.names import plain_name
from qfcore._reading.formats.frames import finished, refuse_layout
from qfcore._reading.formats.libraries import library, require_cells, unless_damaged
from qfcore._reading.notes import Reading
from qfcore._reading.sources import CHUNK_CELLS, Source


def parquet_file(source: Source, reading: Reading) -> Any:
    parquet = library("pyarrow.parquet", "pyarrow", f"reading {reading.source}")
    with unless_damaged("Parquet", reading):
        return parquet.ParquetFile(source.seekable_file(), buffer_size=2**20, pre_buffer=False)


def parquet_tables(source: Source, reading: Reading) -> Iterator[pd.DataFrame]:
    refuse_layout("a Parquet file", reading)
    file = parquet_file(source, reading)
    with unless_damaged("Parquet", reading):
        n_rows, names, done = file.metadata.num_rows, file.schema_arrow.names, 0
        wanted = set(map(plain_name, [*(reading.columns or ()), *reading.text]))
        wanted |= {plain_name(reading.row_names)} if reading.row_names else set()
        if reading.columns and wanted <= set(map(plain_name, names)) and not reading.transpose:
            names = [name for name in names if plain_name(name) in wanted]
        options = {"columns": names, "use_pandas_metadata": True}
        if reading.in_chunks and n_rows:
            parts = file.iter_batches(CHUNK_CELLS // len(names) + 1, **options)
        else:
            require_cells(n_rows, len(names), 16, reading)
            parts = [file.read(**options)]
        for part in parts:
            table, done = _frame(part, done, n_rows, reading), done + part.num_rows
            source.n_read = source.size * done // max(n_rows, 1)
            yield table


def feather_table(source: Source, reading: Reading) -> pd.DataFrame:
    refuse_layout("an Arrow file", reading)
    arrow = library("pyarrow", "pyarrow", f"reading {reading.source}")
    with unless_damaged("Arrow file", reading):
        if source.start.startswith(b"FEA1"):
            return _frame(
                library("pyarrow.feather", "pyarrow", "").read_table(source.seekable_file()),
                0,
                0,
                reading,
            )
        source.require(3)
        opener = arrow.ipc.open_file if source.start.startswith(b"ARROW") else arrow.ipc.open_stream
        file, parts = opener(source.seekable_file()), []
        n_parts = getattr(file, "num_record_batches", None)
        for part in file if n_parts is None else map(file.get_batch, range(n_parts)):
            parts.append(part)  # which may have been packed, so the first tells of the others
            n_rows = parts[0].num_rows * max(len(parts), (n_parts or 0) - 1)
            require_cells(n_rows, part.num_columns, 16 if len(parts) == 1 else 8, reading, "about ")
        whole = arrow.Table.from_batches(parts, file.schema)
        return _frame(whole, 0, whole.num_rows, reading)


def _frame(part: Any, done: int, n_rows: int, reading: Reading) -> pd.DataFrame:
    """Of the rows from `done`, among so many."""
    import pyarrow as pa

    part = pa.Table.from_batches([part]) if isinstance(part, pa.RecordBatch) else part
    part.validate(full=True)
    types, stated = pa.types, (part.schema.pandas_metadata or {}).get("index_columns") or [{}]
    nested = [field.name for field in part.schema if types.is_nested(field.type)]
    for j, field in enumerate(part.schema):
        if types.is_decimal(field.type):  # by way of its digits, to be rounded once
            part = part.set_column(j, field.name, part[j].cast(pa.string()).cast(pa.float64()))
    table: pd.DataFrame = part.drop_columns(nested).to_pandas(date_as_object=False)
    table.columns = pd.Index([str(name) for name in table.columns])
    if isinstance(span := stated[0], dict):  # a range, which pyarrow applies only to the whole
        rows = range(span.get("start", 0), span.get("stop", n_rows), span.get("step", 1))
        rows = rows if len(rows) == n_rows else range(n_rows)
        table.index = (
            pd.RangeIndex.from_range(rows[done : done + len(table)]) if n_rows else table.index
        )
    else:
        table.attrs = {"first_row": 0}
    if table.index.name is not None:
        if reading.row_names is not None or plain_name(str(table.index.name)) in map(
            plain_name, [*(reading.columns or ()), *reading.text]
        ):
            table = table.reset_index().set_axis(pd.RangeIndex(done, done + len(table)))
            table.attrs = {}
        else:
            table.attrs["row_names"] = str(table.index.name)
            table.index = table.index.rename(None)
    return finished(table, reading, nested=nested)
