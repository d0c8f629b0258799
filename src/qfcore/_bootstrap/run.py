"""Hands a partition's recipe to the compiled loop."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from qfcore._base.convert import Floats
from qfcore._base.errors import BootstrapWarning, counted, warn
from qfcore._base.machine import core_count, require_memory
from qfcore._base.options import as_count, check_flag
from qfcore._base.parallel import run_blocks, single_threaded_blas
from qfcore._base.result import read_only
from qfcore._base.summarize import ROUNDING
from qfcore._bootstrap.resamples import Resamples, as_resamples
from qfcore._bootstrap.result import Bootstrap
from qfcore._bootstrap.unchanged import check_unchanged
from qfcore._ext.bootstrap import Resampler
from qfcore._partition.recipe import Recipe
from qfcore._partition.results import Partition, check_partition

# In the rough unit of `_cost`, about a tenth of a nanosecond.
_BLOCK_COST = 2**24
_LONG_BLOCK_COST = 2**28


def bootstrap(
    result: Partition,
    n_resamples: int | None = None,
    *,
    rng: Any = None,
    indices: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Resample the data behind a partition, to find how sure its contributions are.

    Each resample is used as the sample was: its mean, covariance and corr-max matrix are
    all estimated anew (Garthwaite and Koch, 2016, Section 6). Two groups are resampled
    separately, and a scored row stays fixed. In R: ``boot::boot(..., strata = group)``.

    Parameters
    ----------
    result : Partition
        From `hotelling`, `mahalanobis` or `discriminant`, called with data.
    n_resamples : int
        9,999 by default, or the number of rows of `indices`.
    rng : int, numpy.random.Generator or RSeed, optional
        The same seed gives the same bits for any number of workers. An `RSeed` gives the
        resamples that R would draw.
    indices : array_like of shape (n_resamples, n), optional
        Resamples made elsewhere, as row numbers from 0 in the stacked samples.
    workers : int, optional
        Threads. By default, or with -1, one for each core.
    progress : bool, optional
        By default a bar appears if the run is long and standard error is a terminal.

    Returns
    -------
    Bootstrap

    Warns
    -----
    BootstrapWarning
        If some resamples are singular. They are counted, and never drawn again.

    Examples
    --------
    >>> genuine = qf.datasets.banknotes().set_index("status").loc["genuine"]
    >>> result = qf.mahalanobis([215.8, 129.7, 129.0, 6.9, 8.6, 143.2], genuine)
    >>> low, high = qf.bootstrap(result, 100_000, rng=1).interval(method="percentile")
    >>> result.names[3], round(low[3]), round(high[3])
    ('lower', 12, 27)
    """
    recipe, samples = _resamplable(result)
    total, make_resamples = as_resamples(n_resamples, rng, indices, tuple(map(len, samples)))
    n_threads = core_count() if workers in (None, -1) else as_count(workers, "workers")
    if progress is not None:
        check_flag(progress, "progress")

    n_vectors, p = recipe.points.shape
    what = f"{counted(total, 'resample')} of {counted(n_vectors * p, 'contribution')}"
    output_bytes = total * n_vectors * (8 * p + (p + 7) // 8)
    require_memory(output_bytes, what)
    check_unchanged(result)
    resamples = make_resamples()
    resampler = _resampler(result, recipe, samples, resamples)

    batch_cost = resampler.batch_size * _cost(resamples.sizes, p, n_vectors)
    block_size = resampler.batch_size * max(1, _BLOCK_COST // batch_cost)
    n_threads = min(n_threads, -(-total // block_size))
    require_memory(output_bytes + n_threads * resampler.workspace_bytes, what)
    contributions = np.empty((n_vectors, p, total))
    signs = np.empty((n_vectors, (p + 7) // 8, total), np.uint8)

    with _progress_bar(total, progress) as advance, single_threaded_blas():

        def work(start: int, stop: int) -> None:
            resampler.run(start, stop, contributions, signs)
            advance(stop - start)

        # A batch that goes to LAPACK throughout costs up to ten times as much.
        cancel = resampler.cancel if batch_cost > _LONG_BLOCK_COST else None
        run_blocks(work, total, block_size, workers=n_threads, cancel=cancel)

    boot = Bootstrap(
        result=result, _contributions=read_only(contributions), _signs=signs, _resamples=resamples
    )
    if boot.n_failed:
        warn(
            f"{boot.n_failed:,} of {counted(total, 'resample')} had a singular covariance matrix "
            "(too few distinct rows, or a variable that came out constant); their replicates "
            "are NaN, and intervals use the rest",
            BootstrapWarning,
        )
    return boot


def _resamplable(result: Partition) -> tuple[Recipe, list[Floats]]:
    check_partition(result)
    recipe = result._recipe
    if not result._sizes:
        raise ValueError(
            "result was computed from a given covariance, so it has no data to resample; "
            "use hotelling, mahalanobis or discriminant"
        )
    if np.isnan(result.statistic).all():
        raise ValueError("result has no row without a missing value")
    samples = []
    for sample in recipe.samples:
        if sample.rows is None:
            raise ValueError(
                f"{sample.argument} was given as Moments; the bootstrap needs its rows"
            )
        samples.append(sample.rows)
    return recipe, samples


def _resampler(
    result: Partition, recipe: Recipe, samples: list[Floats], resamples: Resamples
) -> Resampler:
    # The median of some rows: unlike the mean, no outlier drags it from the bulk of the data.
    centers = np.array([np.median(rows[:: -(-len(rows) // 255)], axis=0) for rows in samples])
    coefficients = np.tile(recipe.coefficients, (len(recipe.points), 1))
    points = recipe.points
    if recipe.direction is not None:
        coefficients = np.vstack([coefficients, recipe.direction])
        points = np.vstack([points, np.zeros(points.shape[1])])

    weights = np.array(recipe.weights)
    pairs = zip(recipe.samples, centers, strict=True)
    magnitudes = np.array([c if s.magnitude is None else s.magnitude for s, c in pairs])
    return Resampler(
        samples,
        weights / np.maximum(np.array(resamples.sizes) - 1, 1),
        centers,
        coefficients,
        np.ascontiguousarray(points + coefficients @ centers),
        result.scale,
        recipe.direction is not None,
        result.transformation.rotation,
        np.maximum(weights @ (ROUNDING * magnitudes) ** 2, 1e-300),
        # A power of two, so that the last bits of this eigenvalue cannot reach the replicates.
        2.0 ** math.floor(math.log2(result.transformation._smallest_eigenvalue)),
        resamples.key,
        resamples.given,
    )


def _cost(sizes: tuple[int, ...], p: int, n_vectors: int) -> int:
    """A rough cost of one replicate, to size the blocks."""
    return sum(sizes) * (10 + p * p // 4) + p**3 + n_vectors * p * (p + 100)


@contextmanager
def _progress_bar(total: int, progress: bool | None) -> Iterator[Callable[[int], None]]:
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal if progress is None else progress):
        yield lambda _: None
        return

    from tqdm import tqdm

    lock = threading.Lock()
    asked = bool(progress)
    with tqdm(
        total=total, desc="bootstrap", unit=" resamples", delay=0 if asked else 0.5, leave=asked
    ) as bar:

        def advance(n: int) -> None:
            with lock:
                bar.update(n)

        yield advance
