"""Scored rows as CSV, a line for each."""

from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from qfcore._common.errors import counted
from qfcore._export.csv import quoted
from qfcore._monitor.chart import Chart, found_in, limits_of, search_of
from qfcore._monitor.runs import between, blame_of
from qfcore._monitor.selection import Search

_HEADS = "row,statistic,limit,p.value,flagged,culprits,shifts,problem"
_BLOCK = 10_000


class RowWriter:
    """Each call is flushed, so that a reader at the end of a pipe has it at once."""

    def __init__(self, names: Sequence[str], files: Sequence[BinaryIO]) -> None:
        self._files, self._n_parts = files, len(names)
        self._n_flagged = self._n_scored = self._n_unscored = 0
        self._search: Search | None = None
        self._waiting = [",".join([_HEADS, *(quoted(f"contribution.{name}") for name in names)])]

    def write(self, lines: Sequence[str] = ()) -> None:
        contents = "".join(f"{line}\n" for line in (*self._waiting, *lines))
        self._waiting = []
        for file in self._files:
            file.write(contents.encode(errors="replace"))
            file.flush()

    def rows(self, chart: Chart, labels: Sequence[Any]) -> None:
        statistic, flagged = np.atleast_1d(chart.statistic, chart.flagged)
        numbers = np.column_stack([statistic, limits_of(chart), chart.pvalue])
        parts = np.atleast_2d(chart.contributions)
        self._n_flagged += int(flagged.sum())
        self._n_scored += int(np.count_nonzero(~np.isnan(statistic)))
        for start in range(0, len(statistic), _BLOCK):
            block = slice(start, start + _BLOCK)
            alarms = self._verdicts(chart, start + np.flatnonzero(flagged[block]))
            self.write(
                [
                    self._unscored(label, "a missing value")
                    if np.isnan(statistic[i])
                    else f"{quoted(label)},{_cells(numbers[i])},{alarms.get(i, 'FALSE,,,')},"
                    + _cells(parts[i])
                    for i, label in enumerate(labels[block], start)
                ]
            )

    def _verdicts(self, chart: Chart, alarms: np.ndarray) -> dict[int, str]:
        if not len(alarms):
            return {}
        search = self._search = self._search or search_of(chart)
        found, verdicts = found_in(chart, search, alarms)[0], {}
        for i in alarms.tolist():
            blame = blame_of(between(found, i, i + 1), search.names)
            names, shifts = "", ""
            for name, shift, is_twin in zip(*blame, strict=True):
                mark = "|" if is_twin else ";"
                names, shifts = names + mark + name, f"{shifts}{mark}{shift:.6g}".replace("nan", "")
            cells = (
                f"{quoted(names[1:])},{shifts[1:]}," if names else ',,"no small set explains it"'
            )
            verdicts[i] = f"TRUE,{cells}"
        return verdicts

    def fault(self, label: object, message: str) -> None:
        self.write([self._unscored(label, message)])

    def summary(self) -> str:
        """A dead sensor must not read as all clear."""
        lacking = f"; {counted(self._n_unscored, 'other')} got no score" * (self._n_unscored > 0)
        return f"{self._n_flagged:,} of {counted(self._n_scored, 'row')} flagged{lacking}"

    def _unscored(self, label: object, message: str) -> str:
        self._n_unscored += 1
        return f"{quoted(label)},,,,,,,{quoted(message)}{',' * self._n_parts}"


def _cells(values: np.ndarray) -> str:
    return ",".join(map(repr, values.tolist())).replace("nan", "")
