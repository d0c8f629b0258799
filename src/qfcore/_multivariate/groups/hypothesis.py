"""The general linear hypothesis (Gnanadesikan, 1997, Section 5.2.1)."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from qfcore._base.errors import counted
from qfcore._base.messages import spell
from qfcore._base.names import as_names, combination_name, common_names, position_of
from qfcore._base.options import check_flag
from qfcore._base.types import Floats, MatrixLike, Names, NanPolicy, RotationLike, SetsLike
from qfcore._multivariate.groups.hypothesis_form import HypothesisForm, LinearModel, Tested
from qfcore._multivariate.groups.manova import Manova, trace_fields, with_wald
from qfcore._orthogonal.transformations import raw_products
from qfcore._partition.notes import AT_RANDOM, MOST_GLANCED, neighbours_note
from qfcore._partition.spec import StatisticSpec
from qfcore._partition.wald import wald_test
from qfcore._samples.arguments import factors_of
from qfcore._samples.design.design import AVAILABLE, FACTORS, OF_ROWS, refuse_unless
from qfcore._samples.design.factors import Factors, indicators_of
from qfcore._samples.design.regression import Regression, regression
from qfcore._samples.design.sandwich import Model, spread_of
from qfcore._samples.linalg.covariance import correlation_spectrum
from qfcore._samples.moments.summarize import covariance_of_rows
from qfcore._samples.same_rows import read_together
from qfcore._samples.sample import SampleLike, sample_of_table
from qfcore._samples.tables.convert import as_table, convert
from qfcore._samples.tables.table import Square, Table

_INTERCEPT = "(Intercept)"


def linear_hypothesis(
    data: SampleLike,
    design: SampleLike,
    hypothesis: MatrixLike | Iterable[str] | None = None,
    *,
    rhs: MatrixLike = 0,
    responses: MatrixLike | None = None,
    intercept: bool = True,
    rotation: RotationLike | None = None,
    sets: SetsLike | None = None,
    nan_policy: NanPolicy = "raise",
) -> Manova:
    """Test C B U = rhs in the model data = design B + error, and partition the trace (eq. 64).

    In R: ``car::linearHypothesis(lm(data ~ design), C, rhs, P = U)``. `bootstrap` takes the result,
    and resamples rows with their predictors.

    Parameters
    ----------
    data : table of rows by responses, or Sample
        With weights, the fit is by weighted least squares. Under any design, the test is Wald's.
    design : table of rows by predictors
        Of full rank. With categorical columns, pass ``Sample(table, factors=...)``; `hypothesis`
        may then name a factor.
    hypothesis : names of predictors, or a matrix, optional
        Those whose coefficients are tested, by default all; or C, which has a column for
        ``"(Intercept)"`` and then one for each predictor. Labelled columns may be left out.
        A list of numbers is a row of C.
    rhs : number, or matrix with a row for each of C and a column for each response
    responses : matrix, optional
        U, with a row for each column of `data`, and a column for each combination to test.
    intercept : bool
        Whether a constant is added to the design.
    rotation, sets : optional
        See `corr_max`.
    nan_policy : {"raise", "omit", "available"}
        See `Sample`. A row with a missing predictor is never used.

    Returns
    -------
    Manova

    See Also
    --------
    manova : For one set of groups.
    diagnostics.simultaneous_intervals : Intervals for C B U.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> runs = qf.datasets.detergent()
    >>> qf.linear_hypothesis(runs[["rate", "stick"]], runs.loc[:, "A":"G"], ["A", "D"]).df
    (4.0, 44.0)
    """
    check_flag(intercept, "intercept")
    given = {"data": data, "design": design}
    samples = read_together("linear_hypothesis", nan_policy, given, (*OF_ROWS, FACTORS))
    (table, predictors), plan = (
        (sample._used_rows() for sample in samples),
        samples[0]._used_design(),
    )
    if plan.incomplete and not intercept:
        refuse_unless((), (AVAILABLE,), "linear_hypothesis without an intercept", "data")
    if factors_of(samples[1]) and not intercept:  # which would take the first level's mean for 0
        refuse_unless((), (FACTORS,), "linear_hypothesis without an intercept", "design")
    u = None if responses is None else _combinations(table, responses)
    if u and not plan.incomplete:
        table = Table(u.argument, table.values @ u.values, u.names)
    terms = (_INTERCEPT,) * intercept + predictors.variables
    tested = _hypothesis_matrix(
        hypothesis, as_names(terms, "design"), intercept, factors_of(samples[1])
    )
    c, n = tested.values, len(table.values)
    if n <= len(terms):
        raise ValueError(f"{counted(len(terms), 'coefficient')} need more rows than {n}")

    products = (
        covariance_of_rows(predictors) if intercept else raw_products(sample_of_table(predictors))
    )
    correlation_spectrum(Square("the design", products.values, predictors.names))
    fit = regression(table, predictors.values, intercept, plan)
    if u and plan.incomplete:  # a combination of a row's cells would lose them all for one
        cov = Square(
            f"the residual covariance matrix of {u.argument}",
            u.values.T @ fit.cov.values @ u.values,
            u.names,
        )
        fit = fit._replace(
            coordinates=fit.coordinates @ u.values, residuals=fit.residuals @ u.values, cov=cov
        )
    directions, factor = _directions(c, fit, intercept)
    right = _right_side(rhs, tested, u or table)
    vectors = directions.T @ fit.coordinates - np.linalg.solve(factor.T, right)
    signs = np.sign(factor.diagonal())
    vectors *= signs[:, None]

    factors = None if u else factors_of(samples[0])
    cov = fit.cov._replace(n_omitted=samples[0].n_omitted, factors=factors)
    fields, data_name = (
        trace_fields(vectors, cov, n - len(terms), rotation, sets),
        samples[0]._describe(),
    )
    if plan.features:
        seen = 1 - float(np.isnan(table.values).mean())
        spread = spread_of(Model(fit.basis, directions * signs, fit.residuals, plan, seen))
        fields = with_wald(fields, wald_test(vectors, spread, data_name, plan.features))
    form = HypothesisForm(
        c.copy(), right.copy(), u.values.copy() if u else np.eye(table.p), intercept
    )
    rows = _turned(tested).names or tuple(combination_name(row, terms) for row in c)
    note = AT_RANDOM * plan.incomplete
    if not (plan.is_dependent or plan.incomplete or samples[0]._has_counts):
        words = neighbours_note(fit.residuals[:MOST_GLANCED], table.argument)
        note = f"Note: {spell(words)}" if words else ""
    return Manova(
        method=f"Linear hypothesis on {counted(len(c), 'degree')} of freedom",
        _data=data_name,
        _design=plan.features,
        _note=note,
        n_omitted=samples[0].n_omitted,
        _spec=StatisticSpec((), (), np.empty((len(c), 0)), vectors),
        _model=LinearModel(samples[0]._with_checksum(), samples[1]._with_checksum(), form),
        _tested=Tested(rows, factor.T @ directions.T @ fit.coordinates, factor.T),
        **fields,
    )


def _directions(c: Floats, fit: Regression, intercept: bool) -> tuple[Floats, Floats]:
    """The QR factors of C', in the coordinates of the fit."""
    slopes = c[:, 1:] - c[:, :1] * fit.center if intercept else c
    weights = np.linalg.solve(fit.triangle.T, slopes.T)
    if intercept:
        weights = np.vstack([c[:, 0] / np.sqrt(len(fit.basis)), weights])
    directions, factor = np.linalg.qr(weights)
    if (
        len(c) > len(weights)
        or (np.abs(factor.diagonal()) <= 1e-11 * np.linalg.norm(weights, axis=0)).any()
    ):
        raise ValueError("the rows of hypothesis are linearly dependent; drop those that repeat")
    return directions, factor


def _combinations(table: Table, responses: Any) -> Table:
    """U, with its rows in the order of the variables."""
    u = as_table(responses, "responses")
    u.check_finite()
    turned = _turned(u)
    turned = turned.ordered(common_names(table, turned))
    names = u.names or tuple(f"u{j + 1}" for j in range(u.p))
    return Table("the combined responses", turned.values.T, names)


def _hypothesis_matrix(hypothesis: Any, terms: Names, intercept: bool, factors: Factors) -> Table:
    identity = np.eye(len(terms))
    if hypothesis is None:
        return Table("hypothesis", identity[intercept:], None, terms[intercept:])
    listed = [hypothesis] if isinstance(hypothesis, str) else hypothesis
    is_index = hasattr(listed, "is_unique") and not hasattr(listed, "index")
    is_text = isinstance(listed, list | tuple) and all(isinstance(name, str) for name in listed)
    if (is_index or is_text) and len(listed):
        indicators = indicators_of(factors)
        names = tuple(k for name in map(str, listed) for k in indicators.get(name, [name]))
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
