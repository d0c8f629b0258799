"""A sheet of a workbook as rows of cells."""

import io
import re
import zipfile
import zlib
from typing import Any

from qfcore._common.errors import listing
from qfcore._reading.cells import number_in
from qfcore._reading.limits import MOST_SHEET_CELLS, check_size
from qfcore._reading.notes import Reading, Row

_DAMAGED_ARCHIVE = zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0"))


def sheet_rows(raw: bytes, reading: Reading) -> list[Row]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_sizes(raw, reading)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if reading.name not in (None, *book.sheet_names):
            reading.fail(f"it has no sheet {reading.name!r}, only {listing(book.sheet_names)}")
        names = book.sheet_names if reading.name is None else [reading.name]
        sheets = {name: _rows(book.get_sheet_by_name(name)) for name in names}
    except (CalamineError, *_DAMAGED_ARCHIVE) as error:
        reading.fail(f"it is damaged, locked by a password, or not a workbook ({error})")

    tables = [name for name, rows in sheets.items() if _holds_numbers(rows)] or names[:1]
    if len(tables) > 1:
        reading.fail(f"it has tables in the sheets {listing(tables)}; choose one with name=")
    return sheets[tables[0]] if tables else []


def _check_sizes(raw: bytes, reading: Reading) -> None:
    """A sheet is read as one rectangle, so a single far cell can make it enormous."""
    if not raw.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), reading)
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                # Cells with only a style close at once, and do not count.
                cells = re.findall(rb'<c [^>]*?r="([A-Z]+)(\d+)"[^>]*(?<!/)>', archive.read(name))
                columns = {_column_number(letters) for letters in {c for c, _ in cells}} or {0}
                lines = {int(line) for _, line in cells} or {0}
                height, width = max(lines) - min(lines) + 1, max(columns) - min(columns) + 1
                if height * width > MOST_SHEET_CELLS:
                    reading.fail(
                        f"a sheet spans {height:,} rows by {width:,} columns, and the limit is "
                        f"{MOST_SHEET_CELLS:,} cells; look for a stray cell, or save it as CSV"
                    )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _rows(sheet: Any) -> list[Row]:
    first = (sheet.start or (0, 0))[0] + 1
    rows = (Row(k, list(map(_text, cells))) for k, cells in enumerate(sheet.to_python(), first))
    return [row for row in rows if any(row.cells)]


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        # A stored number is never in doubt, so 1.234 must not look like a thousand.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value).removesuffix(".0"))
    return str(value).strip()


def _holds_numbers(rows: list[Row]) -> bool:
    return sum(any(map(number_in, row.cells)) for row in rows[:100]) > 1
