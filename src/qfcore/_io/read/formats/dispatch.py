"""Takes a file out of its packing, and to the reader of its format."""

import re
import zipfile
from collections.abc import Iterator

import pandas as pd

from qfcore._io.read.formats import arrow, matrices, packages, records
from qfcore._io.read.formats.kinds import REMEDIES, detect_format
from qfcore._io.read.formats.workbooks import sheet_rows
from qfcore._io.read.reading import Reading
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
_MAX_LAYERS = 4
# Members of an archive that are not its table.
_BESIDE_DATA = re.compile(
    r"(.*/)?(__MACOSX/.*|\.[^/]*|(readme|licen[cs]e|citation)(\.\w{2,4})?|[^/]*\.(names|pdf|md|docx?)|)",
    re.IGNORECASE,
)


def unpack(source: Source, reading: Reading) -> tuple[str, Source]:
    """Return the file's format and a source of its bytes, out of any compression or archive."""
    for _ in range(_MAX_LAYERS):
        kind, inner = detect_format(source.start, reading.skips(1)), source.unpacked()
        if kind == "zip":
            inner = _open_member(source, reading)
        if inner is source:
            return "workbook" if kind == "zip" else kind, source
        source = inner
    return "an archive within an archive", source


def _open_member(source: Source, reading: Reading) -> Source:
    """Return the member of a zip archive that holds the table, or `source` if it is a workbook."""
    with reading.reporting_damage("zip archive"):
        archive = zipfile.ZipFile(source.seekable_file())
        names = archive.namelist()
        if "content.xml" in names or any(name.lower().startswith("xl/") for name in names):
            return source
        if "[Content_Types].xml" in names:
            reading.fail("it is a document of Word or PowerPoint", "save the table as CSV")
        names = [n for n in names if n == reading.name or not _BESIDE_DATA.fullmatch(n)]
        arrays = {name.removesuffix(".npy"): name for name in names}  # as np.savez names them
        if len(names) == 1 and reading.name not in (*names, *arrays):
            name = names[0]  # and `name` is a sheet or an object within it
        else:
            name = reading.choose_table(names if reading.name in names else list(arrays))
        member = archive.getinfo(arrays.get(name, name))
        if member.flag_bits & 1:
            reading.fail("it is locked by a password")
        return Source(archive.open(member), reading, source, member.file_size)


def read_format(kind: str, source: Source, reading: Reading) -> Iterator[pd.DataFrame]:
    """Yield the table by its format's reader; in chunks, if asked for and the format allows it."""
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
        remedy = REMEDIES.get(kind, "save the table as CSV or Parquet")
        reading.fail(f"it is {kind}, and that cannot be read", remedy)
