"""Principal axes of more variables than rows, without their covariance matrix."""

from typing import Any

import numpy as np

from qfcore._base.types import Floats
from qfcore._ext.spectrum import rank_tolerance
from qfcore._samples.linalg.covariance import signed_columns
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.robust.shared import check_scales
from qfcore._samples.tables.table import MAX_DENSE, LowRank, Table

PrincipalAxes = tuple[Floats, Floats, Floats]  # variances, loadings and scale; see `principal_axes`


def axes_from_rows(table: Table, shares: Floats, standardize: bool) -> tuple[Floats, PrincipalAxes]:
    """Return the mean, and the axes by one SVD of the rows. `shares` are weights that sum to 1."""
    (n, p), x = table.values.shape, table.values
    table.check_finite()
    with np.errstate(over="ignore", invalid="ignore"):  # `check_scales` reports it
        z = x - x[0]
        z -= (offset := shares @ z)
    mean, max_deviation = x[0] + offset, np.abs(z).max(axis=0)
    varying = ~(max_deviation <= 2 * ROUNDING * np.abs(mean))
    check_scales(np.where(varying, max_deviation, 0 if standardize else 1), table)
    z *= np.sqrt(shares / (shares @ (1 - shares)))[:, None] * varying
    sd = np.sqrt(np.einsum("ij,ij->j", z, z))
    standardized = z / np.where(varying, sd, 1)
    # Rank is judged on the correlations, and at the precision that the data came in.
    spectrum, noise = np.linalg.eigvalsh(standardized @ standardized.T), 0.0
    if table.precision is not None:
        rounding = np.hypot(mean, sd) * table.precision / np.where(varying, sd, np.inf)
        noise = float(rounding @ rounding) / (n - 1)
    rank = min(np.count_nonzero(spectrum > max(rank_tolerance(n) * spectrum[-1], noise)), n - 1)
    # With its longest rows first, a matrix of mixed scales keeps its small singular values.
    order = np.arange(p) if standardize else np.argsort(-sd, kind="stable")
    z, scale = (standardized, sd) if standardize else (z, np.ones(p))
    left, values, _ = np.linalg.svd(z.T[order], full_matrices=p <= MAX_DENSE)
    vectors, variances = np.empty(left.shape), np.zeros(left.shape[1])
    vectors[order], variances[:rank] = left, values[:rank] ** 2
    n_axes = p if p <= MAX_DENSE else n - 1
    return mean, (variances[:n_axes], signed_columns(vectors[:, :n_axes]), scale)


def axes_from_low_rank(cov: LowRank, standardize: bool) -> tuple[float, PrincipalAxes]:
    """Return a shrinkage estimate's total variance and axes: only n - 1 for very many variables."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    n, p = cov.factor.shape
    scale = np.sqrt(cov.variances) if standardize else np.ones(p)
    scaled = LowRank(cov.diagonal / scale**2, cov.factor / scale)
    if p <= MAX_DENSE:
        values, vectors = np.linalg.eigh(scaled.dense())
    elif standardize:  # its diagonal part is then a multiple of the identity
        vectors, values, _ = np.linalg.svd(scaled.factor.T, full_matrices=False)
        values, vectors = (values**2 + scaled.diagonal[0])[-2::-1], vectors[:, -2::-1]
    else:

        def multiply(v: Floats) -> Floats:
            return np.asarray(scaled.diagonal * v + scaled.factor @ v @ scaled.factor)

        start: Any = np.random.default_rng(0).standard_normal(p)
        operator: Any = LinearOperator((p, p), multiply, dtype=float)
        values, vectors = eigsh(operator, n - 1, which="LA", v0=start)
    axes = values[::-1].copy(), signed_columns(vectors[:, ::-1]), scale
    return float(scaled.variances.sum()), axes
