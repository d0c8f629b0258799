"""Which rows each replicate draws, and the check that those rows have not changed."""

import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import counted, input_error, modified_error, named
from qfcore._base.options import as_count, random_key
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats
from qfcore._bootstrap.r_seed import RSeed, RStream, UInt32s
from qfcore._bootstrap.schemes import Scheme
from qfcore._ext.resamples import resample_counts
from qfcore._partition.results import Partition
from qfcore._samples.arguments import require_raw_rows
from qfcore._samples.tables.table import Table

IndexSource = UInt32s | RStream | None  # the rows of each resample, unless a key generates them

_DEFAULT_RESAMPLES = 9999
_MAX_ROWS = 2**32 - 1
_INDICES = named("indices")


@saved_as("resamples")
class Resamples(NamedTuple):
    """A key for the compiled generator, the caller's own row numbers, or else R's seed."""

    sizes: tuple[int, ...]
    key: tuple[int, ...] | None
    indices: UInt32s | None
    seed: int | RSeed | None = None
    checksum: int | None = None  # of the rows that were resampled
    scheme: Scheme | None = None  # None if rows are drawn one by one

    @property
    def generator(self) -> str:
        if isinstance(self.seed, RSeed):
            return "R"
        return "qfcore" if self.indices is None else "indices"

    def index_source(self, n_resamples: int) -> IndexSource:
        if self.indices is None and isinstance(self.seed, RSeed):
            return RStream(self.seed, self.sizes, n_resamples)
        return self.indices

    def drawn_rows(self, replicate: int, source: IndexSource) -> NDArray[np.int64]:
        """Return the stacked rows that one replicate draws, from `source` or else from the key."""
        if source is not None:
            return np.array(source[replicate : replicate + 1][0], dtype=np.int64)
        assert self.key is not None
        counts = draw_counts(self.key, self.scheme, self.sizes, replicate, 1)[0]
        return np.repeat(np.arange(sum(self.sizes), dtype=np.int64), counts)


def draw_counts(
    key: tuple[int, ...], scheme: Scheme | None, sizes: Sequence[int], first: int, count: int
) -> UInt32s:
    """Return how often each of `count` replicates, from number `first`, draws each stacked row."""
    counts, row = np.empty((count, sum(sizes)), np.uint32), 0
    table, clusters = scheme or (None, None)
    for sample, n in enumerate(sizes):
        resample_counts(key, table, clusters, sample, row, first, counts[:, row : row + n])
        row += n
    return counts


def check_resamples(
    n_resamples: int | None, rng: Any, indices: Any, sizes: tuple[int, ...]
) -> tuple[int, UInt32s | None]:
    """Check the options, and return the number of resamples and a copy of any `indices`."""
    if sum(sizes) > _MAX_ROWS:
        raise ValueError(f"the bootstrap takes at most {_MAX_ROWS:,} rows, not {sum(sizes):,}")
    total = _DEFAULT_RESAMPLES if n_resamples is None else as_count(n_resamples, "n_resamples")
    if indices is None:
        return total, None
    if rng is not None:
        raise input_error(("give ", named("rng"), " or ", _INDICES, ", not both"))
    rows = _as_indices(indices, sizes)
    if n_resamples is not None and total != len(rows):
        problem = f" is {total:,}, but indices has {counted(len(rows), 'row')}"
        raise input_error((named("n_resamples"), problem))
    return len(rows), rows


def make_resamples(
    rng: Any, indices: UInt32s | None, tables: list[Floats], scheme: Scheme | None
) -> Resamples:
    """Return the `Resamples` that the options ask for. A Generator as `rng` is advanced."""
    sizes, checksum = tuple(map(len, tables)), _checksum(tables)
    if indices is not None or isinstance(rng, RSeed):
        return Resamples(sizes, None, indices, rng, checksum, scheme)
    # A fresh seed is recorded too, so that any run can be repeated. A double can hold it.
    seed = secrets.randbits(53) if rng is None else rng
    key = random_key(seed, "a non-negative integer, an RSeed")
    recorded = int(seed) if isinstance(seed, int | np.integer) else None
    return Resamples(sizes, key, None, recorded, checksum, scheme)


def _as_indices(indices: Any, sizes: tuple[int, ...]) -> UInt32s:
    """Check the caller's row numbers against samples of these `sizes`, and return a copy."""
    n = sum(sizes)
    try:
        rows = np.asarray(indices)
    except ValueError:
        raise input_error(("the rows of ", _INDICES, " differ in length")) from None
    if rows.ndim != 2 or rows.shape[1] != n or len(rows) == 0:
        raise input_error((_INDICES, f" must have the shape (n_resamples, {n}), not {rows.shape}"))
    require_memory(5 * rows.size, "a copy of indices")
    if not (rows.dtype.kind in "iu" or (rows.dtype.kind == "f" and (rows == rows.round()).all())):
        raise input_error((_INDICES, " must hold whole numbers"), kind=TypeError)
    low, high = rows.min(), rows.max()
    if low < 0 or high >= n:
        problem = f" must be from 0 to {n - 1}, but range from {low} to {high}"
        remedy = "R counts from 1, so subtract 1" if (low, high) == (1, n) else ""
        raise input_error((_INDICES, problem), remedy)
    rows = np.array(rows, dtype=np.uint32, order="C")
    for size, end in zip(sizes[:-1], np.cumsum(sizes), strict=False):
        if len(wrong := np.flatnonzero((rows < end).sum(axis=1) != end)):
            where = f"groups are resampled separately, but row {wrong[0]} of "
            fault = f" does not draw {size} times from rows {end - size} to {end - 1}"
            raise input_error((where, _INDICES, fault))
    return rows


def resampled_rows(result: Partition, checksum: int | None = None) -> list[Floats]:
    """Return the used rows of each sample, or raise if their owner has changed them.

    Large arrays are not copied. A `checksum` also shows a change that leaves the moments alone.
    """
    samples = result._spec.samples
    tables = require_raw_rows(samples, "the bootstrap")
    result._check_points_unchanged()
    if checksum is not None and _checksum(tables) != checksum:
        raise modified_error(" or ".join(sample._schema.argument for sample in samples))
    return tables


def _checksum(tables: list[Floats]) -> int:
    checksum = 0
    for rows in tables:
        checksum = Table("", rows).checksum(checksum)
    return checksum
