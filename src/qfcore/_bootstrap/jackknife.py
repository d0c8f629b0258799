"""The jackknife, which omits each unit in turn. Samples that share clusters are one stratum."""

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks, single_threaded_blas, thread_count
from qfcore._base.types import Codes, Floats
from qfcore._bootstrap.draws import BLOCK_CELLS, Quantity
from qfcore._bootstrap.job import LeftOut, make_job, run_locally
from qfcore._bootstrap.refit import estimation_cost, make_refit, needs_refit, unit_mean_weights
from qfcore._bootstrap.resamples import Resamples
from qfcore._bootstrap.schemes import Scheme
from qfcore._partition.results import Partition
from qfcore._partition.scoring import compute_shares
from qfcore._partition.transformation import corr_max_stack
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.moments.summarize import summarize
from qfcore._samples.tables.table import Table


def influence_values(
    result: Partition, left_out: Floats, of: Quantity, scheme: Scheme | None
) -> Floats:
    """Return (n - 1) times the fall in a quantity, as each of a stratum's n units is left out."""
    if of != "contributions":
        totals = left_out.sum(axis=-1)
        left_out = totals if of == "statistic" else compute_shares(left_out, totals[..., None])
    falls = np.asarray(getattr(result, of) - left_out)
    np.multiply(falls.T, jackknife_units(result, scheme)[1] - 1.0, out=falls.T)
    return falls


def jackknife_units(result: Partition, scheme: Scheme | None) -> tuple[Codes, Codes]:
    """Return the unit of each row; and for each unit, the number of units in its stratum."""
    sizes = result._spec.sizes
    return scheme.units(sizes) if scheme else (np.arange(sum(sizes)), np.repeat(sizes, sizes))


def _can_downdate(result: Partition) -> bool:
    """Return whether a row can be taken out of the moments, which saves estimating them anew."""
    spec = result._spec
    is_plain = all(s.method == "classical" and not s._features for s in spec.samples)
    return is_plain and not (spec.form or (spec.by_cells and np.isnan(spec.points).any()))


def is_jackknife_affordable(result: Partition, resamples: Resamples) -> bool:
    """Return False at sizes where the jackknife would take far longer than the export."""
    n, p = sum(resamples.sizes), len(result.transformation.variables)
    if not _can_downdate(result):
        unit_cost = sum(estimation_cost(sample) for sample in result._spec.samples)
        if len(jackknife_units(result, resamples.scheme)[1]) * unit_cost > 4e10:
            return False
    return n * result.contributions.size <= 5e6 and n * p**3 <= 2e10


def leave_one_out(result: Partition, tables: list[Floats], resamples: Resamples) -> Floats:
    """Return the contributions without each unit in turn, as units x scored rows x variables."""
    spec, sets = result._spec, result.transformation._sets
    units, stratum_sizes = jackknife_units(result, resamples.scheme)
    n_units = len(stratum_sizes)
    require_memory(32 * n_units * spec.points.size, "the jackknife")
    if not needs_refit(result):
        left_out = _kernel_input(result, units, stratum_sizes)
        job = make_job(result, tables, resamples)._replace(key=None, scheme=None, left_out=left_out)
        if job.resampler().batch_size > 1:  # or else it would sum all the rows for each unit
            terms = run_locally(job, None, 0, n_units, thread_count(), lambda _: None)[0]
            return np.moveaxis(terms.sum(axis=0)[None] if spec.is_sum else terms, -1, 0)
    with single_threaded_blas():
        if _can_downdate(result):
            terms = np.concatenate([_by_downdate(result, g, rows) for g, rows in enumerate(tables)])
        else:
            terms = _by_refit(result, tables, units, stratum_sizes)
    return sets.sum(terms) if sets else terms


def _kernel_input(result: Partition, units: Codes, stratum_sizes: Codes) -> LeftOut:
    """Return each row's unit, each unit's span of rows and each sample's moments, for the core."""
    spans = np.tile(np.array([len(units), 0], np.intp), (len(stratum_sizes), 1))
    rows = np.arange(len(units))
    np.minimum.at(spans[:, 0], units, rows)
    np.maximum.at(spans[:, 1], units, rows + 1)
    packed = []
    for sample, n in zip(result._spec.samples, result._spec.sizes, strict=True):
        moments, weights = sample._moments, unit_mean_weights(sample)
        squared_weights = n if weights is None else weights @ weights
        scatter = (n - squared_weights / n) * moments.cov[np.tril_indices(len(moments.cov))]
        packed.append(np.r_[n, squared_weights, moments.mean, scatter])
    removable = np.where(stratum_sizes[units] > 1, units, -1)  # a sample's only unit stays in
    return LeftOut(removable.astype(np.uint32), spans, np.array(packed))


def _by_refit(
    result: Partition, tables: list[Floats], units: Codes, stratum_sizes: Codes
) -> Floats:
    """Return the contributions without each unit, by a new estimate with its rows' counts at 0."""
    refit, is_sum = make_refit(result, tables), result._spec.is_sum
    n_vectors, p = refit.vectors.shape
    out = np.empty((len(stratum_sizes), 1 if is_sum else n_vectors, p))

    def work(start: int, stop: int) -> None:
        kept = (units != np.arange(start, stop)[:, None]) | (stratum_sizes[start:stop, None] == 1)
        terms = refit.partition(kept.astype(float))[0]
        out[start:stop] = terms.sum(axis=1, keepdims=True) if is_sum else terms

    block_size = min(2**20 // (len(units) + p * (p + n_vectors)), 2**30 // refit.cost())
    run_blocks(work, len(out), max(1, block_size))
    return out


def _by_downdate(result: Partition, g: int, rows: Floats) -> Floats:
    """Return the contributions without each of the `rows` of sample g, by updating its moments.

    This serves sets of variables, and jobs of which the kernel would take one unit at a time.
    """
    spec, transformation = result._spec, result.transformation
    (n, p), n_vectors = rows.shape, len(spec.points)
    out = np.empty((n, 1 if spec.is_sum else n_vectors, p))
    rotation, sets, magnitude = transformation.rotation, transformation._sets, spec.magnitude
    moments = [sample._moments for sample in spec.samples]
    mean, cov, argument = moments[g].mean, moments[g].cov, spec.samples[g]._schema.argument
    other_covs = sum(spec.weights[h] * other.cov for h, other in enumerate(moments) if h != g)
    other_means = [np.zeros(p) if h == g else other.mean for h, other in enumerate(moments)]
    scatter_weight, n_rest = spec.weights[g] / max(n - 2, 1), max(n - 1, 1)

    def combine_means(coefficients: tuple[float, ...] | Floats, means: Floats) -> Floats:
        """Return the sum of coefficient * sample mean, with each of `means` for sample g."""
        table = np.atleast_2d(coefficients)
        return np.asarray(table @ other_means + table[:, [g]] * means[:, None])

    def work(start: int, stop: int) -> None:
        z = rows[start:stop] - mean  # zero for a sample of one, which stays as it is
        means = mean - z / n_rest
        scatters = (n - 1) * cov - n / n_rest * z[:, :, None] * z[:, None]
        # Taking out a row that made most of the scatter cancels its digits, so start afresh.
        leverage = ((z @ transformation.matrix.T) ** 2).sum(axis=1) / n_rest
        for i in np.flatnonzero(spec.weights[g] * leverage * n / n_rest > 0.9):
            rest = summarize(Table(argument, np.delete(rows, start + i, axis=0)))
            means[i], scatters[i] = rest.mean, (n - 2) * rest.cov
        noise = (ROUNDING * (means if magnitude is None else magnitude)) ** 2
        matrices = corr_max_stack(other_covs + scatter_weight * scatters, rotation, sets, noise)
        w = (spec.points + combine_means(spec.coefficients, means)) @ matrices
        partner = w if spec.direction is None else combine_means(spec.direction, means) @ matrices
        terms = result.scale * w * partner
        out[start:stop] = terms.sum(axis=1, keepdims=True) if spec.is_sum else terms

    run_blocks(work, n, max(1, BLOCK_CELLS // (p * (p + n_vectors))))
    return out
