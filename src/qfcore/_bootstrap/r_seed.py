"""The resamples that R's boot draws after set.seed."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from qfcore._base.machine.limits import require_memory
from qfcore._base.options import as_number
from qfcore._base.pickling import public
from qfcore._ext.twister import draw_columns, mark_columns

_STATE_WORDS = 624
_SMALL = 2**20  # indices, which are not worth a second pass
_MOST_PASSES = 8
_LEAST_WINDOW = 128
_DRAWS_AT_ONCE = 2**26

_Words = NDArray[np.uint32]


@public("qfcore")
@dataclass(frozen=True)
class RSeed:
    """As the `rng` of `bootstrap`, draws the resamples of ``set.seed(seed); boot::boot(...)``.

    This holds for R 3.6 and newer with its default generator, and the same number of
    resamples. Two groups are R's ``strata``: the first sample's rows come first in the data,
    and its stratum first in order. R sorts labels by locale, so give it ``factor(group, levels =
    ...)``. With ``simple = TRUE`` R draws others.

    See Also
    --------
    bootstrap : Takes it as `rng`.
    export : Writes a script with which R draws the same resamples.

    Examples
    --------
    >>> result = qf.hotelling(range(100))
    >>> qf.bootstrap(result, 1, rng=qf.RSeed(1)).indices(0)[:6] + 1
    array([68, 39,  1, 34, 87, 43])
    """

    seed: int

    def __post_init__(self) -> None:
        number = as_number(self.seed, "seed")
        if not number.is_integer() or abs(number) >= 2**31:
            raise ValueError(f"seed must be a whole number below 2**31 in size, not {self.seed}")
        object.__setattr__(self, "seed", int(number))


def seed_field(seed: int | RSeed | None) -> float | str | None:
    """A seed for export: a double, or its digits if a double cannot hold it."""
    number = seed.seed if isinstance(seed, RSeed) else seed
    if number is None:
        return None
    return float(number) if number <= 2**53 else str(number)


def twister_state(seed: RSeed) -> _Words:
    """A congruential sequence from the seed, after its first 51 steps."""
    values = [seed.seed]
    for _ in range(51 + _STATE_WORDS):
        values.append((69069 * values[-1] + 1) % 2**32)
    return np.array(values[-_STATE_WORDS:], dtype=np.uint32)


class RStream:
    """R's resamples as rows, to be sliced in order. It holds only a window of them.

    R fills its matrix column by column, one stratum after another, so a resample's draws lie far
    apart in the stream. With many resamples, each column keeps a generator. With few, a generator
    would be larger than its column, and the stream is passed through again for each window.
    """

    def __init__(self, seed: RSeed, sizes: tuple[int, ...], total: int, first: int = 0) -> None:
        """Its row 0 is resample `first` of `total`."""
        self._seed, self._sizes, self._total, self._first = seed, sizes, total, first
        n = sum(sizes)
        self._by_columns = total > _MOST_PASSES * _STATE_WORDS and n * total > _SMALL
        if self._by_columns:
            self._length = max(_LEAST_WINDOW, _SMALL // (8 * n))
        else:
            self._length = min(total, max(-(-total // _MOST_PASSES), _SMALL // n))
        self.n_bytes = 4 * n * (2 * self._length + self._by_columns * _STATE_WORDS)
        self._start, self._window = 0, np.empty((n, 0), np.uint32)
        self._generators: _Words | None = None

    def since(self, first: int) -> "RStream":
        return RStream(self._seed, self._sizes, self._total, first)

    def __getitem__(self, rows: slice) -> _Words:
        start, count = self._first + rows.start, rows.stop - rows.start
        if not 0 <= start - self._start <= self._window.shape[1] - count:
            self._move(start, min(-(-self._length // count) * count, self._total - start))
        return self._window[:, start - self._start :][:, :count].T

    def _move(self, start: int, count: int) -> None:
        require_memory(self.n_bytes, "drawing R's resamples")
        n, reached = len(self._window), self._start + self._window.shape[1]
        # Should this be interrupted, the next call starts afresh.
        generators, self._generators = self._generators, None
        self._window, window = np.empty((n, 0), np.uint32), np.zeros((n, count), np.uint32)
        if self._by_columns and (generators is None or start < reached):
            generators, reached, only = (
                np.empty((n, _STATE_WORDS + 1), np.uint32),
                0,
                self._seeded(),
            )
            for bound, columns in self._columns(self._total):
                mark_columns(only, bound, self._total, generators[columns])
        if generators is None:
            only, after = self._seeded(), self._total - start - count
            for bound, columns in self._columns(self._total):
                draw_columns(only, bound, start, after, window[columns])
        else:
            for bound, columns in self._columns(start - reached + count):
                draw_columns(generators[columns], bound, start - reached, 0, window[columns])
        for size, first in zip(self._sizes[1:], accumulate(self._sizes), strict=False):
            window[first : first + size] += first
        self._start, self._window, self._generators = start, window, generators

    def _seeded(self) -> _Words:
        return np.append(twister_state(self._seed), np.uint32(_STATE_WORDS))[None]

    def _columns(self, length: int) -> Iterator[tuple[int, slice]]:
        """Each stratum's size, with a few of its columns at a time, so that Ctrl-C is seen."""
        step = max(1, _DRAWS_AT_ONCE // length)
        for size, end in zip(self._sizes, accumulate(self._sizes), strict=True):
            if size > 1:  # R draws nothing for a stratum of one row
                for first in range(end - size, end, step):
                    yield size, slice(first, min(first + step, end))
