"""A partition with each unit of its samples left out in turn: a row, a cluster or a block."""

import numpy as np

from qfcore._base.machine.blas import single_threaded_blas
from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks, thread_count
from qfcore._base.types import Floats
from qfcore._bootstrap.draws import Quantity
from qfcore._bootstrap.job import LeftOut, job_of, run_here
from qfcore._bootstrap.refit import needs_refit, refit_of, row_weights_of
from qfcore._bootstrap.resamples import Resamples
from qfcore._bootstrap.schemes import Scheme
from qfcore._partition.results import Partition, shares_of
from qfcore._partition.stacks import corr_max_stack
from qfcore._samples.design.design import Codes
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.moments.summarize import summarize
from qfcore._samples.tables.table import Table


def influence_values(
    result: Partition, left_out: Floats, of: Quantity, scheme: Scheme | None
) -> Floats:
    if of != "contributions":
        totals = left_out.sum(axis=-1)
        left_out = totals if of == "statistic" else shares_of(left_out, totals[..., None])
    falls = np.asarray(getattr(result, of) - left_out)
    np.multiply(falls.T, units_of(result, scheme)[1] - 1.0, out=falls.T)
    return falls


def units_of(result: Partition, scheme: Scheme | None) -> tuple[Codes, Codes]:
    """Each row's unit; and for each unit, how many were drawn with it."""
    sizes = result._spec.sizes
    return scheme.units(sizes) if scheme else (np.arange(sum(sizes)), np.repeat(sizes, sizes))


def is_downdated(result: Partition) -> bool:
    """Whether a row can be taken out of the moments, which saves estimating them anew."""
    recipe = result._spec
    is_plain = all(s.method == "classical" and not s._features for s in recipe.samples)
    return is_plain and not (recipe.form or (recipe.by_cells and np.isnan(recipe.points).any()))


def leave_one_out(result: Partition, samples: list[Floats], resamples: Resamples) -> Floats:
    """The contributions, as units x scored rows x variables."""
    recipe, sets = result._spec, result.transformation._sets
    units, peers = units_of(result, resamples.scheme)
    require_memory(32 * len(peers) * recipe.points.size, "the jackknife")
    if not needs_refit(result):
        job = job_of(result, samples, resamples)._replace(key=None, scheme=None)
        job = job._replace(left_out=_left_out(result, units, peers))
        if job.resampler().batch_size > 1:  # or else it would sum all the rows for each unit
            found = run_here(job, None, 0, len(peers), thread_count(), lambda _: None)[0]
            return np.moveaxis(found.sum(axis=0)[None] if recipe.is_sum else found, -1, 0)
    with single_threaded_blas():
        if is_downdated(result):
            parts = np.concatenate([_one_sample(result, g, rows) for g, rows in enumerate(samples)])
        else:
            parts = _refitted(result, samples, units, peers)
    return sets.sum(parts) if sets else parts


def _left_out(result: Partition, units: Codes, peers: Codes) -> LeftOut:
    spans, rows = (
        np.tile(np.array([len(units), 0], np.intp), (len(peers), 1)),
        np.arange(len(units)),
    )
    np.minimum.at(spans[:, 0], units, rows)
    np.maximum.at(spans[:, 1], units, rows + 1)
    moments = []
    for sample, n in zip(result._spec.samples, result._spec.sizes, strict=True):
        own, weights = sample._moments, row_weights_of(sample)
        squares = n if weights is None else weights @ weights
        scatter = (n - squares / n) * own.cov[np.tril_indices(len(own.cov))]
        moments.append(np.r_[n, squares, own.mean, scatter])
    # A unit that is all of its sample stays in.
    return LeftOut(
        np.where(peers[units] > 1, units, -1).astype(np.uint32), spans, np.array(moments)
    )


def _refitted(result: Partition, samples: list[Floats], units: Codes, peers: Codes) -> Floats:
    refit, is_sum = refit_of(result, samples), result._spec.is_sum
    k, p = refit.vectors.shape
    out = np.empty((len(peers), 1 if is_sum else k, p))

    def work(start: int, stop: int) -> None:
        kept = (units != np.arange(start, stop)[:, None]) | (peers[start:stop, None] == 1)
        with np.errstate(all="ignore"):  # a failure comes out as NaN
            parts = refit.parts(1.0 * kept)[0]
        out[start:stop] = parts.sum(axis=1, keepdims=True) if is_sum else parts

    run_blocks(
        work, len(peers), max(1, min(2**20 // (len(units) + p * (p + k)), 2**30 // refit.cost()))
    )
    return out


def _one_sample(result: Partition, g: int, rows: Floats) -> Floats:
    """By whole matrices, for sets of variables, and where the kernel has no lanes."""
    recipe = result._spec
    (n, p), k = rows.shape, len(recipe.points)
    out = np.empty((n, 1 if recipe.is_sum else k, p))
    rotation, sets = result.transformation.rotation, result.transformation._sets
    moments, magnitude = [sample._moments for sample in recipe.samples], recipe.magnitude
    own, argument = moments[g], recipe.samples[g]._schema.argument
    others = sum(recipe.weights[h] * s.cov for h, s in enumerate(moments) if h != g)
    other_means = [(h != g) * sample.mean for h, sample in enumerate(moments)]
    weight, others_of_row = recipe.weights[g] / max(n - 2, 1), max(n - 1, 1)

    def work(start: int, stop: int) -> None:
        z = rows[start:stop] - own.mean  # zero for a sample of one, which stays as it is
        means = own.mean - z / others_of_row
        scatters = (n - 1) * own.cov - n / others_of_row * z[:, :, None] * z[:, None]
        # Taking out a row that made most of the scatter cancels its digits, so start afresh.
        leverage = ((z @ result.transformation.matrix.T) ** 2).sum(axis=1) / others_of_row
        for i in np.flatnonzero(recipe.weights[g] * leverage * n / others_of_row > 0.9):
            rest = np.delete(rows, start + i, axis=0)
            afresh = summarize(Table(argument, rest))
            means[i], scatters[i] = afresh.mean, (n - 2) * afresh.cov
        noise = (ROUNDING * (means if magnitude is None else magnitude)) ** 2
        whiten = corr_max_stack(others + weight * scatters, rotation, sets, noise)

        def combined(coefficients: tuple[float, ...] | Floats) -> Floats:
            table = np.atleast_2d(coefficients)
            return np.asarray(table @ other_means + table[:, [g]] * means[:, None])

        w = (recipe.points + combined(recipe.coefficients)) @ whiten
        other = w if recipe.direction is None else combined(recipe.direction) @ whiten
        parts = result.scale * w * other
        out[start:stop] = parts.sum(axis=1, keepdims=True) if recipe.is_sum else parts

    run_blocks(work, n, max(1, 2**17 // (p * (p + k))))
    return out
