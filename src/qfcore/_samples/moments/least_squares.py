"""Least squares on the columns of a design, in any units."""

import numpy as np

from qfcore._base.errors import SingularCovarianceError, counted
from qfcore._base.types import Floats
from qfcore._samples.linalg.covariance import correlation_spectrum
from qfcore._samples.linalg.precision import ROUNDING, denoised, noise_of
from qfcore._samples.moments.summarize import covariance_of_rows, summarize
from qfcore._samples.tables.table import Square, Table


def centred(values: Floats) -> Floats:
    shifted = values - values[0]  # so that a large offset costs no digits
    return np.asarray(shifted - shifted.mean(axis=0))


def design_basis(design: Table) -> Floats:
    """Orthonormal columns that, with a constant, span the design's. These may be dependent."""
    cov = covariance_of_rows(design)
    varying = cov.sd > 0
    u = np.linalg.svd(centred(design.values)[:, varying] / cov.sd[varying], full_matrices=False)[0]
    return np.asarray(u[:, : np.count_nonzero(correlation_spectrum(cov, allow_singular=True)[0])])


def residuals_of(values: Floats, basis: Floats) -> Floats:
    z = centred(values)
    return z - basis @ (basis.T @ z)


def error_covariance(table: Table, residuals: Floats, df: int) -> Square:
    (n, p), names = residuals.shape, table.variables
    if df < p:
        raise SingularCovarianceError(
            f"too few rows in {table.argument}: n = {n}, but p = {p} with "
            f"{counted(n - df, 'coefficient')} needs at least {n - df + p}"
        )
    total = summarize(table)
    cov = denoised(residuals.T @ residuals / df, noise_of(total.mean, total.cov, table.precision))
    noise = 1e-13 * np.sqrt(total.cov.diagonal()) + ROUNDING * np.abs(total.mean)
    if exact := [names[j] for j in np.flatnonzero(np.sqrt(cov.diagonal()) <= noise)]:
        what = f"{exact[0]!r} of {table.argument}"
        cause = f"{what} is constant" if df == n - 1 else f"the design fits {what} exactly"
        raise SingularCovarianceError(f"{cause}; drop that variable", exact)
    return Square(f"the residual covariance matrix of {table.argument}", cov, table.names)
