"""A partition with each row of its samples left out in turn."""

import numpy as np

from qfcore._base.convert import Floats
from qfcore._base.inputs import Table
from qfcore._base.machine import require_memory
from qfcore._base.parallel import run_blocks, single_threaded_blas
from qfcore._base.summarize import ROUNDING, summarize
from qfcore._bootstrap.draws import Quantity
from qfcore._bootstrap.unchanged import check_unchanged
from qfcore._ext.spectrum import rank_tolerance
from qfcore._partition.results import Partition, shares_of


def influence_values(result: Partition, left_out: Floats, of: Quantity) -> Floats:
    if of != "contributions":
        totals = left_out.sum(axis=-1)
        left_out = totals if of == "statistic" else shares_of(left_out, totals[..., None])
    sizes = np.array([size.n for size in result._sizes])
    return np.asarray((np.repeat(sizes - 1, sizes) * (getattr(result, of) - left_out).T).T)


def leave_one_out(result: Partition) -> Floats:
    """The contributions, as rows of the samples x scored rows x variables."""
    samples = result._recipe.tables()
    check_unchanged(result, samples)
    require_memory(32 * sum(map(len, samples)) * result.contributions.size, "the jackknife")
    with single_threaded_blas():
        return np.concatenate([_one_sample(result, g, rows) for g, rows in enumerate(samples)])


def _one_sample(result: Partition, g: int, rows: Floats) -> Floats:
    recipe = result._recipe
    (n, p), k = rows.shape, len(recipe.points)
    out = np.empty((n, 1 if recipe.is_sum else k, p))
    if n == 1:
        out[0] = result.contributions
        return out
    own = recipe.samples[g]
    others = sum(recipe.weights[h] * s.cov for h, s in enumerate(recipe.samples) if h != g)
    other_means = [(h != g) * sample.mean for h, sample in enumerate(recipe.samples)]
    weight = recipe.weights[g] / max(n - 2, 1)

    def work(start: int, stop: int) -> None:
        z = rows[start:stop] - own.mean
        means = own.mean - z / (n - 1)
        scatters = (n - 1) * own.cov - n / (n - 1) * z[:, :, None] * z[:, None]
        # Taking out a row that made most of the scatter cancels its digits, so start afresh.
        leverage = ((z @ result.transformation.matrix.T) ** 2).sum(axis=1) / (n - 1)
        for i in np.flatnonzero(recipe.weights[g] * leverage * n / (n - 1) > 0.9):
            rest = np.delete(rows, start + i, axis=0)
            means[i], cov = summarize(Table(own.argument, rest), own.magnitude)
            scatters[i] = (n - 2) * cov
        noise = (ROUNDING * (means if own.magnitude is None else own.magnitude)) ** 2
        whiten = _corr_max(others + weight * scatters, noise, result.transformation.rotation)

        def combined(coefficients: tuple[float, ...] | Floats) -> Floats:
            table = np.atleast_2d(coefficients)
            return np.asarray(table @ other_means + table[:, [g]] * means[:, None])

        w = (recipe.points + combined(recipe.coefficients)) @ whiten
        other = w if recipe.direction is None else combined(recipe.direction) @ whiten
        parts = result.scale * w * other
        out[start:stop] = parts.sum(axis=1, keepdims=True) if recipe.is_sum else parts

    run_blocks(work, n, max(1, 2**17 // (p * (p + k))))
    return out


def _corr_max(covs: Floats, noise: Floats, rotation: Floats | None) -> Floats:
    """The transposed corr-max matrix of each covariance; NaN for a singular one."""
    variances = covs.diagonal(axis1=1, axis2=2)
    varying = variances > noise
    sd = np.sqrt(np.where(varying, variances, 1))[:, :, None]
    values, vectors = np.linalg.eigh(covs / sd / sd.swapaxes(1, 2))
    singular = ~varying.all(axis=1) | (
        values[:, 0] <= rank_tolerance(covs.shape[1]) * values[:, -1]
    )
    values[singular] = np.nan
    matrices = vectors / np.sqrt(values)[:, None] @ vectors.swapaxes(1, 2) / sd
    return np.asarray(matrices if rotation is None else matrices @ rotation.T)
