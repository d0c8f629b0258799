"""From rows in time order to the vectors that are measured: smoothed, then with their past."""

from typing import NamedTuple, cast

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Mask, Names, Positions
from qfcore._ext.rows import smooth
from qfcore._monitoring.precision import Precision, expected_in, precision_of
from qfcore._partition.transformation import transformation_of
from qfcore._samples.moments.moments import Moments
from qfcore._samples.tables.table import Table


@saved_as("past")
class StreamState(NamedTuple):
    """All that later rows need of the earlier ones."""

    level: Floats  # the moving average
    rows: Floats  # the last few, oldest first; NaN before the start


class Window(NamedTuple):
    reference: Moments
    lags: int
    smoothing: float | None
    by_cells: bool

    @property
    def has_memory(self) -> bool:
        return bool(self.lags or self.smoothing)

    def start(self) -> StreamState:
        return StreamState(
            self.reference.mean, np.full((self.lags, len(self.reference.mean)), np.nan)
        )

    def advanced(self, rows: Table, past: StreamState) -> tuple[Floats, StreamState]:
        """A vector for each row, and the past after the last. A row without a score is all NaN."""
        n, p = rows.values.shape
        if n * p > 2**20:
            require_memory(8 * n * p * (self.lags + 4), f"the history of {n:,} rows")
        rows.check_finite(allow_nan=True)
        values, level = np.array(rows.values, float, order="C"), past.level.copy()
        missing = np.isnan(values)
        absent = missing.all(axis=1) if self.by_cells else missing.any(axis=1)
        values[absent] = np.nan
        if self.smoothing and n:
            self._average(values, missing.any(axis=1) & ~absent, level)
            if not np.isfinite(level).all():
                raise ValueError(f"{rows.argument} is too large for double precision")
            values[missing] = np.nan
        if not self.lags:
            return values, StreamState(level, past.rows)
        joined = np.concatenate([past.rows, values])
        vectors = np.hstack([joined[k : k + n] for k in range(self.lags, -1, -1)])
        vectors[absent] = np.nan
        return vectors, StreamState(level, joined[n:].copy())

    def of_series(self, rows: Table, series: list[Positions]) -> Floats:
        """A vector for each row, where each series starts anew."""
        rows.check_finite(allow_nan=True)
        vectors = np.empty((len(rows.values), rows.p * (self.lags + 1)))
        for own in series:
            vectors[own] = self.advanced(Table(rows.argument, rows.values[own]), self.start())[0]
        return vectors

    def _average(self, values: Floats, incomplete: Mask, level: Floats) -> None:
        """In place. A missing cell steps from its average as the others' steps predict.

        Standing still, it would drift from its close partners. Drawn towards its expected value,
        it would vary less than in complete rows, so that no one limit held for both.
        """
        start, weight = 0, self.smoothing or 1
        for i in np.flatnonzero(incomplete).tolist():
            smooth(values[start:i], weight, level)
            start, row, gap = i, values[i], np.isnan(values[i])
            with np.errstate(over="ignore", invalid="ignore"):
                row[gap] = level[gap] + expected_in(gap, row - level, self._precision())
        smooth(values[start:], weight, level)

    def _precision(self) -> Precision:
        memo = self.reference._memo
        if "precision" not in memo:
            cov = self.reference._covariance("the covariance matrix of reference", True)
            memo["precision"] = precision_of(transformation_of(cov, None))
        return cast(Precision, memo["precision"])


def lagged_names(names: Names, lags: int) -> Names:
    return (*names, *(f"{name}[t-{k}]" for k in range(1, lags + 1) for name in names))
