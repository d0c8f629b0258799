"""From rows in time order to the vectors that are measured: smoothed, then joined to their lags."""

from typing import NamedTuple, cast

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Mask, Names, Positions
from qfcore._ext.rows import smooth
from qfcore._monitoring.precision import Precision, precision_of
from qfcore._partition.transformation import transformation_of
from qfcore._samples.moments.moments import Moments
from qfcore._samples.tables.table import Table


@saved_as("past")
class StreamState(NamedTuple):
    """All that later rows need of the earlier ones."""

    average: Floats  # the moving average so far
    rows: Floats  # the last few, oldest first; NaN before the start


class Window(NamedTuple):
    """How a monitor turns each row, with those before it, into the vector that it measures."""

    reference: Moments
    lags: int
    smoothing: float | None
    by_cells: bool  # whether an incomplete row is scored on the cells that it has

    @property
    def has_memory(self) -> bool:
        return bool(self.lags or self.smoothing)

    def advance(self, rows: Table, state: StreamState | None = None) -> tuple[Floats, StreamState]:
        """Return a vector for each row, all NaN if it gets no score, and the state after the last.

        Without a `state`, the rows start a new series.
        """
        n, p = rows.values.shape
        if n * p > 2**20:
            require_memory(8 * n * p * (self.lags + 4), f"the history of {n:,} rows")
        rows.check_finite(allow_nan=True)
        state = state or StreamState(self.reference.mean, np.full((self.lags, p), np.nan))
        values, average = np.array(rows.values, float, order="C"), state.average.copy()
        missing = np.isnan(values)
        unscored = missing.all(axis=1) if self.by_cells else missing.any(axis=1)
        values[unscored] = np.nan
        if self.smoothing and n:
            self._smooth(values, missing.any(axis=1) & ~unscored, average)
            if not np.isfinite(average).all():
                raise ValueError(f"{rows.argument} is too large for double precision")
            values[missing] = np.nan
        if not self.lags:
            return values, StreamState(average, state.rows)
        joined = np.concatenate([state.rows, values])
        vectors = np.hstack([joined[k : k + n] for k in range(self.lags, -1, -1)])
        vectors[unscored] = np.nan
        return vectors, StreamState(average, joined[n:].copy())

    def vectors_by_series(self, rows: Table, series: list[Positions]) -> Floats:
        """Return a vector for each row, where the rows of each series start anew."""
        rows.check_finite(allow_nan=True)
        vectors = np.empty((len(rows.values), rows.p * (self.lags + 1)))
        for positions in series:
            vectors[positions] = self.advance(Table(rows.argument, rows.values[positions]))[0]
        return vectors

    def _smooth(self, values: Floats, incomplete: Mask, average: Floats) -> None:
        """Replace each row by the moving average, and update `average`, both in place.

        A missing cell steps from its average as the others' steps predict. Standing still, it
        would drift from its close partners. Drawn towards its expected value, it would vary less
        than in complete rows, so that no one limit held for both.
        """
        start, weight = 0, self.smoothing or 1
        for i in np.flatnonzero(incomplete).tolist():
            smooth(values[start:i], weight, average)
            start, row, missing = i, values[i], np.isnan(values[i])
            with np.errstate(over="ignore", invalid="ignore"):
                row[missing] = average[missing] + self._precision().predict(row - average, missing)
        smooth(values[start:], weight, average)

    def _precision(self) -> Precision:
        """Return the precision of the reference, which its moments keep after the first use."""
        memo = self.reference._memo
        if "precision" not in memo:
            cov = self.reference._covariance("the covariance matrix of reference", True)
            memo["precision"] = precision_of(transformation_of(cov, None))
        return cast(Precision, memo["precision"])


def lagged_names(names: Names, lags: int) -> Names:
    return (*names, *(f"{name}[t-{k}]" for k in range(1, lags + 1) for name in names))
