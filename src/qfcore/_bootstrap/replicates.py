"""Replicates as they are held, and the ends of intervals that follow from them."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qfcore._base.machine.threads import on_threads
from qfcore._base.options import as_level, check_choice
from qfcore._base.results.result import Result, read_only, shared_fields
from qfcore._base.types import Floats
from qfcore._bootstrap.classical import basic, bca, normal, percentile
from qfcore._bootstrap.differences import lower_ends
from qfcore._bootstrap.draws import Draws, Quantity
from qfcore._bootstrap.interval import Interval
from qfcore._bootstrap.jackknife import influence_values, leave_one_out
from qfcore._bootstrap.joint import level_of_each, level_of_each_pair
from qfcore._bootstrap.mirrored import both_ways, mirrored_ends
from qfcore._bootstrap.notes import doubts_of
from qfcore._bootstrap.quantiles import is_extreme
from qfcore._bootstrap.resamples import Resamples
from qfcore._bootstrap.small_sample import SmallSampleCorrection
from qfcore._bootstrap.unchanged import resampled_rows
from qfcore._partition.results import Partition
from qfcore._partition.scoring import Signs

_METHODS: dict[str, Callable[[Draws, float], Floats]] = {
    "percentile": percentile,
    "basic": basic,
    "normal": normal,
}
QUANTITIES: tuple[Quantity, ...] = ("contributions", "shares", "statistic")


@shared_fields
class Replicated(Result):
    """The numbers of a `Bootstrap`."""

    result: Partition
    n_omitted: int
    _contributions: Floats  # rows x variables x replicates
    _terms: Floats | None = None  # before they are summed over forms or sets
    _stretch: SmallSampleCorrection | None = None
    _signs: Signs
    _resamples: Resamples
    _workers: int | None = None

    @property
    def _has_many_rows(self) -> bool:
        return bool(np.ndim(self.result.statistic))

    @property
    def n_resamples(self) -> int:
        return int(self._contributions.shape[-1])

    @property
    def _failed(self) -> NDArray[np.bool_]:
        complete_row = np.isnan(self.result.statistic).argmin()
        return np.asarray(np.isnan(self._contributions[complete_row, 0]))

    @cached_property
    def n_failed(self) -> int:
        return int(np.count_nonzero(self._failed))

    def _compared(self, level: float, simultaneous: bool) -> tuple[Floats, dict[str, Any]]:
        """The lower ends of the differences, and the fields of their `Bounds`."""
        if self._has_many_rows:
            raise ValueError("this compares the variables of one row; bootstrap result.row(i)")
        level, present = as_level(level), np.flatnonzero(~np.isnan(self.result.contributions))
        each = level_of_each_pair(level, len(present)) if simultaneous else level
        terms = self._contributions if self._terms is None else self._terms
        stretch = self._stretch and self._stretch.at(each)
        families = both_ways(self.result, terms, self._signs, stretch)
        n = families[0].shape[1]
        doubts = doubts_of(level, n, n > 0 and is_extreme((1 - each) / 2, n), 0, each)
        with on_threads(self._workers):
            return lower_ends(families, present, each), self._bounds_fields(level, doubts)

    def _bounds_fields(self, level: float, doubts: tuple[str, ...]) -> dict[str, Any]:
        return {
            "level": level,
            "result": self.result,
            "n_omitted": self.n_omitted,
            "_seed": self._resamples.seed,
            "_doubts": doubts,
        }

    def _intervals(
        self, level: float = 0.95, method: str = "mirrored", simultaneous: bool = False
    ) -> tuple[Interval, Interval, Interval]:
        """Of the contributions, the shares and the statistic."""
        find = partial(self._interval, level, method, simultaneous=simultaneous)
        shared: dict[str, Floats] | None = None if self._has_many_rows else {}
        total = find("statistic", shared=shared)
        return find("contributions"), find("shares", shared=shared), total

    def _interval(
        self,
        level: float,
        method: str,
        of: Quantity,
        simultaneous: bool = False,
        shared: dict[str, Floats] | None = None,
    ) -> Interval:
        with on_threads(self._workers):
            return self._find_interval(level, method, of, simultaneous, shared)

    def _find_interval(
        self,
        level: float,
        method: str,
        of: Quantity,
        simultaneous: bool,
        shared: dict[str, Floats] | None,
    ) -> Interval:
        stated = level = as_level(level)
        check_choice(method, "method", ("mirrored", *_METHODS, "bca"))
        check_choice(of, "of", QUANTITIES)

        result, fewest, extreme = self.result, self.n_resamples - self.n_failed, False
        ends = np.full((2, *self._contributions.shape[: 1 if of == "statistic" else 2]), np.nan)
        fallback = np.zeros(ends.shape[1:], bool)
        stretch_at = cache(lambda level: self._stretch and self._stretch.at(level))
        for i in np.flatnonzero(~np.isnan(result.statistic)).tolist():
            row = result.row(i) if self._has_many_rows else result
            if simultaneous:
                level = level_of_each(stated, int(np.isfinite(getattr(row, of)).sum()))
            draws = Draws(row, self._contributions[i], self._signs[i], of, shared)
            fewest = min(fewest, draws.n)
            if draws.n == 0:
                continue
            if method == "bca":
                influence = influence_values(row, self._left_out[:, i], of, self._resamples.scheme)
                found, undefined, tail = bca(draws, level, influence.reshape(len(influence), -1))
                fallback[i] = undefined.reshape(fallback.shape[1:])
            elif method == "mirrored":
                own = slice(None) if result._spec.is_sum else slice(i, i + 1)
                terms = self._contributions if self._terms is None else self._terms
                stretch = stretch_at(level)
                found = mirrored_ends(draws, terms[own], self._signs[own], level, stretch)
                found = np.minimum(found, 1) if result._is_fraction else found
                tail = (1 - level) / 2
            else:
                found, tail = _METHODS[method](draws, level), (1 - level) / 2
            ends[:, i] = found.reshape(ends[:, i].shape)
            extreme |= method != "normal" and is_extreme(tail, draws.n)
        if of != "statistic":
            absent = np.isnan(np.atleast_2d(result.contributions))
            ends[:, absent], fallback[absent] = np.nan, False

        low, high = read_only(ends if self._has_many_rows else ends[:, 0])
        doubts = doubts_of(stated, fewest, extreme, int(fallback.sum()), level)
        return Interval(
            low=low if low.ndim else float(low),
            high=high if high.ndim else float(high),
            fallback=read_only(fallback)[slice(None) if self._has_many_rows else 0],
            method=method,
            of=of,
            simultaneous=simultaneous,
            **self._bounds_fields(stated, doubts),
        )

    @cached_property
    def _left_out(self) -> Floats:
        tables = resampled_rows(self.result, self._resamples.checksum)
        with on_threads(self._workers):
            return leave_one_out(self.result, tables, self._resamples)
