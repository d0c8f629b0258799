"""Takes text, or the rows of a sheet, through the steps of reading.

The first and last lines of text are split in Python, and those between by the compiled parser.
"""

import io
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from qfcore._base.machine.limits import core_count
from qfcore._base.messages import Option, counted
from qfcore._ext.fields import split
from qfcore._io.read.assemble import TableBuilder, check_widths
from qfcore._io.read.cells import parse_number
from qfcore._io.read.delimited import detect_separator, split_rows
from qfcore._io.read.encodings import as_utf8, with_line_feeds
from qfcore._io.read.layout import Layout, find_layout, without_footer
from qfcore._io.read.reading import Reading, Row
from qfcore._io.read.sources import BYTES_AS_ROWS, CHUNK_CELLS, Source
from qfcore._io.read.triangles import fill_triangle, starts_as_triangle

_MIN_HEAD_ROWS, _HEAD_ROWS, _HEAD_CELLS = 60, 250, 50_000
_TAIL_LINES, _TAIL_BYTES = 50, 2**14  # for totals and footnotes; short lines count less
_BLANK = b"\r\n\t ,;|"  # what empty lines below the tail are made of


def _n_quotes(text: bytes, start: int, stop: int) -> int:
    codes = np.frombuffer(text, np.uint8)[start:stop]
    return int(np.count_nonzero(codes == ord('"'))) if b'"' in text else 0


class _TextBlocks:
    """Blocks of UTF-8, of which the last lines, the tail, are held back to look for a footer."""

    def __init__(self, blocks: Iterable[bytes], reading: Reading) -> None:
        self._blocks = self._without_tail(blocks, reading)
        self._block = io.BytesIO()
        self.n_lines = 0  # that have been taken
        self.is_at_tail, self._tail = False, b""

    def _without_tail(self, blocks: Iterable[bytes], reading: Reading) -> Iterator[bytes]:
        """Yield the blocks, cut at line ends so that the latest lines always stay in `_tail`."""
        for block in blocks:
            text = self._tail + block
            cut = len(text if text[-3:].strip(_BLANK) else text.rstrip(_BLANK))
            if len(text) - cut > 10**8:
                reading.fail("it has over 100 MB of empty lines in one stretch")
            end, min_lines = cut, _TAIL_LINES + 3 * (reading.footer or 0)
            for k in range(5 * min_lines):
                if cut == 0 or (k >= min_lines and end - cut > _TAIL_BYTES):
                    break
                cut = text.rfind(b"\n", 0, cut - 1) + 1
            # A quoted field may hold line ends, so a cut goes where the quotes are paired.
            at, n_quotes = cut, _n_quotes(text, 0, cut)
            while n_quotes % 2 and cut - at < 2**16:
                stop, at = at, text.rfind(b"\n", 0, at - 1) + 1
                n_quotes -= _n_quotes(text, at, stop)
            cut = cut if n_quotes % 2 else at
            self._tail = text[cut:]
            yield text[:cut]

    def lines(self, block: bytes | None = None) -> Iterator[str]:
        """Yield and count the lines of one block, or by default all that are left."""
        for raw in [block] if block is not None else chain(self._blocks, self._tail_block()):
            self._block = io.BytesIO(with_line_feeds(raw))
            for line in self._block:
                self.n_lines += 1
                yield line.decode()

    def _tail_block(self) -> Iterator[bytes]:
        """Yield the tail, which is known only once the blocks have run out."""
        self.is_at_tail = True
        yield self._tail

    def parse_blocks(self, sep: str, modes: Callable[[], bytes]) -> Iterator[tuple[bytes, Any]]:
        """Yield each remaining block but the tail, with what `split` returns: None if irregular.

        Threads run that compiled parser a few blocks ahead. `modes` gives each `Column.mode`.
        """
        parse = split if sep.isascii() and not (sep.isalnum() or sep in "+-") else lambda *_: None
        waiting: deque[tuple[bytes, Any]] = deque()
        with ThreadPoolExecutor(n_threads := min(core_count(), 8), "qfcore") as pool:
            for block in chain([self._block.read()], self._blocks):
                waiting.append((block, pool.submit(parse, block, ord(sep), modes())))
                if len(waiting) > 2 * n_threads:
                    yield waiting[0][0], waiting.popleft()[1].result()
            yield from ((block, task.result()) for block, task in waiting)


def text_tables(source: Source, reading: Reading) -> Iterator[pd.DataFrame]:
    """Yield the table in delimited text, or its chunks.

    The first rows, the head, settle the layout and the kind of each column. The rest follows that.
    """
    if reading.name is not None:
        reading.fail("it is text, which holds one table", ("leave out ", Option("name")))
    text = _TextBlocks(as_utf8(source.blocks(), reading), reading)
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
    """Return the layout and the data among the first rows, or None if the whole file is needed.

    That is so for a triangle of a matrix, and to tell whether a nameless column is empty.
    """
    if starts_as_triangle(head, reading):
        return None
    layout, body = _layout_and_body(head, reading, complete=False)
    names = enumerate(layout.names or [""] * layout.width)
    return (layout, body) if all(n or any(row.cell(j) for row in body) for j, n in names) else None


def table_of_rows(rows: list[Row], reading: Reading) -> pd.DataFrame:
    """Return the table in all of a file's rows, transposed if asked, or with a triangle filled."""
    if reading.transpose and rows:
        rows = _transpose(rows, reading)
    elif (square := fill_triangle(rows, reading)) is not None:
        rows, reading.header, reading.footer = square, None if square[0].line == 0 else 0, 0
    layout, body = _layout_and_body(rows, reading, complete=True)
    return TableBuilder(layout, body, reading, complete=True).table(is_last=True)


def _layout_and_body(rows: list[Row], reading: Reading, complete: bool) -> tuple[Layout, list[Row]]:
    """Return the layout and the rows of data, less any footer if `rows` are the `complete` file."""
    layout = find_layout(rows, reading)
    if not (body := rows[layout.start :]):
        reading.fail("it has a header, but no rows of data")
    body = without_footer(body, [], layout.width, reading) if complete else body
    if layout.names is None:
        extents = (min(row.extent, len(body[0].cells)) for row in body)
        layout = layout._replace(width=max(chain([layout.width], extents)))
    return layout, body


def _transpose(rows: list[Row], reading: Reading) -> list[Row]:
    """Return the file's columns as rows, without titles and footnotes, which have one cell.

    It resets `reading` to match: a row is now called a field, and empty columns are its `gaps`.
    """
    full = [k for k, row in enumerate(rows) if row.extent > 1] or [0]
    if remarks := rows[: full[0]] + rows[full[-1] + 1 :]:
        reading.note(f"skipped {counted(len(remarks), 'line')}, from {remarks[0].excerpt()}")
    rows = rows[full[0] : full[-1] + 1]
    width = max(row.extent for row in rows[-3:])
    width = max(width, min(max(row.extent for row in rows), len(rows[-1].cells)))
    if len(rows[0].cells) == width - 1 and len({not parse_number(c) for c in rows[0].cells}) == 1:
        rows[0] = Row(rows[0].line, ["", *rows[0].cells])  # R's write.table leaves the corner out
    check_widths(rows, width, reading)
    reading.row_noun, reading.sep, reading.gaps = "field", None, []
    columns = [Row(j + 1, [row.cells[j] for row in rows]) for j in range(width)]
    reading.gaps += [row for row in columns if not row.n_filled]
    return [row for row in columns if row.n_filled]
