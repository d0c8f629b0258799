"""Least squares on a matrix of predictors (here a "design"), whatever their scales."""

import numpy as np

from qfcore._base.errors import SingularCovarianceError, singular_error
from qfcore._base.messages import counted
from qfcore._base.types import Floats
from qfcore._samples.linalg.covariance import correlation_spectrum
from qfcore._samples.linalg.precision import ROUNDING, denoise, rounding_noise
from qfcore._samples.moments.summarize import covariance_of_rows, summarize
from qfcore._samples.tables.table import Square, Table


def center_columns(values: Floats) -> Floats:
    """Subtract each column's mean."""
    shifted = values - values[0]  # so that a large offset costs no digits
    return np.asarray(shifted - shifted.mean(axis=0))


def design_basis(design: Table) -> Floats:
    """Return orthonormal columns that, with a constant, span a design of any rank."""
    cov = covariance_of_rows(design)
    varying = cov.sd > 0
    z = center_columns(design.values)[:, varying] / cov.sd[varying]
    rank = np.count_nonzero(correlation_spectrum(cov, allow_singular=True)[0])
    return np.asarray(np.linalg.svd(z, full_matrices=False)[0][:, :rank])


def regress_out(values: Floats, basis: Floats) -> Floats:
    """Return the residuals of each column on a constant and on the columns of a `design_basis`."""
    z = center_columns(values)
    return z - basis @ (basis.T @ z)


def error_covariance(table: Table, residuals: Floats, df: int) -> Square:
    """Return the covariance of the residuals of `table`; raise for too few df or an exact fit."""
    (n, p), names = residuals.shape, table.variables
    if df < p:
        raise SingularCovarianceError(
            f"too few rows in {table.argument}: n = {n}, but p = {p} with "
            f"{counted(n - df, 'coefficient')} needs at least {n - df + p}"
        )
    total = summarize(table)
    noise = rounding_noise(total.mean, total.cov, table.precision)
    cov = denoise(residuals.T @ residuals / df, noise)
    min_sd = 1e-13 * np.sqrt(total.cov.diagonal()) + ROUNDING * np.abs(total.mean)
    if exact := [names[j] for j in np.flatnonzero(np.sqrt(cov.diagonal()) <= min_sd)]:
        variable = f"{exact[0]!r} of {table.argument}"
        cause = f"{variable} is constant" if df == n - 1 else f"the design fits {variable} exactly"
        raise singular_error(cause, "drop that variable", exact)
    return Square(f"the residual covariance matrix of {table.argument}", cov, table.names)
