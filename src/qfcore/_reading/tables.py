"""Tells what kind of file this is, and takes it through the steps of reading."""

from collections.abc import Sequence
from itertools import islice

import pandas as pd

from qfcore._reading import assemble, triangles
from qfcore._reading.bulk import LongText
from qfcore._reading.delimited import SPACE, empty_lines, rows_of, separator_of
from qfcore._reading.encodings import as_utf8
from qfcore._reading.layout import find_layout
from qfcore._reading.limits import unpacked
from qfcore._reading.notes import Reading, Row
from qfcore._reading.workbooks import is_workbook, sheet_rows

R_WORKSPACES = tuple(b"RD%s%d\n" % (kind, v) for kind in (b"X", b"A", b"B") for v in (2, 3))
_R_OBJECTS = (b"X\n\0\0\0", b"B\n\2\0", b"B\n\3\0")
_HEAD_ROWS = 250


def table_in(raw: bytes, reading: Reading) -> pd.DataFrame:
    raw = unpacked(raw, reading)
    if is_r_file(raw):
        from qfcore._reading.r_files import r_table  # rdata takes long to import

        return r_table(raw, raw.startswith(R_WORKSPACES), reading)
    if is_workbook(raw):
        cells = sheet_rows(raw, reading)
        every = range(1, cells[-1].line) if cells and reading.keeps_gaps else ()
        return _from_rows(cells, reading, gaps=every)
    if reading.name is not None:
        reading.fail("it is text, which holds one table; leave out name=")

    raw, sep = separator_of(as_utf8(raw, reading), reading)
    reading.semicolons = sep == ";"
    rows = rows_of(raw, sep, reading)
    head = list(islice(rows, 2 * _HEAD_ROWS))
    gaps = empty_lines(raw, sep, head, reading) if reading.keeps_gaps else []
    if len(head) == 2 * _HEAD_ROWS and not (gaps or triangles.starts_as_triangle(head, reading)):
        notes = list(reading.notes)
        if (table := _from_long_text(raw, sep, head[:_HEAD_ROWS], reading)) is not None:
            return table
        reading.notes = notes
    return _from_rows([*head, *rows], reading, sep == SPACE, gaps)


def is_r_file(raw: bytes) -> bool:
    return raw.startswith((*R_WORKSPACES, *_R_OBJECTS)) or _is_r_text(raw)


def _is_r_text(raw: bytes) -> bool:
    """R's text format starts with A, its own version, and that of R as six digits."""
    words = raw[:40].split()[:3]
    return words[:2] in ([b"A", b"2"], [b"A", b"3"]) and len(b"".join(words[2:])) == 6


def _from_rows(
    rows: list[Row], reading: Reading, spaced: bool = False, gaps: Sequence[int] = ()
) -> pd.DataFrame:
    """The lines `gaps` become rows of missing values, if they are empty and among the data."""
    square = triangles.completed(rows, reading)
    if square is not None:
        rows, reading.header, reading.footer = square, None if square[0].line == 0 else 0, 0
    layout = find_layout(rows, reading, spaced)
    if layout.start == len(rows):
        reading.fail("it has a header, but no rows of data")
    body = assemble.without_footer(rows[layout.start :], layout.width, reading)
    if layout.names is None:
        layout = layout._replace(
            width=max(layout.width, *(min(r.extent, len(body[0].cells)) for r in body))
        )
    assemble.check_widths(body, layout.width, reading)
    plan = assemble.plan_columns(layout, body, reading, complete=True)
    if inner := [line for line in gaps if body[0].line < line < body[-1].line]:
        by_line = {line: Row(line, []) for line in inner} | {row.line: row for row in body}
        body = sorted(by_line.values())
    columns = assemble.typed_columns(body, plan, reading)
    return assemble.table_of(columns, plan, reading)


def _from_long_text(raw: bytes, sep: str, head: list[Row], reading: Reading) -> pd.DataFrame | None:
    layout = find_layout(head, reading, sep == SPACE)
    body = head[layout.start :]
    names = layout.names or [""] * layout.width
    blank = any(not name and not any(row.cell(j) for row in body) for j, name in enumerate(names))
    # A square table may be a matrix with labels, which shows only in the whole.
    if len(body) < 100 or blank or _is_square(raw, layout.width):
        return None
    assemble.check_widths(body, layout.width, reading)
    plan = assemble.plan_columns(layout, body, reading, complete=False)
    text = LongText(raw, sep, body, layout.width, plan, reading)
    columns = text.columns() if text.is_plain() else None
    if columns is None:
        return None
    return assemble.table_of(columns, plan, reading)


def _is_square(raw: bytes, width: int) -> bool:
    return width > 2 * _HEAD_ROWS - 50 and abs(raw.count(b"\n") - width) < 50
