"""Least squares under a design, or maximum likelihood where responses are missing."""

from typing import NamedTuple

import numpy as np

from qfcore._base.errors import singular_error
from qfcore._base.messages import counted
from qfcore._base.names import numbered_names
from qfcore._base.types import Floats
from qfcore._samples.design.design import Design
from qfcore._samples.design.incomplete import (
    maximum_likelihood,
    row_influences,
    warn_unless_converged,
)
from qfcore._samples.moments.least_squares import center_columns, error_covariance
from qfcore._samples.tables.table import Square, Table


class Regression(NamedTuple):
    """A fit in orthonormal coordinates, which are uncorrelated. Any intercept comes first."""

    basis: Floats  # n x k, orthonormal: Q of the weighted predictors' QR decomposition
    triangle: Floats  # its R, which takes slopes to their coordinates
    center: Floats  # of the predictors
    coordinates: Floats  # k x p, of the responses in `basis`
    residuals: Floats  # as in a `SandwichModel`
    cov: Square  # of the residuals


def fit_regression(table: Table, z: Floats, intercept: bool, design: Design) -> Regression:
    """Regress a table of responses on the predictors z.

    Weights are scaled to average 1. The covariance's divisor is n less the number of coefficients.
    """
    y, n, shares = table.values, len(z), design.shares(len(z))
    df, root = n - z.shape[1] - int(intercept), np.sqrt(n * shares)[:, None]

    def center_and_weigh(values: Floats) -> tuple[Floats, Floats]:
        if design.weights is None:
            return values.mean(axis=0), center_columns(values) if intercept else values
        shifted = values - values[0]
        offset = shares @ shifted
        return values[0] + offset, root * (shifted - offset if intercept else values)

    center, predictors = center_and_weigh(z)
    basis, triangle = np.linalg.qr(predictors)
    full_basis = np.hstack([root / np.sqrt(n), basis]) if intercept else basis
    if not design.incomplete:
        mean, responses = center_and_weigh(y)
        coordinates = basis.T @ responses
        residuals = responses - basis @ coordinates
        cov = error_covariance(table, residuals, df)
    else:
        _check_estimable(table, full_basis)
        # The predictors are complete, so their joint distribution's normality plays no part.
        k, x = basis.shape[1], basis / root * np.sqrt(n)
        names = (*numbered_names("predictor ", k), *table.variables)
        fit = maximum_likelihood(Table(table.argument, np.hstack([x, y]), names), shares)
        warn_unless_converged(fit, table.argument)
        mean, slopes = fit.mean[k:], fit.cov[:k, k:]
        coordinates, error_cov = np.sqrt(n) * slopes, fit.cov[k:, k:] - slopes.T @ slopes
        what = f"the residual covariance matrix of {table.argument}"
        cov = Square(what, error_cov * n / df, table.names)
        residuals = row_influences(y - mean - x @ slopes, full_basis / root, n * shares, error_cov)
    if intercept:
        coordinates = np.vstack([np.sqrt(n) * mean, coordinates])
    return Regression(full_basis, triangle, center, coordinates, residuals, cov)


def _check_estimable(table: Table, basis: Floats) -> None:
    """Raise if the predictors are collinear in the rows where some response is observed."""
    for name, seen in zip(table.variables, ~np.isnan(table.values).T, strict=True):
        if np.linalg.eigvalsh(basis[seen].T @ basis[seen])[0] < 1e-10:
            raise singular_error(
                f"the design is singular in the {counted(int(seen.sum()), 'row')} where {name!r} "
                f"of {table.argument} is seen, so nothing tells some of its coefficients",
                "drop it",
                [name],
            )
