"""Long text, in blocks on all cores: regular ones by pandas's parser, the others cell by cell."""

import io
from itertools import chain, islice, product
from typing import Any

import numpy as np
import pandas as pd

from qfcore._machine.threads import run_blocks
from qfcore._reading import assemble
from qfcore._reading.assemble import Plan
from qfcore._reading.cells import (
    MISSING_NUMBERS,
    as_numbers,
    decimal_marks,
    is_missing,
    number_in,
    share_of_numbers,
)
from qfcore._reading.delimited import SPACE, rows_of
from qfcore._reading.notes import Reading, Row

_SPELLINGS = sorted(
    {spell(word) for word, spell in product(MISSING_NUMBERS, (str.lower, str.upper, str.title))}
    | {"NaN"}
)
_BLOCK_BYTES = 2**22
_TAIL_LINES = 50

Block = dict[int, Any]  # numbers; or for text, the labels and each row's position among them


def _is_word(cell: str) -> bool:
    """pandas 3.1 makes values of categories such as 007 and TRUE, unless a word is among them."""
    return cell.lower() not in ("", "true", "false") and number_in(cell) is None


def _count(text: bytes | memoryview, character: str) -> int:
    """Unlike ``bytes.count``, this lets other threads run."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(character)))


class LongText:
    """The kind of each column is judged from `head`, the first rows of data."""

    def __init__(
        self, raw: bytes, sep: str, head: list[Row], width: int, plan: Plan, reading: Reading
    ) -> None:
        self.raw, self.sep, self.head, self.width = raw, sep, head, width
        self.plan, self.reading = plan, reading
        self.cells = {j: [row.cell(j) for row in head] for j in [*plan.labels, *plan.names]}
        self.marks = decimal_marks(cell for row in head for cell in row.cells)
        self.mark = reading.decimal or next(iter(self.marks), ".")
        measured = [j for j in plan.names if j not in plan.text]
        self.shares = {j: share_of_numbers(self.cells[j], reading) for j in measured}
        self.numeric = [j for j, share in self.shares.items() if share != 0]
        # A code for missing would pass for a number.
        self.has_gaps = bool(reading.missing) or any(
            is_missing(c, reading) for j in self.numeric for c in self.cells[j]
        )
        self.counters = [j for j in plan.labels if assemble.are_integers(self.cells[j])]

    def is_plain(self) -> bool:
        """Whether the head leaves no doubt of what each column is, and pandas can parse it."""
        numbers = (number_in(cell) for j in self.numeric for cell in self.cells[j][:100])
        return (
            all(
                not n or (self.mark in n.values and n.grouped != self.mark and not n.unit)
                for n in numbers
            )
            and not any(0 < share < 1 for share in self.shares.values())
            and len(self.marks) < 2
            and not (self.reading.semicolons and not self.marks and b"." in self.raw)
            and self.mark != self.sep
            and self.sep.isascii()
            and len(self.numeric) > 0
            and (self.reading.footer or 0) < _TAIL_LINES // 2
        )

    def columns(self) -> dict[int, Any] | None:
        """None if the text has to be read as a whole."""
        bounds = self._bounds()
        if (whole := self._from_disk(bounds)) is not None:
            return {j: self._joined(j, [whole[j]]) for j in self.cells}
        blocks: list[Block | None] = [None] * (len(bounds) - 1)

        n_lines = [0] * len(blocks)

        def parse(k: int, _: int) -> None:
            text = self.raw[bounds[k] : bounds[k + 1]]
            n_lines[k] = _count(text, "\n")
            blocks[k] = self._by_pandas(text)

        # The last lines are always looked at one by one, for totals and footnotes.
        run_blocks(parse, len(blocks) - 1, 1)
        for k in [k for k, block in enumerate(blocks) if block is None]:
            blocks[k] = self._by_cell(
                bounds[k], bounds[k + 1], self.head[0].line + sum(n_lines[:k])
            )
            if blocks[k] is None:
                return None
        order, columns = list(self.cells), {}

        def join(k: int, _: int) -> None:
            columns[order[k]] = self._joined(order[k], [b[order[k]] for b in blocks if b])

        run_blocks(join, len(order), 1)
        return columns

    def _from_disk(self, bounds: list[int]) -> Block | None:
        """pandas is fastest on a whole file that it opens itself, if nothing in it is odd."""
        raw, reading = self.raw, self.reading
        if reading.plain_file is None or reading.plain_file[1] is not raw or reading.footer:
            return None
        tail = rows_of(raw[bounds[-2] :], self.sep, reading)
        if assemble.may_have_footer(chain(self.head, tail), self.width, reading):
            return None
        return self._by_pandas(raw, bounds[0], reading.plain_file[0])

    def _bounds(self) -> list[int]:
        raw = self.raw
        start, tail = sum(map(len, islice(io.BytesIO(raw), self.head[0].line - 1))), len(raw)
        tail -= len(raw[-(2**20) :]) - len(raw[-(2**20) :].rstrip(b"\r\n " + self.sep.encode()))
        for _ in range(_TAIL_LINES):
            tail = raw.rfind(b"\n", 0, tail)
        size = max(2**18, min(_BLOCK_BYTES, len(raw) // 8))
        cuts = {raw.find(b"\n", at) + 1 for at in range(start + size, tail, size)}
        return sorted({start, *cuts, tail + 1, len(raw)})

    def _by_pandas(self, text: bytes, start: int = 0, path: str | None = None) -> Block | None:
        """A block; or the whole text of the file at `path`, whose data begin at `start`."""
        n_fields = len(self.head[0].cells)
        types: dict[Any, Any] = dict.fromkeys(range(n_fields), object)
        few = {j: own for j, cells in self.cells.items() if len(own := set(cells)) < 50}
        types |= {j: "category" for j, own in few.items() if any(map(_is_word, own))}
        types |= dict.fromkeys(self.numeric, "float64") | dict.fromkeys(self.counters, "int64")
        frame = None
        if path is None and not self.has_gaps:
            # Looking for missing values costs a fifth of the time, so it waits for a cause.
            frame = self._parsed(text, None, types, na_filter=False)
            if frame is None:
                self.has_gaps = True
        if frame is None:
            spellings = dict.fromkeys(self.numeric, (*_SPELLINGS, *self.reading.missing))
            frame = self._parsed(text, path, types, keep_default_na=False, na_values=spellings)
        if frame is None or frame.shape[1] != n_fields or not self._is_regular(frame, text, start):
            return None
        block: Block = {}
        for j in self.cells:
            if types[j] == "category":
                if frame[j].cat.categories.inferred_type != "string":
                    return None  # the words of the head are not in this block
                block[j] = frame[j].cat.categories.to_numpy(object), frame[j].cat.codes.to_numpy()
            else:
                values = frame[j].to_numpy()
                block[j] = (values, np.arange(len(values))) if types[j] is object else values
        return block

    def _parsed(
        self, text: bytes, path: str | None, types: dict[Any, Any], **options: Any
    ) -> pd.DataFrame | None:
        try:
            frame: pd.DataFrame = pd.read_csv(
                path or io.BytesIO(text),
                skiprows=self.head[0].line - 1 if path else 0,
                compression=None,
                sep=r"\s+" if self.sep == SPACE else self.sep,
                header=None,
                decimal=self.mark,
                dtype=types,
                skipinitialspace=self.sep != SPACE and b" " in text,
                **options,
            )
        except (ValueError, TypeError, OverflowError):
            return None
        return frame

    def _is_regular(self, frame: pd.DataFrame, text: bytes, start: int) -> bool:
        """pandas fills out short rows, keeps empty ones, and lets an open quote take in lines."""
        (n, n_fields), body = frame.shape, memoryview(text)[start:]
        if any((frame[j] != "").any() for j in range(self.width, n_fields)):
            return False
        empty = np.isnan(frame[self.numeric[0]].to_numpy())
        if empty.any() and frame[empty][self.numeric].isna().all(axis=1).any():
            return False
        last = frame[self.width - 1]
        gaps = last.isna().any() if last.dtype.kind in "if" else (last == "").any()
        if gaps and (self.sep == SPACE or _count(body, self.sep) != n * (n_fields - 1)):
            return False
        return b'"' not in text or _count(body, "\n") + (body[-1] != ord("\n")) == n

    def _by_cell(self, start: int, stop: int, first_line: int) -> Block | None:
        text, reading = self.raw[start:stop], self.reading
        if any(line.count(b'"') % 2 for line in text.split(b"\n")):
            return None  # a quoted field may run on into the next block
        rows = list(rows_of(text, self.sep, reading, first_line))
        if stop == len(self.raw):
            rows = assemble.without_footer([*self.head, *rows], self.width, reading)[
                len(self.head) :
            ]
        return self._typed(rows, reading)

    def _typed(self, rows: list[Row], reading: Reading) -> Block | None:
        assemble.check_widths(rows, self.width, reading)
        lines = [row.line for row in rows]
        block: Block = {}
        for j in self.cells:
            cells = [row.cell(j) for row in rows]
            if np.isnan(self.shares.get(j, 0)) and share_of_numbers(cells, reading) < 1:
                return None  # the head held nothing to tell whether this column is text
            if j in self.numeric:
                name, known = self.plan.names[j], self.cells[j]
                # With the head, a cell is judged among the same numbers in every block.
                values = as_numbers(
                    [*known, *cells],
                    [*(r.line for r in self.head), *lines],
                    name,
                    self.marks,
                    reading,
                )
                block[j] = values[len(known) :]
            elif j not in self.counters:
                block[j] = np.array(cells, dtype=object), np.arange(len(cells))
            elif assemble.are_integers(cells):
                block[j] = np.array(cells, dtype=object).astype(np.int64)
            else:
                return None
        return block

    def _joined(self, j: int, parts: list[Any]) -> Any:
        if j in self.numeric:
            return assemble.whole_if_written_so(
                np.concatenate(parts) if parts[1:] else parts[0], self.cells[j]
            )
        if j in self.counters:
            return np.concatenate(parts)
        offsets = np.cumsum([0, *(len(labels) for labels, _ in parts)])
        codes = np.concatenate([codes + offsets[k] for k, (_, codes) in enumerate(parts)])
        labels = np.concatenate([labels for labels, _ in parts])
        if len(set(self.cells[j])) < len(self.head) / 2:
            positions, labels = pd.factorize(labels)
            codes = positions[codes]
        return assemble.label_column(labels.tolist(), codes, j, self.plan, self.reading)
