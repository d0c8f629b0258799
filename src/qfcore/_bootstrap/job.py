"""A bootstrap as plain arrays, and its replicates computed in this process."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks, single_threaded_blas
from qfcore._base.messages import counted
from qfcore._base.types import Floats, Positions
from qfcore._bootstrap.r_seed import UInt32s
from qfcore._bootstrap.refit import Refit, make_refit, needs_refit, unit_mean_weights
from qfcore._bootstrap.resamples import IndexSource, Resamples, draw_counts
from qfcore._bootstrap.schemes import Scheme
from qfcore._ext.resampler import Resampler
from qfcore._partition.results import Partition
from qfcore._partition.scoring import Signs, pack_signs
from qfcore._samples.tables.arrays import as_float64

Replicates = tuple[Floats, Signs]  # contributions and signs, each with a last axis of replicates
Advance = Callable[[int], None]  # moves a progress bar on by so many replicates

_MAX_REFIT_BATCH = 256

# In the rough unit of `Job.cost`, about a tenth of a nanosecond.
_BLOCK_COST = 2**23
_LONG_BLOCK_COST = 2**28


class LeftOut(NamedTuple):
    """What makes a job a jackknife. _ext/core/resamples.pxd describes the arrays."""

    units: UInt32s
    spans: Positions
    moments: Floats


class Job(NamedTuple):
    """The arguments of a `Resampler`, in a form that pickles."""

    samples: list[Floats]
    weights: Floats
    points: Floats
    coefficients: Floats
    direction: Floats | None
    rotation: Floats | None
    magnitude: Floats | None
    scale: float
    smallest_eigenvalue: float
    row_weights: Floats | None
    key: tuple[int, ...] | None
    scheme: Scheme | None
    refit: Refit | None  # if the kernel cannot do the job
    left_out: LeftOut | None = None

    def resampler(self) -> "Resampler | _Refitter":
        """Return what computes its replicates: the kernel, unless they need a `Refit`."""
        if self.refit:
            return _Refitter(self, self.refit)
        table, clusters = self.scheme or (None, None)
        return Resampler(*self[:11], table, clusters, self.left_out)  # the fields up to `key`

    def cost(self) -> int:
        """Return roughly the time that one replicate takes."""
        if self.refit:
            return self.refit.cost()
        n_vectors, p = self.points.shape
        n = sum(map(len, self.samples))
        if self.left_out:  # a batch reads the rows that its units span
            n = min(n, 32 * int(np.diff(self.left_out.spans).mean() + 1))
        return int(n * (10 + p * p // 4) + p**3 + n_vectors * p * (p + 100))

    def allocate(self, count: int) -> Replicates:
        """Return empty arrays for `count` replicates."""
        n_vectors, p = self.points.shape
        return np.empty((n_vectors, p, count)), np.empty((n_vectors, (p + 7) // 8, count), np.uint8)


class _Refitter:
    """Gives a `Refit` the interface of the kernel's `Resampler`.

    The size of a batch depends on the job alone, so the bits do not depend on the workers.
    """

    def __init__(self, job: Job, refit: Refit) -> None:
        self._job, self._refit = job, refit
        n_vectors, n, p = len(job.points), sum(refit.sizes), job.samples[0].shape[1]
        replicate_bytes = 40 * n + 80 * p * (p + n_vectors)
        max_size = min(2**26 // replicate_bytes, 2**28 // refit.cost(), _MAX_REFIT_BATCH)
        self.batch_size = 1 << max(max_size, 1).bit_length() - 1  # a power of two
        self.workspace_bytes = self.batch_size * replicate_bytes + 24 * n * p

    def run(
        self, start: int, stop: int, out: Floats, signs: Signs, first: int, indices: UInt32s | None
    ) -> None:
        """Write replicates `start` to `stop` to `out` and `signs`, whose column 0 is `first`."""
        sizes = self._refit.sizes
        for low in range(start, stop, self.batch_size):
            count = min(self.batch_size, stop - low)
            if indices is None:
                counts = draw_counts(self._job.key or (), self._job.scheme, sizes, low, count)
            else:
                resamples = indices[low - start :][:count]
                counts = np.array([np.bincount(rows, minlength=sum(sizes)) for rows in resamples])
            terms, components = self._refit.partition(counts.astype(float))
            batch = slice(low - first, low - first + count)
            out[..., batch] = np.moveaxis(terms, 0, -1)
            signs[..., batch] = np.moveaxis(pack_signs(components), 0, -1)

    def cancel(self) -> None:
        """Do nothing: a batch is short, so it can be left to finish."""


def require_replicate_memory(points: Floats, count: int, workspace_bytes: int = 0) -> None:
    """Raise unless `count` replicates for a spec's `points` fit in memory, beside a workspace."""
    n_vectors, p = map(int, points.shape)
    what = f"{counted(count, 'resample')} of {counted(points.size, 'contribution')}"
    require_memory(count * n_vectors * (8 * p + (p + 7) // 8) + workspace_bytes, what)


def make_job(result: Partition, tables: list[Floats], resamples: Resamples) -> Job:
    """Return the job that repeats a partition on resamples of `tables`, its samples' rows."""
    spec, row_weights = result._spec, None
    by_sample = [unit_mean_weights(sample) for sample in spec.samples]
    if any(weights is not None for weights in by_sample):
        pairs = zip(by_sample, tables, strict=True)
        row_weights = np.concatenate([np.ones(len(rows)) if w is None else w for w, rows in pairs])
    return Job(
        tables,
        np.array(spec.weights),
        as_float64(spec.points, "x"),
        np.array(spec.coefficients, ndmin=2),
        None if spec.direction is None else np.array(spec.direction),
        result.transformation.rotation,
        spec.magnitude,
        result.scale,
        result.transformation._smallest_eigenvalue,
        row_weights,
        resamples.key,
        resamples.scheme,
        make_refit(result, tables) if needs_refit(result) else None,
    )


def run_locally(
    job: Job, source: IndexSource, first: int, count: int, n_threads: int, advance: Advance
) -> Replicates:
    """Compute `count` replicates from number `first`. Any `source` has their resamples in order."""
    resampler = job.resampler()
    batch_cost = resampler.batch_size * job.cost()
    block_size = resampler.batch_size * max(1, _BLOCK_COST // batch_cost)
    n_threads = min(n_threads, -(-count // block_size))
    require_replicate_memory(job.points, count, n_threads * resampler.workspace_bytes)
    contributions, signs = job.allocate(count)
    starts, lock = iter(range(0, count, block_size)), threading.Lock()

    def run_next_block(*_: int) -> None:
        with lock:  # R's stream must be read in order, whichever thread comes first
            start = next(starts)
            stop = min(start + block_size, count)
            indices = None if source is None else source[start:stop]
        resampler.run(first + start, first + stop, contributions, signs, first, indices)
        advance(stop - start)

    # A batch that goes to LAPACK throughout costs up to ten times as much.
    cancel = resampler.cancel if batch_cost > _LONG_BLOCK_COST else None
    with single_threaded_blas():
        run_blocks(run_next_block, count, block_size, workers=n_threads, cancel=cancel)
    return contributions, signs
