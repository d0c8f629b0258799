"""A bootstrap as plain arrays, and its replicates computed in this process."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfcore._common.errors import counted
from qfcore._common.types import Floats
from qfcore._ext.resampler import Resampler
from qfcore._machine.blas import single_threaded_blas
from qfcore._machine.limits import require_memory
from qfcore._machine.threads import run_blocks
from qfcore._partition.results import Partition, recipe_of
from qfcore._partition.scoring import Signs
from qfcore._partition.transformation import smallest_eigenvalue
from qfcore._tables.arrays import native

Given = NDArray[np.uint32] | None  # the caller's own resamples
Replicates = tuple[Floats, Signs]  # each has a last axis of replicates

# In the rough unit of `Job.cost`, about a tenth of a nanosecond.
_BLOCK_COST = 2**24
_LONG_BLOCK_COST = 2**28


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
    key: tuple[int, ...] | None

    def cost(self) -> int:
        """Of one replicate, roughly."""
        n_vectors, p = self.points.shape
        n = sum(map(len, self.samples))
        return int(n * (10 + p * p // 4) + p**3 + n_vectors * p * (p + 100))

    def allocate(self, count: int) -> Replicates:
        n_vectors, p = self.points.shape
        return np.empty((n_vectors, p, count)), np.empty((n_vectors, (p + 7) // 8, count), np.uint8)


def output_bytes(points: Floats, count: int) -> int:
    n_vectors, p = map(int, points.shape)
    return count * n_vectors * (8 * p + (p + 7) // 8)


def job_of(result: Partition, samples: list[Floats], key: tuple[int, ...] | None) -> Job:
    recipe = recipe_of(result)
    return Job(
        samples,
        np.array(recipe.weights),
        native(recipe.points, "x"),
        np.array(recipe.coefficients, ndmin=2),
        None if recipe.direction is None else np.array(recipe.direction),
        result.transformation.rotation,
        recipe.magnitude,
        result.scale,
        smallest_eigenvalue(result.transformation),
        key,
    )


def run_here(
    job: Job, given: Given, first: int, count: int, n_threads: int, advance: Callable[[int], None]
) -> Replicates:
    """`count` replicates from number `first`. `given` holds the resamples of these alone."""
    resampler = Resampler(*job, given)
    if given is not None:
        first = 0
    batch_cost = resampler.batch_size * job.cost()
    block_size = resampler.batch_size * max(1, _BLOCK_COST // batch_cost)
    n_threads = min(n_threads, -(-count // block_size))
    require_memory(
        output_bytes(job.points, count) + n_threads * resampler.workspace_bytes,
        f"{counted(count, 'resample')} of {counted(job.points.size, 'contribution')}",
    )
    contributions, signs = job.allocate(count)

    def work(start: int, stop: int) -> None:
        resampler.run(first + start, first + stop, contributions, signs, first)
        advance(stop - start)

    # A batch that goes to LAPACK throughout costs up to ten times as much.
    cancel = resampler.cancel if batch_cost > _LONG_BLOCK_COST else None
    with single_threaded_blas():
        run_blocks(work, count, block_size, workers=n_threads, cancel=cancel)
    return contributions, signs
