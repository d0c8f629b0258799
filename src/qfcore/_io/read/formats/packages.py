"""Reads the files of SPSS, Stata and SAS, by pyreadstat, and dBase tables, by pyshp."""

import contextlib
import io
from typing import Any

import numpy as np
import pandas as pd

from qfcore._base.messages import Option
from qfcore._io.read.formats.frames import apply_options
from qfcore._io.read.formats.libraries import import_optional, run_in_subprocess
from qfcore._io.read.reading import Reading
from qfcore._io.read.sources import Source

READERS = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def package_table(kind: str, source: Source, reading: Reading) -> pd.DataFrame:
    """Return the table in a file of SPSS, Stata or SAS, with its value labels."""
    allowed = [] if kind == "SPSS portable" else ["encoding"]
    reading.refuse_layout(f"a file of {kind.split()[0]}", allowed)
    import_optional("pyreadstat", "pyreadstat", f"reading {reading.source}")
    with reading.reporting_damage(f"{kind} file"):
        table, meta = run_in_subprocess(_call_pyreadstat, kind, source.read_all(4), reading)
    # Before its release 14, Stata states no encoding, and R writes UTF-8 where it expects cp1252.
    is_old = kind == "Stata" and not source.start.startswith(b"<stata_dta><header><release>118")
    repair = _as_utf8 if is_old and not reading.encoding else str
    for name in table:
        if (stored := meta.readstat_variable_types[name]) == "string":
            table[name] = table[name].mask(table[name] == "").map(repair, na_action="ignore")
        else:  # whole numbers come as objects if some are missing, and floats as doubles
            table[name] = table[name].infer_objects()
            if stored == "float" and table[name].dtype.kind == "f":
                table[name] = table[name].astype(np.float32)
    labels = {
        name: {code: repair(word) for code, word in by_code.items()}
        for name, by_code in meta.variable_value_labels.items()
    }
    return apply_options(table, reading, labels)


def _call_pyreadstat(kind: str, content: bytes, reading: Reading) -> Any:
    """Return the table and metadata of a file of this `kind`, if the table fits in memory."""
    import pyreadstat

    read = getattr(pyreadstat, READERS[kind])
    options = {"encoding": reading.encoding} if reading.encoding else {}
    meta = read(io.BytesIO(content), metadataonly=True, **options)[1]
    reading.require_cells(meta.number_rows or 0, meta.number_columns, 40)
    return read(io.BytesIO(content), dates_as_pandas_datetime=True, **options)


def _as_utf8(word: str) -> str:
    """Repair UTF-8 that was read as cp1252. Other text is returned as it is."""
    with contextlib.suppress(UnicodeError):
        return word.encode("cp1252").decode()
    return word


def dbase_table(source: Source, reading: Reading) -> pd.DataFrame:
    """Return the table in a dBase file, with its numbers and dates converted."""
    reading.refuse_layout("a dBase file", ["encoding"])
    shapefile = import_optional("shapefile", "pyshp", f"reading {reading.source}")
    source.require_room(10)
    with reading.reporting_damage(("dBase file (if of its text, set ", Option("encoding"), ")")):
        file = shapefile.Reader(dbf=source.seekable_file(), encoding=reading.encoding or "utf-8")
        kinds: dict[str, Any] = {field[0]: field[1] for field in file.fields[1:]}
        table = pd.DataFrame(map(list, file.records()), columns=list(kinds))
        for name, kind in kinds.items():
            if kind in "NFD":
                table[name] = (pd.to_datetime if kind == "D" else pd.to_numeric)(table[name])
            elif kind == "C":
                table[name] = table[name].mask(table[name] == "")
    return apply_options(table, reading)
