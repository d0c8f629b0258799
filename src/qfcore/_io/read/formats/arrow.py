"""Reads Parquet and Feather, by pyarrow."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from qfcore._base.names import normalize_name
from qfcore._io.read.formats.frames import apply_options
from qfcore._io.read.formats.libraries import import_optional
from qfcore._io.read.reading import Reading
from qfcore._io.read.sources import CHUNK_CELLS, Source

_UNNAMED = "__index_level_"
_NULLABLE = {
    kind.lower(): pd.api.types.pandas_dtype(kind)
    for kind in (f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64))
} | {"bool": pd.BooleanDtype()}


def parquet_file(source: Source, reading: Reading) -> Any:
    parquet = import_optional("pyarrow.parquet", "pyarrow", f"reading {reading.source}")
    with reading.reporting_damage("Parquet"):
        return parquet.ParquetFile(source.seekable_file(), buffer_size=2**20, pre_buffer=False)


def parquet_tables(source: Source, reading: Reading) -> Iterator[pd.DataFrame]:
    """Yield the table in a Parquet file, or its chunks, reading only the wanted columns."""
    reading.refuse_layout("a Parquet file")
    file = parquet_file(source, reading)
    with reading.reporting_damage("Parquet"):
        n_rows, names, n_done = file.metadata.num_rows, file.schema_arrow.names, 0
        wanted = set(map(normalize_name, [*(reading.columns or ()), *reading.text]))
        wanted |= {normalize_name(reading.row_names)} if reading.row_names else set()
        if reading.columns and wanted <= set(map(normalize_name, names)) and not reading.transpose:
            names = [name for name in names if normalize_name(name) in wanted]
        options = {"columns": names, "use_pandas_metadata": True}
        if reading.in_chunks and n_rows:
            parts = file.iter_batches(CHUNK_CELLS // len(names) + 1, **options)
        else:
            reading.require_cells(n_rows, len(names), 16)
            parts = [file.read(**options)]
        for part in parts:
            table, n_done = _to_frame(part, n_done, n_rows, reading), n_done + part.num_rows
            source.n_read = source.size * n_done // max(n_rows, 1)
            yield table


def feather_table(source: Source, reading: Reading) -> pd.DataFrame:
    """Return the table in a Feather file or an Arrow stream."""
    reading.refuse_layout("an Arrow file")
    arrow = import_optional("pyarrow", "pyarrow", f"reading {reading.source}")
    with reading.reporting_damage("Arrow file"):
        if source.start.startswith(b"FEA1"):
            from pyarrow import feather

            whole = feather.read_table(source.seekable_file())
            return _to_frame(whole, 0, whole.num_rows, reading)
        source.require_room(3)
        opener = arrow.ipc.open_file if source.start.startswith(b"ARROW") else arrow.ipc.open_stream
        file, parts = opener(source.seekable_file()), []
        n_parts = getattr(file, "num_record_batches", None)
        for part in file if n_parts is None else map(file.get_batch, range(n_parts)):
            parts.append(part)  # which may have been packed, so the first tells of the others
            n_rows = parts[0].num_rows * max(len(parts), (n_parts or 0) - 1)
            reading.require_cells(n_rows, part.num_columns, 16 if len(parts) == 1 else 8, "about ")
        whole = arrow.Table.from_batches(parts, file.schema)
        return _to_frame(whole, 0, whole.num_rows, reading)


def _to_frame(part: Any, start: int, n_rows: int, reading: Reading) -> pd.DataFrame:
    """Return an Arrow table as a frame, options applied. It starts at row `start` of `n_rows`."""
    import pyarrow as pa

    part.validate(full=True)
    metadata, columns, nested = part.schema.pandas_metadata or {}, [], []
    for name, column in zip(part.schema.names, part.columns, strict=True):
        if pa.types.is_nested(getattr(column.type, "storage_type", column.type)):
            nested.append(name)
            continue
        if pa.types.is_decimal(column.type):  # by way of its digits, to be rounded once
            column = column.cast(pa.string()).cast(pa.float64())
        # As floats, long identifiers would merge.
        mapper = (lambda kind: _NULLABLE.get(str(kind))) if column.null_count else lambda _: None
        columns.append(column.to_pandas(date_as_object=False, types_mapper=mapper).rename(name))
    table = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    table.index = pd.RangeIndex(start, start + len(table))
    return apply_options(_with_index(table, metadata, n_rows, reading), reading, nested=nested)


def _with_index(table: pd.DataFrame, metadata: Any, n_rows: int, reading: Reading) -> pd.DataFrame:
    """Restore the index in pandas's `metadata`, unless the options ask for it as a column."""
    fields = []
    for field in metadata.get("index_columns", ()):
        if isinstance(field, dict):  # a range, which is not stored
            rows = range(field["start"], field["stop"], field["step"])
            if len(rows) != n_rows or (field["name"] is None and rows == range(n_rows)):
                continue
            field = field["name"] if field["name"] not in (None, *table) else f"{_UNNAMED}0__"
            table.insert(0, str(field), rows.start + rows.step * table.index.to_numpy())
        if str(field) in table:
            fields.append(str(field))
    named = [field for field in fields if not field.startswith(_UNNAMED)]
    wanted = set(map(normalize_name, [*(reading.columns or ()), *reading.text]))
    if reading.row_names is not None or wanted & set(map(normalize_name, named)) or not fields:
        return table.drop(columns=[field for field in fields if field not in named])
    table = table.set_index(fields).rename_axis([None] * len(fields))
    table.attrs = {"first_row": 0} | ({"row_names": named[0]} if named == fields[:1] else {})
    return table
