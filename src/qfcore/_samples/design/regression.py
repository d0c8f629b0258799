"""Least squares under a design, or maximum likelihood where responses are missing."""

from typing import NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError, counted
from qfcore._base.names import numbered
from qfcore._base.types import Floats
from qfcore._samples.design.design import Design
from qfcore._samples.design.incomplete import (
    influence_of,
    maximum_likelihood,
    warn_unless_converged,
)
from qfcore._samples.moments.least_squares import centred, error_covariance
from qfcore._samples.tables.table import Square, Table


class Regression(NamedTuple):
    """In orthonormal coordinates, where coefficients are uncorrelated. Any intercept is first."""

    basis: Floats
    triangle: Floats  # from the slopes to their coordinates
    center: Floats  # of the predictors
    coordinates: Floats
    residuals: Floats  # as in a `Model`
    cov: Square


def regression(table: Table, z: Floats, intercept: bool, design: Design) -> Regression:
    """Weights average 1, and the covariance has the divisor n less the number of coefficients."""
    y, n, shares = table.values, len(z), design.shares(len(z))
    df, root = n - z.shape[1] - intercept, np.sqrt(n * shares)[:, None]

    def deviations(values: Floats) -> tuple[Floats, Floats]:
        if design.weights is None:
            return values.mean(axis=0), centred(values) if intercept else values
        shifted = values - values[0]
        offset = shares @ shifted
        return values[0] + offset, root * (shifted - offset if intercept else values)

    center, predictors = deviations(z)
    basis, triangle = np.linalg.qr(predictors)
    whole = np.hstack([root / np.sqrt(n), basis]) if intercept else basis
    if not design.incomplete:
        mean, responses = deviations(y)
        coordinates = basis.T @ responses
        residuals = responses - basis @ coordinates
        cov = error_covariance(table, residuals, df)
    else:
        _check_seen(table, whole)
        # The predictors are complete, so their joint distribution's normality plays no part.
        k, x = basis.shape[1], basis / root * np.sqrt(n)
        names = (*numbered("predictor ", k), *table.variables)
        found = maximum_likelihood(Table(table.argument, np.hstack([x, y]), names), shares)
        warn_unless_converged(found, table.argument)
        mean, slopes = found.mean[k:], found.cov[:k, k:]
        coordinates, left = np.sqrt(n) * slopes, found.cov[k:, k:] - slopes.T @ slopes
        cov = Square(
            f"the residual covariance matrix of {table.argument}", left * n / df, table.names
        )
        residuals = influence_of(y - mean - x @ slopes, whole / root, n * shares, left)
    if intercept:
        coordinates = np.vstack([np.sqrt(n) * mean, coordinates])
    return Regression(whole, triangle, center, coordinates, residuals, cov)


def _check_seen(table: Table, basis: Floats) -> None:
    for name, seen in zip(table.variables, ~np.isnan(table.values).T, strict=True):
        if np.linalg.eigvalsh(basis[seen].T @ basis[seen])[0] < 1e-10:
            raise SingularCovarianceError(
                f"the design is singular in the {counted(int(seen.sum()), 'row')} where {name!r} "
                f"of {table.argument} is seen, so nothing tells some of its coefficients; drop it",
                [name],
            )
