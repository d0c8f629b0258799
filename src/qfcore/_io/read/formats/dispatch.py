"""Takes a file out of its packing, and to the reader of its format."""

from collections.abc import Iterator

import pandas as pd

from qfcore._io.read.formats import arrow, matrices, packages, records
from qfcore._io.read.formats.archives import member_of
from qfcore._io.read.formats.kinds import kind_of, refuse_format
from qfcore._io.read.formats.workbooks import sheet_rows
from qfcore._io.read.notes import Reading
from qfcore._io.read.sources import Source
from qfcore._io.read.tables import table_of_rows, text_tables

_READERS = {
    "Feather": arrow.feather_table,
    "Arrow stream": arrow.feather_table,
    "dBase": packages.dbase_table,
    "NumPy": matrices.numpy_table,
    "MATLAB": matrices.matlab_table,
    "JSON": records.json_table,
    "ARFF": records.arff_table,
}
_MOST_LAYERS = 4


def contents(source: Source, reading: Reading) -> tuple[str, Source]:
    """The format, and the bytes that are in it."""
    for _ in range(_MOST_LAYERS):
        kind, inner = kind_of(source.start, reading.skips(1)), source.unpacked()
        if kind == "zip":
            inner = member_of(source, reading)
        if inner is source:
            return "workbook" if kind == "zip" else kind, source
        source = inner
    return "an archive within an archive", source


def tables_of(kind: str, source: Source, reading: Reading) -> Iterator[pd.DataFrame]:
    """One, unless the reading is in chunks and the format allows it."""
    if kind == "text":
        yield from text_tables(source, reading)
    elif kind == "Parquet":
        yield from arrow.parquet_tables(source, reading)
    elif kind == "workbook":
        yield table_of_rows(sheet_rows(source, reading), reading)
    elif kind == "R":
        from qfcore._io.read.formats.r_files import r_table  # rdata takes long to import

        yield r_table(source, reading)
    elif kind in packages.READERS:
        yield packages.package_table(kind, source, reading)
    elif kind in _READERS:
        yield _READERS[kind](source, reading)
    else:
        refuse_format(kind, reading)
