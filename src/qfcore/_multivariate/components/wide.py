"""Principal axes of more variables than rows, without their covariance matrix."""

from typing import Any

import numpy as np

from qfcore._base.types import Floats
from qfcore._ext.spectrum import rank_tolerance
from qfcore._samples.linalg.covariance import signed_columns
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.robust.shared import check_spread
from qfcore._samples.tables.low_rank import MOST_DENSE, LowRank
from qfcore._samples.tables.table import Table

PrincipalAxes = tuple[Floats, Floats, Floats]  # as from `principal_axes`


def axes_of_rows(table: Table, shares: Floats, standardize: bool) -> tuple[Floats, PrincipalAxes]:
    """The mean, and the axes by one singular value decomposition."""
    (n, p), x = table.values.shape, table.values
    table.check_finite()
    with np.errstate(over="ignore", invalid="ignore"):  # reported as out of range
        z = x - x[0]
        z -= (offset := shares @ z)
    mean, reach = x[0] + offset, np.abs(z).max(axis=0)
    varying = ~(reach <= 2 * ROUNDING * np.abs(mean))
    check_spread(np.where(varying, reach, 0 if standardize else 1), table)
    z *= np.sqrt(shares / (shares @ (1 - shares)))[:, None] * varying
    sd = np.sqrt(np.einsum("ij,ij->j", z, z))
    unit = z / np.where(varying, sd, 1)
    # Rank is judged on the correlations, and at the precision that the data came in.
    spectrum = np.linalg.eigvalsh(unit @ unit.T)
    noise = 0.0
    if table.precision is not None:
        sizes = np.hypot(mean, sd) * table.precision / np.where(varying, sd, np.inf)
        noise = float(sizes @ sizes) / (n - 1)
    rank = min(np.count_nonzero(spectrum > max(rank_tolerance(n) * spectrum[-1], noise)), n - 1)
    # With its longest rows first, a matrix of mixed scales keeps its small singular values.
    order = np.arange(p) if standardize else np.argsort(-sd, kind="stable")
    found, values, _ = np.linalg.svd(
        (unit if standardize else z).T[order], full_matrices=p <= MOST_DENSE
    )
    vectors, variances = np.empty(found.shape), np.zeros(found.shape[1])
    vectors[order], variances[:rank] = found, values[:rank] ** 2
    count = p if p <= MOST_DENSE else n - 1
    return mean, (
        variances[:count],
        signed_columns(vectors[:, :count]),
        sd if standardize else np.ones(p),
    )


def axes_of_shrunk(cov: LowRank, standardize: bool) -> tuple[float, PrincipalAxes]:
    """The total variance, and all the axes; or of very many variables, as many as rows give."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    (n, p), variances = cov.factor.shape, cov.variances
    scale = np.sqrt(variances) if standardize else np.ones(p)
    own = LowRank(cov.diagonal / scale**2, cov.factor / scale)
    if p <= MOST_DENSE:
        values, vectors = np.linalg.eigh(own.dense())
    elif standardize:  # its diagonal part is then a multiple of the identity
        vectors, values, _ = np.linalg.svd(own.factor.T, full_matrices=False)
        values, vectors = (values**2 + own.diagonal[0])[-2::-1], vectors[:, -2::-1]
    else:

        def times(v: Floats) -> Floats:
            return np.asarray(own.diagonal * v + own.factor @ v @ own.factor)

        start: Any = np.random.default_rng(0).standard_normal(p)
        operator: Any = LinearOperator((p, p), times, dtype=float)
        values, vectors = eigsh(operator, n - 1, which="LA", v0=start)
    return float(own.variances.sum()), (
        values[::-1].copy(),
        signed_columns(vectors[:, ::-1]),
        scale,
    )
