"""A bootstrap as plain arrays, and its replicates computed in this process."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfcore._base.errors import counted
from qfcore._base.machine.blas import single_threaded_blas
from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks
from qfcore._base.types import Floats
from qfcore._bootstrap.refit import Refit, needs_refit, refit_of, row_weights_of
from qfcore._bootstrap.resamples import Given, Resamples, drawn_counts
from qfcore._bootstrap.schemes import Scheme
from qfcore._ext.resampler import Resampler
from qfcore._partition.results import Partition
from qfcore._partition.scoring import Signs, signs_of
from qfcore._samples.tables.arrays import native

Replicates = tuple[Floats, Signs]  # each has a last axis of replicates

_MOST_REFITTED = 256  # at once

# In the rough unit of `Job.cost`, about a tenth of a nanosecond.
_BLOCK_COST = 2**23
_LONG_BLOCK_COST = 2**28


class LeftOut(NamedTuple):
    """What makes a job a jackknife. _ext/core/resamples.pxd describes the arrays."""

    units: NDArray[np.uint32]
    spans: NDArray[np.intp]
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
        if self.refit:
            return _Refitter(self, self.refit)
        table, clusters = self.scheme or (None, None)
        return Resampler(*self[:11], table, clusters, self.left_out)

    def cost(self) -> int:
        """Of one replicate, roughly."""
        if self.refit:
            return self.refit.cost()
        n_vectors, p = self.points.shape
        n = sum(map(len, self.samples))
        if self.left_out:  # a batch reads the rows that its units span
            n = min(n, 32 * int(np.diff(self.left_out.spans).mean() + 1))
        return int(n * (10 + p * p // 4) + p**3 + n_vectors * p * (p + 100))

    def allocate(self, count: int) -> Replicates:
        n_vectors, p = self.points.shape
        return np.empty((n_vectors, p, count)), np.empty((n_vectors, (p + 7) // 8, count), np.uint8)


class _Refitter:
    """Does what a `Resampler` does. A batch's size depends on the job alone, and so do the bits."""

    def __init__(self, job: Job, refit: Refit) -> None:
        self._job, self._refit = job, refit
        k, n, p = len(job.points), sum(refit.sizes), job.samples[0].shape[1]
        each = 40 * n + 80 * p * (p + k)
        room = min(2**26 // each, 2**28 // refit.cost())
        self.batch_size = min(_MOST_REFITTED, 1 << max(room, 1).bit_length() - 1)
        self.workspace_bytes = self.batch_size * each + 24 * n * p

    def run(
        self,
        start: int,
        stop: int,
        contributions: Floats,
        signs: Signs,
        first: int,
        indices: NDArray[np.uint32] | None,
    ) -> None:
        sizes = self._refit.sizes
        for low in range(start, stop, self.batch_size):
            count = min(self.batch_size, stop - low)
            if indices is None:
                counts = drawn_counts(self._job.key or (), self._job.scheme, sizes, low, count)
            else:
                rows = indices[low - start :][:count]
                counts = np.array([np.bincount(own, minlength=sum(sizes)) for own in rows])
            with np.errstate(all="ignore"):  # a failure comes out as NaN
                parts, w = self._refit.parts(counts.astype(float))
            where = slice(low - first, low - first + count)
            contributions[..., where] = np.moveaxis(parts, 0, -1)
            signs[..., where] = np.moveaxis(signs_of(w), 0, -1)

    def cancel(self) -> None:
        """Its batches are short."""


def output_bytes(points: Floats, count: int) -> int:
    n_vectors, p = map(int, points.shape)
    return count * n_vectors * (8 * p + (p + 7) // 8)


def job_of(result: Partition, samples: list[Floats], resamples: Resamples) -> Job:
    recipe, row_weights = result._spec, None
    weights = list(map(row_weights_of, recipe.samples))
    if any(own is not None for own in weights):
        pairs = zip(weights, samples, strict=True)
        row_weights = np.concatenate([np.ones(len(rows)) if w is None else w for w, rows in pairs])
    return Job(
        samples,
        np.array(recipe.weights),
        native(recipe.points, "x"),
        np.array(recipe.coefficients, ndmin=2),
        None if recipe.direction is None else np.array(recipe.direction),
        result.transformation.rotation,
        recipe.magnitude,
        result.scale,
        result.transformation._smallest_eigenvalue,
        row_weights,
        resamples.key,
        resamples.scheme,
        refit_of(result, samples) if needs_refit(result) else None,
    )


def run_here(
    job: Job, given: Given, first: int, count: int, n_threads: int, advance: Callable[[int], None]
) -> Replicates:
    """`count` replicates from number `first`. `given` holds the resamples of these alone."""
    resampler = job.resampler()
    batch_cost = resampler.batch_size * job.cost()
    block_size = resampler.batch_size * max(1, _BLOCK_COST // batch_cost)
    n_threads = min(n_threads, -(-count // block_size))
    require_memory(
        output_bytes(job.points, count) + n_threads * resampler.workspace_bytes,
        f"{counted(count, 'resample')} of {counted(job.points.size, 'contribution')}",
    )
    contributions, signs = job.allocate(count)

    starts, lock = iter(range(0, count, block_size)), threading.Lock()

    def work(*_: int) -> None:
        with lock:  # R's stream must be read in order, whichever thread comes first
            start = next(starts)
            stop = min(start + block_size, count)
            indices = None if given is None else given[start:stop]
        resampler.run(first + start, first + stop, contributions, signs, first, indices)
        advance(stop - start)

    # A batch that goes to LAPACK throughout costs up to ten times as much.
    cancel = resampler.cancel if batch_cost > _LONG_BLOCK_COST else None
    with single_threaded_blas():
        run_blocks(work, count, block_size, workers=n_threads, cancel=cancel)
    return contributions, signs
