"""Builds a data frame from rows of cells, or from the fields of the compiled parser."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qfcore._base.machine.threads import run_blocks
from qfcore._base.messages import Option, Words, counted
from qfcore._io.read.cells import decimal_marks
from qfcore._io.read.columns import Column, Part, text_part
from qfcore._io.read.layout import Layout, ends_in_its_sum, refuse_short_header, refuse_total
from qfcore._io.read.plan import ID_NAME, counts_up, is_row_number, plan_columns
from qfcore._io.read.reading import Reading, Row


def check_widths(rows: list[Row], width: int, reading: Reading, n_first_fields: int = 0) -> None:
    """Raise at a row with too few or too many fields, which would fall under the wrong names.

    `n_first_fields` is the number of fields in the first row, if the table has no header.
    """
    for row in rows:
        if row.extent > width or len(row.cells) < width:
            n_fields = row.extent if row.extent > width else len(row.cells)
            if width < n_fields <= n_first_fields:
                remedy: Words = "add a header, as the last column starts empty"
            elif reading.sep == "\t" and len(" ".join(row.cells).split()) == width:
                remedy = "pass ", Option("sep", " "), " if tabs only align"
            else:
                sep, header, skip, footer = map(Option, ("sep", "header", "skip", "footer"))
                remedy = "check ", sep, ", ", header, ", ", skip, " and ", footer
            problem = f"has {counted(n_fields, 'field')}, but the table has {width}"
            reading.fail(f"{reading.place(row.line)} {problem}", ("correct it, or ", remedy))


class TableBuilder:
    """Collects cells by column, and gives them out as one table or as several chunks.

    `head` has the first rows of data, or all if `complete`. A gap is a row of empty cells.
    """

    def __init__(self, layout: Layout, head: list[Row], reading: Reading, complete: bool) -> None:
        check_widths(head, layout.width, reading)
        self._plan = plan = plan_columns(layout, head, reading, complete)
        self._width, self._short_header, self._reading = layout.width, layout.short_header, reading
        self._n_first_fields = 0 if layout.names else len(head[0].cells)
        self._marks = marks = decimal_marks(cell for row in head[:2000] for cell in row.cells)
        self._columns = {j: Column(plan.label_name, "index", marks, reading) for j in plan.labels}
        self._replan = partial(plan_columns, layout, head, replace(reading, row_names=False))
        for j, name in plan.names.items():
            self._columns[j] = Column(name, "text" if j in plan.text else "any", marks, reading)
        self._sums: Counter[str] = Counter()  # of each column in earlier chunks, to find a total
        self._n_taken = self.n_cells = 0
        reading.gaps = [row for row in reading.gaps if row.line > head[0].line]
        self.add_rows(head, complete)

    def modes(self) -> bytes:
        """Return the `Column.mode` of each column of the file, with "-" for those not wanted."""
        modes = (self._columns[j].mode if j in self._columns else "-" for j in range(self._width))
        return "".join(modes).encode()

    def add_rows(self, rows: list[Row], are_last: bool = False) -> None:
        """Add rows split in Python, and any gaps that are kept; none after them if `are_last`."""
        reading, end = self._reading, rows[-1].line if rows else 0
        check_widths(rows, self._width, reading, self._n_first_fields)
        gaps = [row for row in reading.gaps if len(row.cells) >= min(self._width, 2)]
        gaps, reading.gaps = [row for row in gaps if row.line < end or not are_last], []
        rows = sorted(rows + gaps) if gaps and self._keeps_gaps() else rows
        lines = np.array([row.line for row in rows])
        if rows:
            self._add({j: text_part([row.cell(j) for row in rows], lines) for j in self._columns})

    def add_fields(self, offset: int, lines: Any, values: Any, codes: Any, texts: Any) -> None:
        """Add the compiled parser's block: `lines` after `offset`, and each column's `Part`."""
        kept, wanted = lines > 0, self._columns  # an empty row has a negative line
        if not kept.all() and self._keeps_gaps():
            kept[:] = True
        lines = offset + np.abs(lines.astype(np.int64))
        parts = {j: Part(lines, values[j], codes[j], texts[j]) for j in wanted}
        # A view would keep the columns that are not wanted in memory.
        is_cut = len(wanted) < self._width or not kept.all()
        if kept.any():
            self._add({j: part.select(kept) for j, part in parts.items()} if is_cut else parts)

    def _keeps_gaps(self) -> bool:
        """Return whether empty rows stay in the table, with a note if they do not."""
        if not self._reading.keeps_gaps:
            self._reading.note("rows within the table that have only empty cells were skipped")
        return self._reading.keeps_gaps

    def _add(self, parts: dict[int, Part]) -> None:
        """Give each column its cells, after seeking the file's decimal mark if still unknown."""
        if not self._marks:
            self._marks.update(decimal_marks(t for part in parts.values() for t in part.texts[:50]))
            for column in self._columns.values() if self._marks else ():
                column.numbers.note_late_comma(self._marks)
        for j, part in parts.items():
            self.n_cells += len(part.lines)
            self._columns[j].add(part)

    def _settle_row_numbers(self) -> None:
        """Confirm that the first column numbers the rows, or else make it a variable again.

        The plan guessed from the first rows, which may count up in a column that later does not.
        """
        name, (j,), reading = self._plan.label_name, self._plan.labels, self._reading
        remedy = "set ", Option("row_names", False)
        if self._columns[j].stays_index(partial(is_row_number, name)):
            reading.note(
                f"column {name or 1!r} looks like a row number, so it labels the rows",
                ("to keep it as a variable, ", remedy),
            )
        elif reading.columns and not name:  # the others were chosen under the wrong names
            reading.fail("its first column counts the rows only at the start", remedy)
        else:
            self._plan = self._replan(complete=False)
            self._columns = {k: self._columns[k] for k in self._plan.names}

    def table(self, is_last: bool) -> pd.DataFrame:
        """Return the rows added since the last call. `is_last` says that no more will come."""
        is_first = self._n_taken == 0
        if self._plan.is_guess and is_first:
            self._settle_row_numbers()
        plan, reading, taken, order = self._plan, self._reading, {}, list(self._columns)

        def take(start: int, stop: int) -> None:
            taken.update({j: self._columns[j].take(is_last) for j in order[start:stop]})

        # Long columns are finished in threads, one each.
        run_blocks(take, len(order), 1 if self.n_cells > 10**5 * len(order) else len(order))
        data = {name: taken[j] for j, name in plan.names.items()}
        index = [taken[j] for j in plan.labels]
        may_hold_ids = is_first and reading.columns is None and reading.row_names is None
        for k, (name, values) in enumerate(data.items()):
            if may_hold_ids and _looks_like_row_number(name, values, k):
                reading.note(f"column {name!r} looks like a row number, but was read as a variable")
        self._check_total(data, is_last)

        table = pd.DataFrame(data, copy=False)
        table.index, self._n_taken = table.index + self._n_taken, self._n_taken + len(table)
        table.attrs |= {"row_names": plan.label_name} if plan.label_name else {}
        if len(index) > 1:
            table.index = pd.MultiIndex.from_arrays(index)
        elif index and is_first and counts_up(index[0]):
            table.attrs["first_row"] = int(index[0][0])
        elif index:
            table.index = pd.Index(index[0])
            if self._short_header and not table.index.is_unique:
                refuse_short_header(self._short_header, reading)
        self.n_cells = 0
        return table

    def _check_total(self, data: dict[str, Any], is_last: bool) -> None:
        """Sum the numeric columns over the chunks, and raise if the last row is those sums."""
        numbers = {name: values for name, values in data.items() if values.dtype.kind in "if"}
        are_totals = (ends_in_its_sum(v, self._sums[name]) for name, v in numbers.items())
        if not is_last:
            with np.errstate(all="ignore"):
                self._sums.update({name: np.nansum(values) for name, values in numbers.items()})
        elif self._reading.footer is None and numbers and all(are_totals):
            refuse_total("the last row equals the sum of the others", 1, self._reading)


def _looks_like_row_number(name: str, values: Any, position: int) -> bool:
    """Return whether integers count the rows, are named as IDs, or rise in the first column."""
    if values.dtype.kind != "i" or len(values) < 5:
        return False
    rising = position == 0 and (np.diff(values[:2000]) > 0).all()
    return bool(rising or ID_NAME.fullmatch(name.lower())) or counts_up(values)
