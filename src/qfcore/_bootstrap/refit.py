"""Replicates that the kernel cannot give: of other estimates, of sets, or of incomplete rows.

A batch of resamples is a matrix of counts. It gives a stack of moments, and those a stack of
corr-max matrices.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.types import Floats
from qfcore._ext import estimates
from qfcore._partition.regrouping import Sets
from qfcore._partition.results import Partition
from qfcore._partition.spec import MomentStatistic
from qfcore._partition.transformation import corr_max_stack
from qfcore._samples.design.design import AVAILABLE, sum_by_unit
from qfcore._samples.design.incomplete import mask_with_identity, missing_patterns
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.moments.accumulator import weighted_moments
from qfcore._samples.robust.m_estimates import HUBER_TRIM, T_DF, huber_constants
from qfcore._samples.robust.methods import ESTIMATORS, min_rows_for_method
from qfcore._samples.sample import Sample
from qfcore._samples.tables.arrays import as_float64
from qfcore._samples.tables.table import Table

_EM = "available"  # the method of a sample whose incomplete rows are used
_TOL, _MAX_ITER = 1e-9, 10_000
# The methods that take a batch at once, with the iterations that their cost allows for.
_BATCHED_ITERATIONS = {"classical": 1, "t": 50, "huber": 50, _EM: 200}


class SampleRefit(NamedTuple):
    """Estimates the moments of one sample's resamples. `mean` and `cov` are the sample's."""

    method: str
    rows: Floats
    weights: Floats | None
    mean: Floats
    cov: Floats

    def moments(self, counts: Floats, unbiased: bool = True) -> tuple[Floats, Floats]:
        """Return each resample's mean less `mean`, and its covariance, which is NaN on failure.

        `counts` is resamples x rows. `unbiased` affects only the classical and EM estimates.
        """
        if self.method not in _BATCHED_ITERATIONS:
            return self._moments_one_by_one(counts)
        weights = counts if self.weights is None else counts * self.weights
        totals = weights.sum(axis=1)
        totals[totals == 0] = np.nan
        estimate = self._classical_moments if self.method == "classical" else self._iterated_moments
        shifts, covs = estimate(weights / totals[:, None])
        if unbiased and self.method in ("classical", _EM):
            divisors = 1 - (totals if self.weights is None else weights @ self.weights) / totals**2
            covs /= np.where(divisors > 1e-14, divisors, 1)[:, None, None]
        return shifts, covs

    def _classical_moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return means less `mean`, and biased covariances, under each row of `weights` (sum 1)."""
        (n, p), center = self.rows.shape, np.median(self.rows[:: 1 + len(self.rows) // 64], axis=0)
        (i, j), step = np.tril_indices(p), max(16, 2**18 // p**2)
        means, products = np.zeros((len(weights), p)), np.zeros((len(weights), len(i)))
        for start in range(0, n, step):
            z, w = self.rows[start : start + step] - center, weights[:, start : start + step]
            means += w @ z
            products += w @ (z[:, i] * z[:, j])
        covs = np.empty((len(weights), p, p))
        covs[:, i, j] = covs[:, j, i] = products - means[:, i] * means[:, j]
        # Where over ten bits cancelled, start again from a row that was drawn.
        for k in np.flatnonzero((1e-3 * products[:, i == j] > covs.diagonal(0, 1, 2)).any(axis=1)):
            origin = self.rows[weights[k].argmax()]
            mean, covs[k] = weighted_moments(self.rows, weights[k], origin.copy())
            means[k] = mean - center
        return means + (center - self.mean), covs

    def _iterated_moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return means less `mean`, and EM or robust covariances (or NaN), by row of `weights`."""
        kind, constants = estimates.Kind.MISSING, (0.0, 0.0)
        if self.method == "t":
            kind, constants = estimates.Kind.STUDENT, (T_DF, 0.0)
        elif self.method == "huber":
            kind, constants = estimates.Kind.HUBER, huber_constants(len(self.mean), HUBER_TRIM)
        # The core takes the variables that vary, standardised, and rows in order of their pattern.
        varying, count = np.flatnonzero(self.cov.diagonal()), len(weights)
        block, sd = np.ix_(varying, varying), np.sqrt(self.cov.diagonal()[varying])
        order = np.argsort(missing_patterns(np.isnan(self.rows))[1], kind="stable")
        z = np.ascontiguousarray((self.rows - self.mean)[order][:, varying] / sd)
        z_means, outcomes = np.zeros((count, len(sd))), np.zeros((count, 2), np.intp)
        z_covs = np.tile(self.cov[block] / sd / sd[:, None], (count, 1, 1))
        if len(sd):
            w = np.ascontiguousarray(weights[:, order])
            estimates.fit(kind, constants, z, w, _TOL, _MAX_ITER, z_means, z_covs, outcomes)
        failed = outcomes[:, 0] != 0
        if self.method == _EM:  # a pair of variables never seen together would keep its start
            seen, codes = missing_patterns(~np.isnan(self.rows))
            is_drawn = sum_by_unit(codes, weights.T).T > 0
            together = np.einsum("ri,ij,ik->rjk", 1.0 * is_drawn, seen, seen, optimize=True)
            failed |= (together == 0).any(axis=(1, 2))
        shifts, covs = np.zeros((count, len(self.mean))), np.zeros((count, *self.cov.shape))
        shifts[:, varying] = z_means * sd
        covs[:, varying[:, None], varying] = z_covs * np.outer(sd, sd)
        covs[failed] = np.nan
        return shifts, covs

    def _moments_one_by_one(self, counts: Floats) -> tuple[Floats, Floats]:
        """Return each resample's mean less `mean`, and covariance (or NaN), by a fit of its own."""
        shifts = np.zeros((len(counts), len(self.mean)))
        covs = np.full((len(counts), *self.cov.shape), np.nan)
        for k, repeats in enumerate(counts.astype(np.intp)):
            if repeats.sum() < min_rows_for_method(self.method, len(self.mean)):
                continue
            resample = Table("a resample", np.repeat(self.rows, repeats, axis=0))
            with suppress(SingularCovarianceError):
                if (fit := ESTIMATORS[self.method](resample)).converged:
                    shifts[k], covs[k] = fit.mean - self.mean, fit.cov
        return shifts, covs


class Refit(NamedTuple):
    """A `StatisticSpec` as plain arrays, with its vectors at the means of the samples."""

    samples: list[SampleRefit]
    weights: tuple[float, ...]
    vectors: Floats
    coefficients: Floats
    direction: Floats | None
    cov: Floats
    rotation: Floats | None
    sets: Sets | None
    noise: Floats  # variances that rounding alone could cause
    scale: float
    by_cells: bool
    form: MomentStatistic | None

    @property
    def sizes(self) -> list[int]:
        return [len(sample.rows) for sample in self.samples]

    def cost(self) -> int:
        """Return roughly the time that one replicate takes, in the unit of `Job.cost`."""
        n_vectors, p = self.vectors.shape
        moments = sum(_moments_cost(sample.method, len(sample.rows), p) for sample in self.samples)
        return int(moments + 20 * p * p * (p + n_vectors))

    def partition(self, counts: Floats) -> tuple[Floats, Floats]:
        """Return the contributions and the components, as resamples x vectors x variables."""
        with np.errstate(all="ignore"):  # a failure comes out as NaN
            return self._by_form(self.form, counts) if self.form else self._by_means(counts)

    def _by_form(self, form: MomentStatistic, counts: Floats) -> tuple[Floats, Floats]:
        """Return each resample's contributions and signed roots, by a regression's `form`."""
        (sample,) = self.samples
        shifts, covs = sample.moments(counts, unbiased=False)
        whiten = partial(corr_max_stack, rotation=self.rotation, sets=self.sets, anchor=self.cov)
        w = form.terms(sample.mean + shifts, covs, whiten)
        w[~np.isfinite(w).all(axis=(1, 2))] = np.nan
        return w * w, w

    def _by_means(self, counts: Floats) -> tuple[Floats, Floats]:
        """Return each resample's contributions and components, for a form in the samples' means."""
        by_sample = zip(self.samples, np.split(counts, np.cumsum(self.sizes)[:-1], 1), strict=True)
        moments = [sample.moments(sample_counts) for sample, sample_counts in by_sample]
        shifts = np.stack([shift for shift, _ in moments], axis=1)
        covs = sum(weight * cov for weight, (_, cov) in zip(self.weights, moments, strict=True))
        u, v = self.vectors + self.coefficients @ shifts, None  # the form is u' inverse(cov) v
        if self.direction is not None:
            means = [sample.mean for sample in self.samples]
            v = (self.direction @ means + self.direction @ shifts)[:, None]
        patterns, codes = missing_patterns(np.isnan(self.vectors))
        w, partner = np.full((2, *u.shape), np.nan)
        for k, missing in enumerate(patterns):
            if missing.all() or (missing.any() and not self.by_cells):
                continue
            stack = mask_with_identity(np.asarray(covs), missing)
            anchor = mask_with_identity(self.cov, missing)
            noise, rows = self.noise * ~missing, codes == k
            matrices = corr_max_stack(stack, self.rotation, self.sets, noise, anchor)
            w[:, rows] = components = np.where(missing, 0, u[:, rows]) @ matrices
            partner[:, rows] = components if v is None else np.where(missing, 0, v) @ matrices
        return self.scale * w * partner, w


def needs_refit(result: Partition) -> bool:
    """Return whether the compiled kernel is unable to repeat this partition."""
    spec = result._spec
    return (
        spec.form is not None
        or result.transformation._sets is not None
        or (spec.by_cells and bool(np.isnan(spec.points).any()))
        or any(_refit_method(sample) != "classical" for sample in spec.samples)
    )


def _refit_method(sample: Sample) -> str:
    """Return how its resamples are estimated: by its method, or by EM if it lacks cells."""
    return _EM if AVAILABLE in sample._features else sample.method


def _moments_cost(method: str, n: int, p: int) -> int:
    """Return roughly the time to estimate moments from n rows, in the unit of `Job.cost`."""
    return _BATCHED_ITERATIONS.get(method, 2000) * (n + 100) * (20 + p * p)


def estimation_cost(sample: Sample) -> int:
    """Return roughly the time to estimate a sample's moments once, in the unit of `Job.cost`."""
    return _moments_cost(_refit_method(sample), sample.n or 0, len(sample.names))


def unit_mean_weights(sample: Sample) -> Floats | None:
    """Return the weights of the used rows, scaled to a mean of 1; or None if there are none."""
    design, n = sample._used_design(), sample.n or 0
    return None if design.weights is None else n * design.shares(n)


def make_refit(result: Partition, tables: list[Floats]) -> Refit:
    """Return the `Refit` that repeats a partition on resamples of `tables`, its samples' rows."""
    spec, samples = result._spec, []
    for sample, rows in zip(spec.samples, tables, strict=True):
        moments, weights = sample._moments, unit_mean_weights(sample)
        samples.append(SampleRefit(_refit_method(sample), rows, weights, moments.mean, moments.cov))
    means, coefficients = np.array([s.mean for s in samples]), np.array(spec.coefficients, ndmin=2)
    magnitude = np.abs(means).max(axis=0) if spec.magnitude is None else spec.magnitude
    return Refit(
        samples,
        spec.weights,
        as_float64(spec.points, "x") + (0 if spec.form else coefficients @ means),
        coefficients,
        None if spec.direction is None else np.array(spec.direction),
        result.transformation.cov,
        result.transformation.rotation,
        result.transformation._sets,
        (ROUNDING * magnitude) ** 2,
        result.scale,
        spec.by_cells,
        spec.form,
    )
