"""What the robust estimators share: distances, medians, checks and consistency factors."""

from typing import Any

import numpy as np

from qfcore._base.errors import SingularCovarianceError, singular_error
from qfcore._base.machine.threads import run_blocks
from qfcore._base.messages import Message, Words, input_error, listing
from qfcore._base.types import Floats, Names
from qfcore._ext import roots, rows
from qfcore._samples.linalg.covariance import raise_for_status
from qfcore._samples.moments.accumulator import refuse_variance
from qfcore._samples.moments.summarize import covariance_of_rows
from qfcore._samples.tables.table import Square, Table

NORMAL_MAD = 0.6744897501960817  # the median absolute deviation of a standard normal variable
_MAX_PAIRED_ROWS = 2000
_CONSTANT = Message("is constant", "drop it")


def checked_whitener(cov: Floats, table: Table, which_rows: str) -> Floats:
    """Return a matrix A with A'A = cov^(-1), or raise an error that says why there is none.

    `cov` is of some rows of `table`, which `which_rows` describes, as in "the central rows of".
    """
    matrix = np.empty(cov.shape)
    if status := roots.corr_max(cov, None, matrix)[0]:
        description = f"the covariance matrix of {which_rows} {table.argument}"
        try:
            raise_for_status(status, Square(description, cov, table.names))
        except SingularCovarianceError as error:
            if roots.corr_max(covariance_of_rows(table).values, None, matrix)[0]:
                raise  # the whole table is singular too, so ties are not the cause
            raise tied_rows_error(table, error.variables) from None
    return matrix


def tied_rows_error(table: Table, variables: Names) -> Exception:
    """Return the error for a table that is singular in most of its rows, but not in all."""
    return singular_error(
        f"most rows of {table.argument} are tied, or lie on one plane, in {listing(variables)}, so "
        "all the others would be infinitely far out",
        "leave out such a variable, or use the classical method",
        variables,
    )


def squared_mahalanobis(x: Floats, center: Floats, whitener: Floats) -> Floats:
    """Return each row's squared distance. `whitener` is an A with A'A the inverse covariance."""
    n, p = x.shape
    out, block_size = np.empty(n), max(512, 2**23 // (p + 8) ** 2)
    run_blocks(lambda a, b: rows.distances(x[a:b], center, whitener, out[a:b]), n, block_size)
    return out


def median_and_mad(x: Floats) -> tuple[Floats, Floats]:
    """Return each column's median, and its MAD scaled to estimate a normal standard deviation.

    Where over half its values are tied, the MAD is that of the others.
    """
    center = _medians(x)
    deviations = np.abs(x - center)
    mad = _medians(deviations)
    for j in np.flatnonzero(mad == 0):
        untied = deviations[deviations[:, j] > 0, j]
        mad[j] = np.median(untied) if len(untied) else 0
    return center, mad / NORMAL_MAD


def _medians(x: Floats) -> Floats:
    """Return each column's median by sorting, which NumPy vectorises and so does faster."""
    ordered, n = x.T.copy(), len(x)
    ordered.sort()
    return np.asarray(ordered[:, (n - 1) // 2] / 2 + ordered[:, n // 2] / 2)


def check_scales(scales: Floats, table: Table, if_zero: Message = _CONSTANT) -> None:
    """Raise if a variable's scale is zero, or too small or large to be squared."""
    for name, scale in zip(table.variables, scales.tolist(), strict=True):
        if scale == 0:
            problem = f"{name!r} in {table.argument} {if_zero.problem}"
            raise singular_error(problem, if_zero.remedy, [name])
        if not 1e-140 < scale < 1e140:
            refuse_variance(name, table.argument, scale)


def check_size_for_pairs(table: Table, caller: Words, remedy: Words = "use 'trimmed'") -> None:
    """Raise if a table has too many rows for a method that works on all pairs of them."""
    if (n := len(table.values)) > _MAX_PAIRED_ROWS:
        limit = f"takes at most {_MAX_PAIRED_ROWS:,} rows, not {n:,}"
        raise input_error((caller, f" works on all pairs of rows, and {limit}"), remedy)


def chi_squared_quantile(p: int, probability: Any) -> Any:
    from scipy import special

    return 2 * special.gammaincinv(p / 2, probability)


def consistency_factor(p: int, share: float) -> float:
    """Return the variance of a p-variate normal over that of its innermost `share`."""
    return share / truncated_moment(p, share)


def truncated_moment(p: int, share: float, power: int = 1) -> float:
    """Return the fraction of E(X^power), for X chi-squared on p df, from X's lowest `share`."""
    from scipy import special

    return float(special.chdtr(p + 2 * power, chi_squared_quantile(p, share))) if share < 1 else 1.0
