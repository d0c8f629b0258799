"""Which rows each replicate draws."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfcore._base.errors import counted
from qfcore._base.machine.limits import require_memory
from qfcore._base.options import as_count, random_key
from qfcore._base.pickling import saved_as
from qfcore._bootstrap.r_seed import RSeed, RStream
from qfcore._bootstrap.schemes import Scheme
from qfcore._ext.resamples import resample_counts

Indices = NDArray[np.int64]
Given = NDArray[np.uint32] | RStream | None  # the rows of each resample, unless a key makes them

_DEFAULT_RESAMPLES = 9999
_MOST_ROWS = 2**32 - 1


@saved_as("resamples")
class Resamples(NamedTuple):
    """A key for the compiled generator, the caller's own row numbers, or else R's seed."""

    sizes: tuple[int, ...]
    key: tuple[int, ...] | None
    given: NDArray[np.uint32] | None
    seed: int | RSeed | None = None
    checksum: int | None = None  # of the rows that were resampled
    scheme: Scheme | None = None  # None if rows are drawn one by one

    @property
    def generator(self) -> str:
        if isinstance(self.seed, RSeed):
            return "R"
        return "qfcore" if self.given is None else "indices"

    def source(self, total: int) -> Given:
        if self.given is None and isinstance(self.seed, RSeed):
            return RStream(self.seed, self.sizes, total)
        return self.given

    def rows(self, replicate: int, source: Given) -> Indices:
        if source is not None:
            return np.array(source[replicate : replicate + 1][0], dtype=np.int64)
        assert self.key is not None
        counts = drawn_counts(self.key, self.scheme, self.sizes, replicate, 1)[0]
        return np.repeat(np.arange(sum(self.sizes), dtype=np.int64), counts)


def drawn_counts(
    key: tuple[int, ...], scheme: Scheme | None, sizes: Sequence[int], first: int, count: int
) -> NDArray[np.uint32]:
    """How often each of these replicates draws each row of the stacked samples."""
    counts, row = np.empty((count, sum(sizes)), np.uint32), 0
    table, clusters = scheme or (None, None)
    for sample, n in enumerate(sizes):
        resample_counts(key, table, clusters, sample, row, first, counts[:, row : row + n])
        row += n
    return counts


def as_resamples(
    n_resamples: int | None, rng: Any, indices: Any, sizes: tuple[int, ...]
) -> tuple[int, Callable[[], Resamples]]:
    """How many there are, and a function that makes them, which moves a generator on."""
    if sum(sizes) > _MOST_ROWS:
        raise ValueError(f"the bootstrap takes at most {_MOST_ROWS:,} rows, not {sum(sizes):,}")
    total = _DEFAULT_RESAMPLES if n_resamples is None else as_count(n_resamples, "n_resamples")
    if indices is not None:
        if rng is not None:
            raise ValueError("give rng or indices, not both")
        given = _checked_indices(indices, sizes)
        if n_resamples is not None and total != len(given):
            raise ValueError(
                f"n_resamples is {total:,}, but indices has {counted(len(given), 'row')}"
            )
        return len(given), lambda: Resamples(sizes, None, given)
    if isinstance(rng, RSeed):
        return total, lambda: Resamples(sizes, None, None, rng)
    return total, lambda: _keyed(rng, sizes)


def _keyed(rng: Any, sizes: tuple[int, ...]) -> Resamples:
    # A fresh seed is recorded too, so that any run can be repeated. A double can hold it.
    seed = secrets.randbits(53) if rng is None else rng
    key = random_key(seed, "a non-negative integer, an RSeed")
    recorded = int(seed) if isinstance(seed, int | np.integer) else None
    return Resamples(sizes, key, None, recorded)


def _checked_indices(indices: Any, sizes: tuple[int, ...]) -> NDArray[np.uint32]:
    n = sum(sizes)
    try:
        given = np.asarray(indices)
    except ValueError:
        raise ValueError("the rows of indices differ in length") from None
    if given.ndim != 2 or given.shape[1] != n or len(given) == 0:
        raise ValueError(f"indices must have the shape (n_resamples, {n}), not {given.shape}")
    require_memory(5 * given.size, "a copy of indices")
    whole = given.dtype.kind in "iu" or (given.dtype.kind == "f" and (given == given.round()).all())
    if not whole:
        raise TypeError("indices must hold whole numbers")
    if given.min() < 0 or given.max() >= n:
        advice = "; R counts from 1, so subtract 1" if (given.min(), given.max()) == (1, n) else ""
        raise ValueError(
            f"indices must be from 0 to {n - 1}, "
            f"but range from {given.min()} to {given.max()}{advice}"
        )
    given = np.array(given, dtype=np.uint32, order="C")
    for size, end in zip(sizes[:-1], np.cumsum(sizes), strict=False):
        wrong = np.flatnonzero((given < end).sum(axis=1) != end)
        if len(wrong):
            raise ValueError(
                f"groups are resampled separately, but row {wrong[0]} of indices does not draw "
                f"{size} times from rows {end - size} to {end - 1}"
            )
    return given
