"""What the robust estimators share."""

from typing import Any

import numpy as np

from qfcore._base.errors import SingularCovarianceError, listing
from qfcore._base.machine.threads import run_blocks
from qfcore._base.types import Floats, Names
from qfcore._ext import roots, rows
from qfcore._ext.status import Status
from qfcore._samples.linalg.covariance import refuse
from qfcore._samples.moments.accumulator import refuse_variance
from qfcore._samples.moments.summarize import covariance_of_rows
from qfcore._samples.tables.table import Square, Table

NORMAL_MAD = 0.6744897501960817
MOST_PAIRED_ROWS = 2000


def whitener(cov: Floats, table: Table, which: str) -> Floats:
    """A matrix A with A'A = cov^(-1). `which` says of what rows `cov` is the covariance."""
    matrix = np.empty(cov.shape)
    if status := roots.corr_max(cov, None, matrix)[0]:
        try:
            refuse(
                status,
                Square(f"the covariance matrix of {which} {table.argument}", cov, table.names),
            )
        except SingularCovarianceError as error:
            if status != Status.SINGULAR or _is_singular(table):
                raise
            raise tied_rows_error(table, error.variables) from None
    return matrix


def tied_rows_error(table: Table, variables: Names) -> SingularCovarianceError:
    return SingularCovarianceError(
        f"most rows of {table.argument} are tied, or lie on one plane, in {listing(variables)}, so "
        "all the others would be infinitely far out; leave out such a variable, or use the "
        "classical method",
        variables,
    )


def _is_singular(table: Table) -> bool:
    return bool(
        roots.corr_max(covariance_of_rows(table).values, None, np.empty((table.p, table.p)))[0]
    )


def distances(x: Floats, center: Floats, matrix: Floats) -> Floats:
    n, p = x.shape
    out = np.empty(n)
    run_blocks(
        lambda a, b: rows.distances(x[a:b], center, matrix, out[a:b]),
        n,
        max(512, 2**23 // (p + 8) ** 2),
    )
    return out


def smallest(values: Floats, count: int) -> Floats:
    """Weights of 1 for the `count` smallest values. Ties share what is left, so order is moot."""
    edge = np.partition(values, count - 1)[count - 1]
    weights: Floats = (values < edge).astype(float)
    tied = values == edge
    weights[tied] = (count - weights.sum()) / np.count_nonzero(tied)
    return weights


def median_and_spread(x: Floats) -> tuple[Floats, Floats]:
    """Of each column. Where over half its values are tied, the spread is that of the others."""
    center = _medians(x)
    gaps = np.abs(x - center)
    spread = _medians(gaps)
    for j in np.flatnonzero(spread == 0):
        others = gaps[gaps[:, j] > 0, j]
        spread[j] = np.median(others) if len(others) else 0
    return center, spread / NORMAL_MAD


def _medians(x: Floats) -> Floats:
    """NumPy's sort is vectorised, and so faster than its median."""
    ordered, n = x.T.copy(), len(x)
    ordered.sort()
    return np.asarray(ordered[:, (n - 1) // 2] / 2 + ordered[:, n // 2] / 2)


def check_spread(spread: Floats, table: Table, cause: str = "is constant; drop it") -> None:
    for name, value in zip(table.variables, spread.tolist(), strict=True):
        if value == 0:
            raise SingularCovarianceError(f"{name!r} in {table.argument} {cause}", [name])
        if not 1e-140 < value < 1e140:
            refuse_variance(name, table.argument, value)


def check_pairs(table: Table, what: str, advice: str = "use 'trimmed'") -> None:
    if len(table.values) > MOST_PAIRED_ROWS:
        raise ValueError(
            f"{what} works on all pairs of rows, and takes at most {MOST_PAIRED_ROWS:,} rows, "
            f"not {len(table.values):,}; {advice}"
        )


def chi_squared_quantile(p: int, probability: Any) -> Any:
    from scipy import special

    return 2 * special.gammaincinv(p / 2, probability)


def tightness(p: int, share: float) -> float:
    """The variance of a normal distribution, over that of its innermost `share`."""
    return share / kept_variance(p, share)


def kept_variance(p: int, share: float, power: int = 1) -> float:
    """The part of E d^(2 power) that the innermost `share` of a normal distribution holds."""
    from scipy import special

    return float(special.chdtr(p + 2 * power, chi_squared_quantile(p, share))) if share < 1 else 1.0
