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
_FEW_INDICES = 2**20  # so many are held at once, rather than pass through the stream again
_MAX_PASSES = 8
_MIN_WINDOW = 128  # resamples
_DRAWS_AT_ONCE = 2**26

UInt32s = NDArray[np.uint32]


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


def exported_seed(seed: int | RSeed | None) -> float | str | None:
    """Return a seed as a double, or as its digits if a double cannot hold it."""
    number = seed.seed if isinstance(seed, RSeed) else seed
    if number is None:
        return None
    return float(number) if number <= 2**53 else str(number)


def twister_state(seed: RSeed) -> UInt32s:
    """Return the twister's state after set.seed: a congruential sequence, less 51 first steps."""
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
        """Make a stream for strata of these `sizes`, whose row 0 is resample `first` of `total`."""
        self._seed, self._sizes, self._total, self._first = seed, sizes, total, first
        n = sum(sizes)
        self._keeps_generators = total > _MAX_PASSES * _STATE_WORDS and n * total > _FEW_INDICES
        if self._keeps_generators:
            self._window_size = max(_MIN_WINDOW, _FEW_INDICES // (8 * n))
        else:
            self._window_size = min(total, max(-(-total // _MAX_PASSES), _FEW_INDICES // n))
        generator_words = _STATE_WORDS if self._keeps_generators else 0
        self._n_bytes = 4 * n * (2 * self._window_size + generator_words)
        self._start, self._window = 0, np.empty((n, 0), np.uint32)
        self._generators: UInt32s | None = None

    def starting_at(self, first: int) -> "RStream":
        return RStream(self._seed, self._sizes, self._total, first)

    def __getitem__(self, rows: slice) -> UInt32s:
        start, count = self._first + rows.start, rows.stop - rows.start
        if not 0 <= start - self._start <= self._window.shape[1] - count:
            size = -(-self._window_size // count) * count  # a whole number of such slices
            self._draw_window(start, min(size, self._total - start))
        return self._window[:, start - self._start :][:, :count].T

    def _draw_window(self, start: int, count: int) -> None:
        """Replace the window by the `count` resamples from number `start`."""
        require_memory(self._n_bytes, "drawing R's resamples")
        n, position = len(self._window), self._start + self._window.shape[1]
        # Should this be interrupted, the next call starts afresh.
        generators, self._generators = self._generators, None
        self._window, window = np.empty((n, 0), np.uint32), np.zeros((n, count), np.uint32)
        if self._keeps_generators and (generators is None or start < position):
            generators, position = np.empty((n, _STATE_WORDS + 1), np.uint32), 0
            twister = self._new_twister()
            for size, columns in self._column_blocks(self._total):
                mark_columns(twister, size, self._total, generators[columns])
        if generators is None:
            twister, n_after = self._new_twister(), self._total - start - count
            for size, columns in self._column_blocks(self._total):
                draw_columns(twister, size, start, n_after, window[columns])
        else:
            for size, columns in self._column_blocks(start - position + count):
                draw_columns(generators[columns], size, start - position, 0, window[columns])
        for size, first in zip(self._sizes[1:], accumulate(self._sizes), strict=False):
            window[first : first + size] += first  # from rows of a stratum to stacked rows
        self._start, self._window, self._generators = start, window, generators

    def _new_twister(self) -> UInt32s:
        """Return R's generator just after set.seed, as one row of its state and its position."""
        return np.append(twister_state(self._seed), np.uint32(_STATE_WORDS))[None]

    def _column_blocks(self, draws_per_column: int) -> Iterator[tuple[int, slice]]:
        """Yield a stratum's size and a slice of its columns in R's matrix, short for Ctrl-C."""
        step = max(1, _DRAWS_AT_ONCE // draws_per_column)
        for size, end in zip(self._sizes, accumulate(self._sizes), strict=True):
            if size > 1:  # R draws nothing for a stratum of one row
                for first in range(end - size, end, step):
                    yield size, slice(first, min(first + step, end))
