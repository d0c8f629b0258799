"""Replicates that the kernel cannot give: of other estimates, of sets, or of incomplete rows.

A batch of resamples is a matrix of counts. It gives a stack of moments, and those a stack of
corr-max matrices.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.types import Floats
from qfcore._ext import estimates
from qfcore._partition.results import Partition
from qfcore._partition.sets import Sets
from qfcore._partition.spec import Form
from qfcore._partition.stacks import corr_max_stack
from qfcore._samples.design.design import AVAILABLE, sums_by
from qfcore._samples.design.incomplete import masked, patterns_of
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.moments.accumulator import weighted_moments
from qfcore._samples.robust.m_estimates import HUBER_TRIM, T_DF, huber_constants
from qfcore._samples.robust.methods import ESTIMATORS, least_rows
from qfcore._samples.sample import Sample
from qfcore._samples.tables.arrays import native
from qfcore._samples.tables.table import Table

_AVAILABLE = "available"
_TOL, _MAX_ITER = 1e-9, 10_000
_ITERATIONS = {"classical": 1, "t": 50, "huber": 50, _AVAILABLE: 200}  # in cost; others, 2000


class Estimate(NamedTuple):
    """How one sample's moments are found again, from the sample's own as a start."""

    method: str
    rows: Floats
    weights: Floats | None
    mean: Floats
    cov: Floats

    def moments(self, counts: Floats, unbiased: bool = True) -> tuple[Floats, Floats]:
        """For each row of counts, the mean less `mean`, and the covariance; NaN where they fail."""
        if self.method not in _ITERATIONS:
            return self._one_by_one(counts)
        weights = counts if self.weights is None else counts * self.weights
        totals = weights.sum(axis=1)
        totals[totals == 0] = np.nan
        means, covs = (self._classical if self.method == "classical" else self._iterated)(
            weights / totals[:, None]
        )
        if unbiased and self.method in ("classical", _AVAILABLE):
            divisors = 1 - (totals if self.weights is None else weights @ self.weights) / totals**2
            covs /= np.where(divisors > 1e-14, divisors, 1)[:, None, None]
        return means, covs

    def _classical(self, shares: Floats) -> tuple[Floats, Floats]:
        (n, p), center = self.rows.shape, np.median(self.rows[:: 1 + len(self.rows) // 64], axis=0)
        (i, j), step = np.tril_indices(p), max(16, 2**18 // p**2)
        means, packed = np.zeros((len(shares), p)), np.zeros((len(shares), len(i)))
        for start in range(0, n, step):
            z, own = self.rows[start : start + step] - center, shares[:, start : start + step]
            means += own @ z
            packed += own @ (z[:, i] * z[:, j])
        covs = np.empty((len(shares), p, p))
        covs[:, i, j] = covs[:, j, i] = packed - means[:, i] * means[:, j]
        # Where over ten bits cancelled, start again from a row that was drawn.
        for k in np.flatnonzero((1e-3 * packed[:, i == j] > covs.diagonal(0, 1, 2)).any(axis=1)):
            origin = self.rows[shares[k].argmax()]
            mean, covs[k] = weighted_moments(self.rows, shares[k], origin.copy())
            means[k] = mean - center
        return means + (center - self.mean), covs

    def _iterated(self, shares: Floats) -> tuple[Floats, Floats]:
        kind, constants = estimates.Kind.MISSING, (0.0, 0.0)
        if self.method == "t":
            kind, constants = estimates.Kind.STUDENT, (T_DF, 0.0)
        elif self.method == "huber":
            kind, constants = estimates.Kind.HUBER, huber_constants(len(self.mean), HUBER_TRIM)
        varying, count = np.flatnonzero(self.cov.diagonal()), len(shares)
        block, sd = np.ix_(varying, varying), np.sqrt(self.cov.diagonal()[varying])
        order = np.argsort(patterns_of(np.isnan(self.rows))[1], kind="stable")
        z = np.ascontiguousarray((self.rows - self.mean)[order][:, varying] / sd)
        found = (
            np.zeros((count, len(sd))),
            np.tile(self.cov[block] / sd / sd[:, None], (count, 1, 1)),
        )
        endings = np.zeros((count, 2), np.intp)
        if len(sd):
            weights = np.ascontiguousarray(shares[:, order])
            estimates.fit(kind, constants, z, weights, _TOL, _MAX_ITER, *found, endings)
        if self.method == _AVAILABLE:  # or else the start would stand for what was never seen
            seen, codes = patterns_of(~np.isnan(self.rows))
            drawn = sums_by(codes, shares.T).T > 0
            endings[
                (np.einsum("ri,ij,ik->rjk", 1.0 * drawn, seen, seen, optimize=True) == 0).any(
                    axis=(1, 2)
                ),
                0,
            ] = 1
        means, covs = np.zeros((count, len(self.mean))), np.zeros((count, *self.cov.shape))
        means[:, varying], covs[:, varying[:, None], varying] = (
            found[0] * sd,
            found[1] * np.outer(sd, sd),
        )
        covs[endings[:, 0] != 0] = np.nan
        return means, covs

    def _one_by_one(self, counts: Floats) -> tuple[Floats, Floats]:
        means = np.zeros((len(counts), len(self.mean)))
        covs = np.full((len(counts), *self.cov.shape), np.nan)
        for k, own in enumerate(counts.astype(np.intp)):
            if own.sum() < least_rows(self.method, len(self.mean)):
                continue
            try:
                found = ESTIMATORS[self.method](
                    Table("a resample", np.repeat(self.rows, own, axis=0))
                )
            except SingularCovarianceError:
                continue
            if found.converged:
                means[k], covs[k] = found.mean - self.mean, found.cov
        return means, covs


class Refit(NamedTuple):
    """A `Recipe` as plain arrays, with its vectors at the samples' own means."""

    estimates: list[Estimate]
    weights: tuple[float, ...]
    vectors: Floats
    coefficients: Floats
    direction: Floats | None
    cov: Floats
    rotation: Floats | None
    sets: Sets | None
    noise: Floats
    scale: float
    by_cells: bool
    form: Form | None

    @property
    def sizes(self) -> list[int]:
        return [len(estimate.rows) for estimate in self.estimates]

    def cost(self) -> int:
        k, p = self.vectors.shape
        moments = sum(_cost(e.method, len(e.rows), p) for e in self.estimates)
        return int(moments + 20 * p * p * (p + k))

    def parts(self, counts: Floats) -> tuple[Floats, Floats]:
        """Contributions and components, as counts x vectors x variables; zero in a missing cell."""
        if self.form:
            (sample,) = self.estimates
            shifts, stack = sample.moments(counts, unbiased=False)
            whiten = partial(
                corr_max_stack, rotation=self.rotation, sets=self.sets, anchor=self.cov
            )
            w = self.form.terms(sample.mean + shifts, stack, whiten)
            w[~np.isfinite(w).all(axis=(1, 2))] = np.nan
            return w * w, w
        pieces = np.split(counts, np.cumsum(self.sizes)[:-1], axis=1)
        found = [
            estimate.moments(own) for estimate, own in zip(self.estimates, pieces, strict=True)
        ]
        shifts = np.stack([means for means, _ in found], axis=1)
        covs = sum(weight * own for weight, (_, own) in zip(self.weights, found, strict=True))
        u, v = self.vectors + self.coefficients @ shifts, None
        if self.direction is not None:
            v = (self.direction @ [e.mean for e in self.estimates] + self.direction @ shifts)[
                :, None
            ]
        patterns, codes = patterns_of(np.isnan(self.vectors))
        w, other = np.full((2, *u.shape), np.nan)
        for k, missing in enumerate(patterns):
            if missing.all() or (missing.any() and not self.by_cells):
                continue
            stack, anchor = masked(np.asarray(covs), missing), masked(self.cov, missing)
            matrices = corr_max_stack(
                stack, self.rotation, self.sets, self.noise * ~missing, anchor
            )
            w[:, codes == k] = own = np.where(missing, 0, u[:, codes == k]) @ matrices
            other[:, codes == k] = own if v is None else np.where(missing, 0, v) @ matrices
        return self.scale * w * other, w


def needs_refit(result: Partition) -> bool:
    recipe = result._spec
    return (
        recipe.form is not None
        or result.transformation._sets is not None
        or (recipe.by_cells and bool(np.isnan(recipe.points).any()))
        or any(_method_of(sample) != "classical" for sample in recipe.samples)
    )


def _method_of(sample: Sample) -> str:
    return _AVAILABLE if AVAILABLE in sample._features else sample.method


def _cost(method: str, n: int, p: int) -> int:
    return _ITERATIONS.get(method, 2000) * (n + 100) * (20 + p * p)


def cost_of(sample: Sample) -> int:
    """Of estimating its moments once, in the unit of `Job.cost`."""
    return _cost(_method_of(sample), sample.n or 0, len(sample.names))


def row_weights_of(sample: Sample) -> Floats | None:
    """They average 1."""
    design, n = sample._used_design(), sample.n or 0
    return None if design.weights is None else n * design.shares(n)


def refit_of(result: Partition, tables: list[Floats]) -> Refit:
    recipe, found = result._spec, []
    for sample, rows in zip(recipe.samples, tables, strict=True):
        own = sample._moments
        found.append(Estimate(_method_of(sample), rows, row_weights_of(sample), own.mean, own.cov))
    means, coefficients = np.array([e.mean for e in found]), np.array(recipe.coefficients, ndmin=2)
    magnitude = np.abs(means).max(axis=0) if recipe.magnitude is None else recipe.magnitude
    return Refit(
        found,
        recipe.weights,
        native(recipe.points, "x") + (0 if recipe.form else coefficients @ means),
        coefficients,
        None if recipe.direction is None else np.array(recipe.direction),
        result.transformation.cov,
        result.transformation.rotation,
        result.transformation._sets,
        (ROUNDING * magnitude) ** 2,
        result.scale,
        recipe.by_cells,
        recipe.form,
    )
