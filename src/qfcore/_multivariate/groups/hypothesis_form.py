"""A linear hypothesis as a function of the moments of predictors and responses together."""

from typing import NamedTuple

import numpy as np

from qfcore._base.names import side_by_side_names
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Names
from qfcore._partition.spec import Whiten
from qfcore._partition.stacks import corr_max_stack
from qfcore._samples.same_rows import joined
from qfcore._samples.sample import Sample

_EXACT_FIT = 1e-13  # the share of a response's variance below which a residual is only rounding


@saved_as("hypothesis")
class HypothesisForm(NamedTuple):
    """A `Form` for C B U = rhs. The predictors come first."""

    c: Floats
    rhs: Floats
    u: Floats
    intercept: bool

    def terms(self, means: Floats, covs: Floats, whiten: Whiten) -> Floats:
        k, slopes = self.c.shape[1] - self.intercept, self.c[None, :, self.intercept :]
        if not self.intercept:
            covs = covs + means[:, :, None] * means[:, None]
        sphere = corr_max_stack(covs[:, :k, :k])
        fit = sphere.swapaxes(1, 2) @ covs[:, :k, k:] @ self.u
        total = self.u.T @ covs[:, k:, k:] @ self.u
        error = total - fit.swapaxes(1, 2) @ fit
        is_exact = error.diagonal(0, 1, 2) <= _EXACT_FIT * total.diagonal(0, 1, 2)
        error[is_exact.any(axis=1)] = np.nan
        if self.intercept:  # the fit at the means of the predictors is one more coordinate
            constant = np.broadcast_to(self.c[:, :1], (len(covs), len(self.c), 1))
            along = np.concatenate([constant, (slopes - constant * means[:, None, :k]) @ sphere], 2)
            fit = np.concatenate([means[:, None, k:] @ self.u, fit], axis=1)
        else:
            along = slopes @ sphere
        failed = np.isnan(along).any(axis=(1, 2))
        along[failed] = np.eye(*along.shape[1:])
        triangle = np.linalg.qr(along.swapaxes(1, 2))[1]
        triangle *= np.sign(triangle.diagonal(0, 1, 2))[:, :, None]
        gaps = np.linalg.solve(triangle.swapaxes(1, 2), np.nan_to_num(along @ fit) - self.rhs)
        return np.asarray(gaps @ whiten(error))

    def pulls(self, z: Floats, matrix: Floats) -> Floats:
        k = self.c.shape[1] - self.intercept
        basis, triangle = np.linalg.qr(z[:, :k])
        y = z[:, k:] @ self.u @ matrix.T
        along = basis @ np.linalg.solve(triangle.T, self.c[:, self.intercept :].T)
        along += self.intercept * self.c[:, 0] / len(z)
        return np.asarray(np.linalg.qr(along)[0][:, :, None] * (y - basis @ (basis.T @ y))[:, None])


@saved_as("tested")
class Tested(NamedTuple):
    """C B U, and a square root of C (X'X)^(-1) C'."""

    names: Names  # of the rows of C
    estimates: Floats
    root: Floats


@saved_as("linear model")
class LinearModel(NamedTuple):
    """What a linear hypothesis keeps, for its bootstrap and its script."""

    data: Sample
    design: Sample
    form: HypothesisForm

    def sample(self, statistic: float) -> Sample:
        """Predictors and responses side by side, which must still give the trace that they gave."""
        for sample in self.design, self.data:
            sample._check_unchanged()
        names = side_by_side_names([self.design.names, self.data.names])
        both = joined([self.design, self.data], "data", names)
        cov = both.cov * (1 - both._used_design().variance(both.n or 1))
        with np.errstate(all="ignore"):
            w = self.form.terms(both.mean[None], cov[None], corr_max_stack)
        if not np.isclose((w * w).sum(), statistic, rtol=1e-3, atol=1e-9):
            raise ValueError(
                "the moments of data and design do not give the trace again, as the design is "
                "nearly singular or fits almost exactly"
            )
        return both
