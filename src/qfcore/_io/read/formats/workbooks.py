"""Reads a sheet of a workbook as rows of cells."""

import re
import zipfile
from typing import Any

from qfcore._base.machine.limits import size_in_words
from qfcore._base.messages import Option, listing
from qfcore._io.read.cells import cell_text, parse_number
from qfcore._io.read.reading import Reading, Row
from qfcore._io.read.sources import Source

_MAX_CELLS = 50_000_000


def sheet_rows(source: Source, reading: Reading) -> list[Row]:
    """Return the filled rows of the named sheet, the only one with numbers, or else the first."""
    from python_calamine import CalamineWorkbook

    source.require_room(3)
    with reading.reporting_damage("workbook"):
        if source.start.startswith(b"PK"):
            _check_sizes(zipfile.ZipFile(source.seekable_file()), reading)
        book = CalamineWorkbook.from_filelike(source.seekable_file())
        if reading.name not in (None, *book.sheet_names):
            reading.fail(f"it has no sheet {reading.name!r}, only {listing(book.sheet_names)}")
        names = book.sheet_names if reading.name is None else [reading.name]
        sheets = {name: _rows(book, name) for name in names}

    tables = [name for name, rows in sheets.items() if _holds_numbers(rows)] or names[:1]
    if len(tables) > 1:
        remedy = "choose one with ", Option("name")
        reading.fail(f"it has tables in the sheets {listing(tables)}", remedy)
    rows = [row for row in sheets[tables[0]] if not reading.skips(row.line)] if tables else []
    reading.gaps = [row for row in rows if not row.n_filled]
    return [row for row in rows if row.n_filled]


def _check_sizes(archive: zipfile.ZipFile, reading: Reading) -> None:
    """Raise if a workbook is too large. One far cell makes a sheet's whole rectangle count."""
    size = sum(member.file_size for member in archive.infolist())
    reading.require_memory(5 * size, f"{size_in_words(size)} once unpacked")
    for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
        # Cells with only a style close at once, and do not count.
        cells = re.findall(rb'<c [^>]*?r="([A-Z]+)(\d+)"[^>]*(?<!/)>', archive.read(name))
        columns = {_column_number(letters) for letters in {c for c, _ in cells}} or {0}
        lines = {int(line) for _, line in cells} or {0}
        height, width = max(lines) - min(lines) + 1, max(columns) - min(columns) + 1
        if height * width > _MAX_CELLS:
            reading.fail(
                f"a sheet spans {height:,} rows by {width:,} columns, and the limit is "
                f"{_MAX_CELLS:,} cells",
                "look for a stray cell, or save it as CSV",
            )


def _column_number(letters: bytes) -> int:
    """Return the number of a column from its letters: A is 1, and AA is 27."""
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _rows(book: Any, name: str) -> list[Row]:
    """Return every row of a sheet, numbered as a spreadsheet shows it."""
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    except TypeError:  # older releases lack the option, and newer ones warn without it
        sheet = book.get_sheet_by_name(name)
    first = (sheet.start or (0, 0))[0] + 1
    return [Row(k, list(map(cell_text, row))) for k, row in enumerate(sheet.to_python(), first)]


def _holds_numbers(rows: list[Row]) -> bool:
    """Return whether at least two of the first hundred filled rows hold a number."""
    return (
        sum(any(map(parse_number, row.cells)) for row in [r for r in rows if r.n_filled][:100]) > 1
    )
