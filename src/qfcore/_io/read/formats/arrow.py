"""Parquet and Feather, by pyarrow."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from qfcore._base.names import plain_name
from qfcore._io.read.formats.frames import finished, refuse_layout
from qfcore._io.read.formats.libraries import library, require_cells, unless_damaged
from qfcore._io.read.notes import Reading
from qfcore._io.read.sources import CHUNK_CELLS, Source

_UNNAMED = "__index_level_"
_NULLABLE = {
    kind.lower(): pd.api.types.pandas_dtype(kind)
    for kind in (f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64))
} | {"bool": pd.BooleanDtype()}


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
            from pyarrow import feather

            whole = feather.read_table(source.seekable_file())
            return _frame(whole, 0, whole.num_rows, reading)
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

    part.validate(full=True)
    stated, columns, nested = part.schema.pandas_metadata or {}, [], []
    for name, own in zip(part.schema.names, part.columns, strict=True):
        if pa.types.is_nested(getattr(own.type, "storage_type", own.type)):
            nested.append(name)
            continue
        if pa.types.is_decimal(own.type):  # by way of its digits, to be rounded once
            own = own.cast(pa.string()).cast(pa.float64())
        # As floats, long identifiers would merge.
        kinds = _NULLABLE if own.null_count else {}
        values = own.to_pandas(date_as_object=False, types_mapper=lambda t, k=kinds: k.get(str(t)))
        columns.append(values.rename(name))
    table = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    table.index = pd.RangeIndex(done, done + len(table))
    return finished(_with_index(table, stated, n_rows, reading), reading, nested=nested)


def _with_index(table: pd.DataFrame, stated: Any, n_rows: int, reading: Reading) -> pd.DataFrame:
    """pandas's index, unless the options ask for it as a column."""
    fields = []
    for field in stated.get("index_columns", ()):
        if isinstance(field, dict):  # a range, which is not stored
            rows = range(field["start"], field["stop"], field["step"])
            if len(rows) != n_rows or (field["name"] is None and rows == range(n_rows)):
                continue
            field = field["name"] if field["name"] not in (None, *table) else f"{_UNNAMED}0__"
            table.insert(0, str(field), rows.start + rows.step * table.index.to_numpy())
        fields += [str(field)] * (str(field) in table)
    named = [field for field in fields if not field.startswith(_UNNAMED)]
    asked = set(map(plain_name, [*(reading.columns or ()), *reading.text]))
    if reading.row_names is not None or asked & set(map(plain_name, named)) or not fields:
        return table.drop(columns=[field for field in fields if field not in named])
    table = table.set_index(fields).rename_axis([None] * len(fields))
    table.attrs = {"first_row": 0} | ({"row_names": named[0]} if named == fields[:1] else {})
    return table
