"""What the result of a linear hypothesis keeps for its bootstrap, intervals and R script."""

from typing import NamedTuple

import numpy as np

from qfcore._base.names import concatenate_names
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Names
from qfcore._partition.spec import Whiten
from qfcore._partition.transformation import corr_max_stack
from qfcore._samples.paired import join_variables
from qfcore._samples.sample import Sample

_EXACT_FIT = 1e-13  # the share of a response's variance below which a residual is only rounding


@saved_as("hypothesis")
class HypothesisForm(NamedTuple):
    """A `Form` for C B U = rhs, on regression coefficients B. Predictors precede responses."""

    c: Floats
    rhs: Floats
    u: Floats
    intercept: bool

    @property
    def c_slopes(self) -> Floats:
        """The columns of C that belong to the predictors."""
        return self.c[:, 1:] if self.intercept else self.c

    def terms(self, means: Floats, covs: Floats, whiten: Whiten) -> Floats:
        """Return the trace's signed roots by stack, row of C and response; NaN if a fit fails."""
        k, slopes = self.c_slopes.shape[1], self.c_slopes[None]
        if not self.intercept:
            covs = covs + means[:, :, None] * means[:, None]
        # `fit` is B U and `c` is C, both in terms of whitened predictors.
        whitener = corr_max_stack(covs[:, :k, :k])
        fit = whitener.swapaxes(1, 2) @ covs[:, :k, k:] @ self.u
        total = self.u.T @ covs[:, k:, k:] @ self.u
        error = total - fit.swapaxes(1, 2) @ fit
        is_exact = error.diagonal(0, 1, 2) <= _EXACT_FIT * total.diagonal(0, 1, 2)
        error[is_exact.any(axis=1)] = np.nan
        if self.intercept:  # the fit at the means of the predictors is one more coordinate
            constant = np.broadcast_to(self.c[:, :1], (len(covs), len(self.c), 1))
            c = np.concatenate([constant, (slopes - constant * means[:, None, :k]) @ whitener], 2)
            fit = np.concatenate([means[:, None, k:] @ self.u, fit], axis=1)
        else:
            c = slopes @ whitener
        c[np.isnan(c).any(axis=(1, 2))] = np.eye(*c.shape[1:])  # so that the solve cannot fail
        triangle = np.linalg.qr(c.swapaxes(1, 2))[1]
        triangle *= np.sign(triangle.diagonal(0, 1, 2))[:, :, None]
        vectors = np.linalg.solve(triangle.swapaxes(1, 2), np.nan_to_num(c @ fit) - self.rhs)
        return np.asarray(vectors @ whiten(error))

    def influence(self, z: Floats, matrix: Floats) -> Floats:
        """Return the influence on `terms` of each centred row of z; `matrix` whitens errors."""
        k = self.c_slopes.shape[1]
        basis, triangle = np.linalg.qr(z[:, :k])
        y = z[:, k:] @ self.u @ matrix.T
        weights = basis @ np.linalg.solve(triangle.T, self.c_slopes.T)
        if self.intercept:
            weights += self.c[:, 0] / len(z)
        residuals = y - basis @ (basis.T @ y)
        return np.asarray(np.linalg.qr(weights)[0][:, :, None] * residuals[:, None])


@saved_as("tested")
class Estimates(NamedTuple):
    """The estimate of C B U, and what its standard errors need."""

    names: Names  # of the rows of C
    values: Floats
    root: Floats  # root root' = C (X'X)^(-1) C'


@saved_as("linear model")
class LinearModel(NamedTuple):
    """The responses, predictors and hypothesis from which a test can be computed again."""

    data: Sample
    design: Sample
    form: HypothesisForm

    def joint_sample(self, trace: float) -> Sample:
        """Return predictors and responses as one sample; raise unless it gives the same `trace`."""
        for sample in self.design, self.data:
            sample._check_unchanged()
        names = concatenate_names([self.design.names, self.data.names])
        joint = join_variables([self.design, self.data], "data", names)
        cov = joint.cov * (1 - joint._used_design().variance_of_mean(joint.n or 1))  # divisor n
        with np.errstate(all="ignore"):
            w = self.form.terms(joint.mean[None], cov[None], corr_max_stack)
        if not np.isclose((w * w).sum(), trace, rtol=1e-3, atol=1e-9):
            raise ValueError(
                "the moments of data and design do not give the trace again, as the design is "
                "nearly singular or fits almost exactly"
            )
        return joint
