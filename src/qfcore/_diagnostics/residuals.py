"""Statistics that expose single rows (Gnanadesikan, 1997, Section 6.4)."""

from typing import Any

import numpy as np

from qfcore._base.complete import spread_over, usable_rows, usable_together, whole_table
from qfcore._base.convert import Floats
from qfcore._base.covariance import principal_axes
from qfcore._base.errors import SingularCovarianceError
from qfcore._base.groups import grouped
from qfcore._base.inputs import Square, Table
from qfcore._base.linear_model import centred, design_basis, error_covariance, residuals_of
from qfcore._base.moments import NanPolicy
from qfcore._base.names import default_names
from qfcore._base.options import as_count, check_flag
from qfcore._base.result import read_only
from qfcore._base.summarize import summarize
from qfcore._diagnostics.results import RowStatistics, form_fields
from qfcore._partition.null import Null
from qfcore._partition.transformation import transformation_of
from qfcore._robust.estimate import moments
from qfcore._robust.fit import distances, whitener


def _labels(table: Table) -> dict[str, Any]:
    return {"names": table.names or default_names(table.p), "row_names": table.row_labels}


def component_residuals(
    data: Any,
    n_last: int,
    *,
    standardize: bool = False,
    method: str = "classical",
    nan_policy: NanPolicy = "raise",
) -> RowStatistics:
    """Each row's sum of squares on the last principal components (Section 6.4.1).

    It is large for a row that breaks a linear relation which the others keep.

    Parameters
    ----------
    data : table of rows by variables
    n_last : int
    standardize : bool
        Whether the components are those of the correlations.
    method : str
        That of `moments`.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    RowStatistics
    """
    check_flag(standardize, "standardize")
    table = whole_table(data, "component_residuals")
    if (count := as_count(n_last, "n_last")) > table.p:
        raise ValueError(f"n_last must be from 1 to {table.p}, not {count}")
    found = moments(table, method=method, nan_policy=nan_policy)
    _, axes, scale = principal_axes(found._parts("the covariance matrix of data")[1], standardize)
    # In the units of the components, as for another scale the form would be another.
    fields = form_fields(table.values - found.mean, axes[:, -count:].T / scale, scale)
    title = f"Residuals on the last {count} of {table.p} principal components"
    return RowStatistics(method=title, **_labels(table), **fields)


def regression_distances(
    data: Any, design: Any, *, method: str = "classical", nan_policy: NanPolicy = "raise"
) -> RowStatistics:
    """Squared distances of the least-squares residuals, e' S^(-1) e / (1 - h) (Section 6.4.1).

    Dividing by one less the leverage h gives all rows the same distribution. With one response
    this is R's ``rstandard(lm(data ~ design))^2``. A row that the design fits exactly gets NaN.

    Parameters
    ----------
    data : table of rows by responses
    design : table of rows by predictors
        A constant is added. Columns may be dependent, as indicators of groups are.
    method : str
        How `moments` estimates S from the residuals. Only ``"classical"`` gives p-values.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    RowStatistics
    """
    given = [
        whole_table(v, "regression_distances", k) for k, v in (("data", data), ("design", design))
    ]
    (table, predictors), used = usable_together(given, nan_policy, given[0].p + 2)
    (n, p), basis = table.values.shape, design_basis(predictors)
    residuals, df = residuals_of(table.values, basis), n - 1 - basis.shape[1]
    cov, null = error_covariance(table, residuals, df), None
    room = 1 - 1 / n - (basis**2).sum(axis=1)
    scaled = residuals / np.sqrt(np.where(room > 1e-10, room, np.nan))[:, None]
    if method != "classical":
        robust = moments(
            Table("the residuals", scaled, table.names), method=method, nan_policy="omit"
        )
        cov, scaled = cov._replace(values=robust.cov), scaled - robust.mean
    elif df > p:
        null = Null("beta", (p, df - p), 1 / df)
    factor = transformation_of(cov, None).matrix
    fields = form_fields(spread_over(scaled, used), factor, np.sqrt(cov.values.diagonal()))
    pvalue = None if null is None else read_only(null.pvalue(fields["statistic"]))
    method = "Distances of regression residuals"
    return RowStatistics(method=method, pvalue=pvalue, _null=null, **_labels(given[0]), **fields)


def _log_volume(table: Table) -> float:
    """Of the sums of products; minus infinity if they are singular."""
    try:
        matrix = whitener(summarize(table)[1], table, "the other rows of")
    except SingularCovarianceError:
        return -np.inf
    return float(table.p * np.log(len(table.values) - 1) - 2 * np.linalg.slogdet(matrix)[1])


def _ratios(table: Table) -> Floats:
    """The determinant of the sums of products without each row, over that with it."""
    n, z = len(table.values), centred(table.values)
    cov = Square(f"the covariance matrix of {table.argument}", summarize(table)[1], table.names)
    ratios = 1 - n / (n - 1) ** 2 * distances(
        z, np.zeros(table.p), transformation_of(cov, None).matrix
    )
    for i in np.flatnonzero(ratios < 1e-3):  # where the subtraction has cancelled digits
        rest = table._replace(values=np.delete(table.values, i, axis=0))
        ratios[i] = np.exp(_log_volume(rest) - _log_volume(table))
    return ratios


def wilks_ratios(data: Any, *, nan_policy: NanPolicy = "raise") -> RowStatistics:
    """The determinant of the sums of products without each row, over that with it (Section 6.4.2).

    Wilks's test for one outlier takes the smallest ratio, and n times its p-value bounds the
    test's. ``outliers(data, method="classical")`` makes that test, and names the variables.

    Parameters
    ----------
    data : table of rows by variables
    nan_policy : {"raise", "omit"}

    Returns
    -------
    RowStatistics
    """
    from scipy import special

    table = whole_table(data, "wilks_ratios")
    complete, used = usable_rows(table, nan_policy, table.p + 2)
    (n, p), ratios = complete.values.shape, spread_over(_ratios(complete), used)
    pvalue = read_only(special.betainc((n - p - 1) / 2, p / 2, ratios))
    return _plain("Wilks's outlier ratios", "ratio", ratios, table, _typical=1.0, pvalue=pvalue)


def _plain(method: str, symbol: str, values: Floats, table: Table, **more: Any) -> RowStatistics:
    return RowStatistics(
        method=method,
        statistic=values,
        names=(symbol,),
        row_names=table.row_labels,
        _symbol=symbol,
        **more,
    )


def correlation_influence(
    x: Any, y: Any, *, fisher: bool = False, nan_policy: NanPolicy = "raise"
) -> RowStatistics:
    """The sample influence of each row on a correlation, (n - 1) (r - r without it) (eq. 94).

    Parameters
    ----------
    x, y : vectors
    fisher : bool
        Whether the influence is that on atanh r (eq. 95).
    nan_policy : {"raise", "omit"}

    Returns
    -------
    RowStatistics
        NaN where the other rows leave a variable constant.
    """
    check_flag(fisher, "fisher")
    given = [whole_table(v, "correlation_influence", k) for k, v in (("x", x), ("y", y))]
    if given[0].p != 1 or given[1].p != 1:
        raise ValueError("x and y must each be one variable")
    tables, used = usable_together(given, nan_policy, 4)
    pair = Table("x and y", np.hstack([table.values for table in tables]), ("x", "y"))
    n, cov = len(pair.values), summarize(pair)[1]
    whitener(cov, pair, "the variables")
    sd = np.sqrt(cov.diagonal())
    r, (a, b) = cov[0, 1] / sd[0] / sd[1], (centred(pair.values) / sd * np.sqrt(n) / (n - 1)).T
    with np.errstate(divide="ignore", invalid="ignore"):
        without = (r - a * b) / np.sqrt((1 - a * a) * (1 - b * b))
        for i in np.flatnonzero(np.maximum(a * a, b * b) > 0.99):
            rest = summarize(pair._replace(values=np.delete(pair.values, i, axis=0)))[1]
            without[i] = rest[0, 1] / np.sqrt(rest.diagonal()).prod()
        change = np.arctanh(r) - np.arctanh(np.clip(without, -1, 1)) if fisher else r - without
    method = f"Influence on {'atanh r, at ' * fisher}r = {r:.4f}"
    return _plain(method, "influence", spread_over((n - 1) * change, used), given[0])


def discriminant_outliers(
    data: Any, groups: Any, *, nan_policy: NanPolicy = "raise"
) -> RowStatistics:
    """How far each row strays from its group in the directions that tell groups apart.

    This is e' W^(-1) B W^(-1) e, with e the row less its group's mean, and W and B the
    covariances within and between groups (Section 6.4.2).

    Parameters
    ----------
    data : table of rows by variables
    groups : a label for each row, or the name of a column
    nan_policy : {"raise", "omit"}

    Returns
    -------
    RowStatistics
    """
    found = grouped(data, groups, nan_policy, "discriminant_outliers")
    within = found.within()
    matrix = transformation_of(within, None).matrix
    weights = np.sqrt(found.sizes / (len(found.levels) - 1))[:, None]
    factor = weights * found.effects() @ matrix.T @ matrix
    rows = spread_over(found.residuals(), found.used)
    fields = form_fields(rows, factor, np.sqrt(within.values.diagonal()))
    method = "Outliers along the discriminant coordinates"
    return RowStatistics(method=method, _symbol="w²", **_labels(found.table), **fields)


def canonical_outliers(
    first: Any, second: Any, *, nan_policy: NanPolicy = "raise"
) -> RowStatistics:
    """The effect of each row on the canonical correlations of two sets (Section 6.4.2).

    This is the product of 1 - r² over those correlations, divided by the same without the row.
    Below 1, the row strengthens the relation; above 1, it weakens it.

    Parameters
    ----------
    first, second : tables of the same rows
    nan_policy : {"raise", "omit"}

    Returns
    -------
    RowStatistics
    """
    given = [
        whole_table(v, "canonical_outliers", k) for k, v in (("first", first), ("second", second))
    ]
    (a, b), used = usable_together(given, nan_policy, given[0].p + given[1].p + 2)
    names = tuple(f"{t.argument}.{name}" for t in (a, b) for name in _labels(t)["names"])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = (
            _ratios(a)
            * _ratios(b)
            / _ratios(Table("both sets", np.hstack([a.values, b.values]), names))
        )
    method = "Influence on the canonical correlations"
    return _plain(method, "ratio", spread_over(ratios, used), given[0], _typical=1.0)
