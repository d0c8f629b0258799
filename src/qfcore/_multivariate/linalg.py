"""Linear algebra that several methods share: semidefinite forms, and what regressions leave."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qfcore._base.errors import singular_error
from qfcore._base.messages import input_error, listing
from qfcore._base.names import common_names
from qfcore._base.types import Floats
from qfcore._partition.transformation import transformation_of
from qfcore._samples.arguments import read_covariance
from qfcore._samples.linalg.covariance import correlation_spectrum
from qfcore._samples.moments.least_squares import error_covariance, regress_out
from qfcore._samples.tables.table import Square, Table

_EXACT_FIT = 1e-11  # the share of a variance below which what is left has few correct digits


def read_covariance_factor(matrix: Any, schema: Table | Square, argument: str) -> Floats:
    """Read a user's covariance matrix, in the schema's order, and return F with F'F equal to it."""
    square = read_covariance(matrix, argument)
    return covariance_factor(square.ordered(common_names(schema, square)))


def covariance_factor(square: Square) -> Floats:
    """Return F with F'F equal to the matrix, and a row of zeros for each rank that it lacks."""
    values, vectors = correlation_spectrum(square, allow_singular=True)
    return np.asarray(np.sqrt(values)[:, None] * vectors * square.sd)


def partition_form(rows: Floats, factor: Floats, sd: Floats) -> Floats:
    """Return the variables' contributions to x' F'F x for each row x; F is `factor`, of any rank.

    The components are (D^(-1) F'F D^(-1))^(1/2) D x, with D = diag(1 / sd). When F'F is the
    inverse of the covariance matrix, they are those of corr-max. An sd of 0 counts as 1.
    """
    sd = np.where(sd > 0, sd, 1)
    _, values, vectors = np.linalg.svd(factor * sd, full_matrices=False)
    with np.errstate(over="ignore"):
        squares: Floats = (rows / sd @ (vectors.T * values @ vectors)) ** 2
    if np.isinf(squares).any():
        raise input_error("a quadratic form is too large for double precision", "rescale the data")
    return squares


def fit_errors(table: Table, basis: Floats) -> tuple[Floats, Square, int]:
    """Regress on a constant and orthonormal `basis`; return residuals, their covariance and df."""
    residuals, df = regress_out(table.values, basis), len(basis) - 1 - basis.shape[1]
    return residuals, error_covariance(table, residuals, df), df


def partial_out(cov: Square, given: Sequence[int], rest: Sequence[int]) -> tuple[Floats, Square]:
    """Regress `rest` on `given`: return the slopes and residual covariance. Refuse an exact fit."""
    others = cov.only(rest)
    if not len(given):
        return np.empty((0, others.p)), others
    whitener = transformation_of(cov.only(given), None).matrix
    cross = whitener @ cov.values[np.ix_(given, rest)]
    residual = others.values - cross.T @ cross
    if (is_exact := residual.diagonal() <= _EXACT_FIT * others.values.diagonal()).any():
        name = others.variables[is_exact.argmax()]
        fixed = f"{listing(cov.only(given).variables)} {'is' if len(given) == 1 else 'are'}"
        raise singular_error(f"{name!r} does not vary once {fixed} held fixed", "drop it", [name])
    return whitener.T @ cross, others._replace(values=residual)
