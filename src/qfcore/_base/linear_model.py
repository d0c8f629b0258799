"""Least squares on the columns of a design, in any units."""

import numpy as np

from qfcore._base.convert import Floats
from qfcore._base.errors import SingularCovarianceError, counted
from qfcore._base.inputs import Square, Table
from qfcore._base.names import default_names
from qfcore._base.summarize import ROUNDING, summarize
from qfcore._ext.spectrum import rank_tolerance


def centred(values: Floats) -> Floats:
    shifted = values - values[0]  # so that a large offset costs no digits
    return np.asarray(shifted - shifted.mean(axis=0))


def design_basis(design: Table) -> Floats:
    """Orthonormal columns that, with a constant, span the design's. These may be dependent."""
    sd = np.sqrt(summarize(design)[1].diagonal())
    u, values, _ = np.linalg.svd(
        centred(design.values)[:, sd > 0] / sd[sd > 0], full_matrices=False
    )
    return np.asarray(u[:, values**2 > rank_tolerance(design.p) * values.max(initial=0) ** 2])


def residuals_of(values: Floats, basis: Floats) -> Floats:
    z = centred(values)
    return z - basis @ (basis.T @ z)


def error_covariance(table: Table, residuals: Floats, df: int) -> Square:
    (n, p), names = residuals.shape, table.names or default_names(table.p)
    if df < p:
        raise SingularCovarianceError(
            f"too few rows in {table.argument}: n = {n}, but p = {p} with "
            f"{counted(n - df, 'coefficient')} needs at least {n - df + p}"
        )
    mean, total = summarize(table)
    cov = residuals.T @ residuals / df
    noise = 1e-13 * np.sqrt(total.diagonal()) + ROUNDING * np.abs(mean)
    if exact := [names[j] for j in np.flatnonzero(np.sqrt(cov.diagonal()) <= noise)]:
        raise SingularCovarianceError(
            f"the design fits {exact[0]!r} of {table.argument} exactly; drop that variable", exact
        )
    return Square(f"the residual covariance matrix of {table.argument}", cov, table.names)
