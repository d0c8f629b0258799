"""The general linear hypothesis (Gnanadesikan, 1997, Section 5.2.1)."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from qfcore._algebra.covariance import correlation_spectrum
from qfcore._common.errors import counted
from qfcore._common.names import as_names, common_names, position_of
from qfcore._common.options import check_flag
from qfcore._common.types import Floats, MatrixLike, Names, NanPolicy, RotationLike
from qfcore._groups.manova import Manova, trace_fields
from qfcore._moments.least_squares import centred, error_covariance
from qfcore._moments.summarize import covariance_of_rows
from qfcore._orthogonal.transformations import raw_products
from qfcore._partition.recipe import Recipe
from qfcore._samples.sample import SampleLike, complete_table, describe
from qfcore._samples.together import read_together
from qfcore._tables.convert import as_table, convert
from qfcore._tables.table import Square, Table

_INTERCEPT = "(Intercept)"
NO_GROUPS = "a linear hypothesis has no groups to resample within; manova has"


def linear_hypothesis(
    data: SampleLike,
    design: SampleLike,
    hypothesis: MatrixLike | Iterable[str] | None = None,
    *,
    rhs: MatrixLike = 0,
    responses: MatrixLike | None = None,
    intercept: bool = True,
    rotation: RotationLike | None = None,
    nan_policy: NanPolicy = "raise",
) -> Manova:
    """Test C B U = rhs in the model data = design B + error, and partition the trace (eq. 64).

    In R: ``car::linearHypothesis(lm(data ~ design), C, rhs, P = U)``.

    Parameters
    ----------
    data : table of rows by responses
    design : table of rows by predictors
        Of full rank. For a factor, use ``pandas.get_dummies(..., drop_first=True)``.
    hypothesis : names of predictors, or a matrix, optional
        Those whose coefficients are tested, by default all; or C, which has a column for
        ``"(Intercept)"`` and then one for each predictor. Labelled columns may be left out.
        A list of numbers is a row of C.
    rhs : number, or matrix with a row for each of C and a column for each response
    responses : matrix, optional
        U, with a row for each column of `data`, and a column for each combination to test.
    intercept : bool
        Whether a constant is added to the design.
    rotation : optional
        See `corr_max`.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    Manova

    Examples
    --------
    >>> runs = qf.datasets.detergent()
    >>> qf.linear_hypothesis(runs[["rate", "stick"]], runs.loc[:, "A":"G"], ["A", "D"]).df
    (4.0, 44.0)
    """
    check_flag(intercept, "intercept")
    samples = read_together("linear_hypothesis", nan_policy, {"data": data, "design": design})
    table, predictors = map(complete_table, samples)
    if responses is not None:
        table = _combined(table, responses)
    terms = (_INTERCEPT,) * intercept + predictors.variables
    tested = _hypothesis_matrix(hypothesis, as_names(terms, "design"), intercept)
    c = tested.values
    y, z, n = table.values, predictors.values, len(table.values)
    if n <= len(terms):
        raise ValueError(f"{counted(len(terms), 'coefficient')} need more rows than {n}")

    # In orthonormal coordinates the coefficients are uncorrelated, and C becomes `weights`.
    products = (covariance_of_rows(predictors) if intercept else raw_products(samples[1])).values
    correlation_spectrum(Square("the design", products, predictors.names))
    basis, triangle = np.linalg.qr(centred(z) if intercept else z)
    deviations = centred(y) if intercept else y
    coordinates = basis.T @ deviations
    cov = error_covariance(table, deviations - basis @ coordinates, n - len(terms))
    cov = cov._replace(n_omitted=samples[0].n_omitted)
    slopes = c[:, 1:] - c[:, :1] * z.mean(axis=0) if intercept else c
    weights = np.linalg.solve(triangle.T, slopes.T)
    if intercept:
        weights = np.vstack([c[:, 0] / np.sqrt(n), weights])
        coordinates = np.vstack([np.sqrt(n) * y.mean(axis=0), coordinates])
    directions, factor = np.linalg.qr(weights)
    if (
        len(c) > len(terms)
        or (np.abs(factor.diagonal()) <= 1e-11 * np.linalg.norm(weights, axis=0)).any()
    ):
        raise ValueError("the rows of hypothesis are linearly dependent; drop those that repeat")
    vectors = directions.T @ coordinates - np.linalg.solve(
        factor.T, _right_side(rhs, tested, table)
    )
    vectors *= np.sign(factor.diagonal())[:, None]

    return Manova(
        method=f"Linear hypothesis on {counted(len(c), 'degree')} of freedom",
        _data=describe(samples[0]),
        n_omitted=samples[0].n_omitted,
        _recipe=Recipe((), (), np.empty((len(c), 0)), vectors, refusal=NO_GROUPS),
        **trace_fields(vectors, cov, n - len(terms), rotation),
    )


def _combined(table: Table, responses: Any) -> Table:
    u = as_table(responses, "responses")
    u.check_finite()
    turned = _turned(u)
    turned = turned.ordered(common_names(table, turned))
    names = u.names or tuple(f"u{j + 1}" for j in range(u.p))
    return Table("the combined responses", table.values @ turned.values.T, names)


def _hypothesis_matrix(hypothesis: Any, terms: Names, intercept: bool) -> Table:
    identity = np.eye(len(terms))
    if hypothesis is None:
        return Table("hypothesis", identity[intercept:], None, terms[intercept:])
    listed = [hypothesis] if isinstance(hypothesis, str) else hypothesis
    is_index = hasattr(listed, "is_unique") and not hasattr(listed, "index")
    is_text = isinstance(listed, list | tuple) and all(isinstance(name, str) for name in listed)
    if (is_index or is_text) and len(listed):
        names = tuple(map(str, listed))
        return Table(
            "hypothesis",
            identity[[position_of(name, terms, "hypothesis") for name in names]],
            None,
            names,
        )
    c = as_table(hypothesis, "hypothesis", vector_is_row=True)
    c.check_finite()
    if len(c.values) == 0 or (c.names is None and c.p != len(terms)):
        raise ValueError(
            f"hypothesis needs a column for each of {', '.join(terms)}, "
            f"but has the shape {c.values.shape}"
        )
    columns = [position_of(name, terms, "hypothesis") for name in c.names or terms]
    return c._replace(values=c.values @ identity[columns])


def _right_side(rhs: Any, tested: Table, table: Table) -> Floats:
    q = len(tested.values)
    if convert(rhs, "rhs").values.ndim == 0:
        rhs = np.full((q, table.p), rhs)
    given = as_table(rhs, "rhs", vector_is_row=q == 1)
    given.check_finite()
    if given.values.shape != (q, table.p):
        raise ValueError(
            f"rhs must be a number or have the shape {(q, table.p)}, not {given.values.shape}"
        )
    turned, rows = _turned(given.ordered(common_names(table, given))), _turned(tested)
    return turned.ordered(common_names(rows, turned)).values.T


def _turned(table: Table) -> Table:
    """The transpose, named by the row labels unless those only count the rows."""
    labels = table.row_labels
    counts = labels is None or list(labels) == list(range(len(table.values)))
    return Table(
        table.argument, table.values.T, None if counts else as_names(labels, table.argument)
    )
