"""A partition with each row of its samples left out in turn."""

import numpy as np

from qfcore._algebra.precision import ROUNDING
from qfcore._bootstrap.draws import Quantity
from qfcore._common.types import Floats
from qfcore._ext.spectrum import rank_tolerance
from qfcore._machine.blas import single_threaded_blas
from qfcore._machine.limits import require_memory
from qfcore._machine.threads import run_blocks
from qfcore._moments.summarize import summarize
from qfcore._partition.results import Partition, recipe_of, shares_of
from qfcore._samples.sample import head_of, moments_of
from qfcore._tables.table import Table


def influence_values(result: Partition, left_out: Floats, of: Quantity) -> Floats:
    if of != "contributions":
        totals = left_out.sum(axis=-1)
        left_out = totals if of == "statistic" else shares_of(left_out, totals[..., None])
    sizes = np.array(recipe_of(result).sizes)
    return np.asarray((np.repeat(sizes - 1, sizes) * (getattr(result, of) - left_out).T).T)


def leave_one_out(result: Partition, samples: list[Floats]) -> Floats:
    """The contributions, as rows of the samples x scored rows x variables."""
    require_memory(32 * sum(map(len, samples)) * result.contributions.size, "the jackknife")
    with single_threaded_blas():
        return np.concatenate([_one_sample(result, g, rows) for g, rows in enumerate(samples)])


def _one_sample(result: Partition, g: int, rows: Floats) -> Floats:
    recipe = recipe_of(result)
    (n, p), k = rows.shape, len(recipe.points)
    out = np.empty((n, 1 if recipe.is_sum else k, p))
    if n == 1:
        out[0] = result.contributions
        return out
    moments, magnitude = [moments_of(sample) for sample in recipe.samples], recipe.magnitude
    own, argument = moments[g], head_of(recipe.samples[g]).argument
    others = sum(recipe.weights[h] * s.cov for h, s in enumerate(moments) if h != g)
    other_means = [(h != g) * sample.mean for h, sample in enumerate(moments)]
    weight = recipe.weights[g] / max(n - 2, 1)

    def work(start: int, stop: int) -> None:
        z = rows[start:stop] - own.mean
        means = own.mean - z / (n - 1)
        scatters = (n - 1) * own.cov - n / (n - 1) * z[:, :, None] * z[:, None]
        # Taking out a row that made most of the scatter cancels its digits, so start afresh.
        leverage = ((z @ result.transformation.matrix.T) ** 2).sum(axis=1) / (n - 1)
        for i in np.flatnonzero(recipe.weights[g] * leverage * n / (n - 1) > 0.9):
            rest = np.delete(rows, start + i, axis=0)
            afresh = summarize(Table(argument, rest))
            means[i], scatters[i] = afresh.mean, (n - 2) * afresh.cov
        noise = (ROUNDING * (means if magnitude is None else magnitude)) ** 2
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
