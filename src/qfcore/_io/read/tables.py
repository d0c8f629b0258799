"""Takes text, or the rows of a sheet, through the steps of reading."""

from collections.abc import Iterator
from itertools import chain, islice

import pandas as pd

from qfcore._base.messages import Option, counted
from qfcore._io.read.assemble import TableBuilder, check_widths
from qfcore._io.read.cells import to_number
from qfcore._io.read.delimited import SPACE, detect_separator, split_rows
from qfcore._io.read.encodings import as_utf8
from qfcore._io.read.footers import without_footer
from qfcore._io.read.layout import Layout, find_layout
from qfcore._io.read.long_text import TextBlocks
from qfcore._io.read.reading import Reading, Row
from qfcore._io.read.sources import BYTES_AS_ROWS, CHUNK_CELLS, Source
from qfcore._io.read.triangles import fill_triangle, starts_as_triangle

_MIN_HEAD_ROWS, _HEAD_ROWS, _HEAD_CELLS = 60, 250, 50_000


def text_tables(source: Source, reading: Reading) -> Iterator[pd.DataFrame]:
    """Yield the table in delimited text, or its chunks.

    The first rows, the head, settle the layout and the kind of each column. The rest follows that.
    """
    if reading.name is not None:
        reading.fail("it is text, which holds one table", ("leave out ", Option("name")))
    text = TextBlocks(as_utf8(source.blocks(), reading), reading)
    lines, sep = detect_separator(text.lines(), reading)
    n_sniffed, head, n_cells = text.n_lines, [], 0
    for row in (rows := split_rows(lines, reading)):
        head.append(row)
        n_cells += len(row.cells)
        is_enough = len(head) >= (_MIN_HEAD_ROWS if n_cells > _HEAD_CELLS else _HEAD_ROWS)
        if is_enough and row.line >= n_sniffed:
            break
    if text.is_at_tail or reading.transpose or not (start := _layout_from_head(head, reading)):
        while more := list(islice(rows, len(head))):
            source.require_room(BYTES_AS_ROWS, BYTES_AS_ROWS * source.n_read)
            head += more
        yield table_of_rows(head, reading)
        return
    layout, head = start
    builder, checked = TableBuilder(layout, head, reading, complete=False), 0
    for block, fields in text.parse_blocks(sep, builder.modes):
        if reading.in_chunks and builder.n_cells > CHUNK_CELLS:
            yield builder.table(is_last=False)
        elif not reading.in_chunks and builder.n_cells > checked + CHUNK_CELLS:
            checked = builder.n_cells  # each is held in a part, and then in its column
            source.require_room(20 * checked / source.n_read, 8 * checked)
        if fields is None:
            builder.add_rows(list(split_rows(text.lines(block), reading, text.n_lines + 1)))
        else:
            builder.add_fields(text.n_lines, *fields[1:])
            text.n_lines += fields[0]
    tail = list(split_rows(text.lines(), reading, text.n_lines + 1))
    builder.add_rows(without_footer(tail, head, layout.width, reading), are_last=True)
    yield builder.table(is_last=True)


def _layout_from_head(head: list[Row], reading: Reading) -> tuple[Layout, list[Row]] | None:
    """Return the layout and the rows of data in the head, or None if it takes the whole file.

    That is so for a triangle, and to tell whether a nameless column is empty.
    """
    if starts_as_triangle(head, reading):
        return None
    layout, body = _layout_and_body(head, reading, complete=False)
    names = enumerate(layout.names or [""] * layout.width)
    return (layout, body) if all(n or any(row.cell(j) for row in body) for j, n in names) else None


def table_of_rows(rows: list[Row], reading: Reading) -> pd.DataFrame:
    """Return the table in all of a file's rows, which may be transposed or a triangle."""
    if reading.transpose and rows:
        rows = _transpose(rows, reading)
    elif (square := fill_triangle(rows, reading)) is not None:
        rows, reading.header, reading.footer = square, None if square[0].line == 0 else 0, 0
    return TableBuilder(*_layout_and_body(rows, reading, complete=True), reading, True).table(
        is_last=True
    )


def _layout_and_body(rows: list[Row], reading: Reading, complete: bool) -> tuple[Layout, list[Row]]:
    """Return the layout, and the rows of data below it. If `complete`, they lose their footer."""
    layout = find_layout(rows, reading, reading.sep == SPACE)
    if not (body := rows[layout.start :]):
        reading.fail("it has a header, but no rows of data")
    body = without_footer(body, [], layout.width, reading) if complete else body
    if layout.names is None:
        extents = (min(row.extent, len(body[0].cells)) for row in body)
        layout = layout._replace(width=max(chain([layout.width], extents)))
    return layout, body


def _transpose(rows: list[Row], reading: Reading) -> list[Row]:
    """Return the columns as rows, without titles and footnotes, which have one cell."""
    full = [k for k, row in enumerate(rows) if row.extent > 1] or [0]
    if remarks := rows[: full[0]] + rows[full[-1] + 1 :]:
        reading.note(f"skipped {counted(len(remarks), 'line')}, from {remarks[0].excerpt()}")
    rows = rows[full[0] : full[-1] + 1]
    width = max(row.extent for row in rows[-3:])
    width = max(width, min(max(row.extent for row in rows), len(rows[-1].cells)))
    if len(rows[0].cells) == width - 1 and len({not to_number(c) for c in rows[0].cells}) == 1:
        rows[0] = Row(rows[0].line, ["", *rows[0].cells])  # R's write.table leaves the corner out
    check_widths(rows, width, reading)
    reading.row_noun, reading.sep, reading.gaps = "field", None, []
    columns = [Row(j + 1, [row.cells[j] for row in rows]) for j in range(width)]
    reading.gaps += [row for row in columns if not row.n_filled]
    return [row for row in columns if row.n_filled]
