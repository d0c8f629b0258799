"""Which rows are outliers, and which variables make them so."""

from typing import Any, Literal, get_args

import numpy as np

from qfcore._base.errors import AccuracyWarning, input_error, warn
from qfcore._base.messages import Option
from qfcore._base.options import as_number, check_choice
from qfcore._base.results.result import read_only
from qfcore._base.results.rows import spread_over
from qfcore._base.types import Floats, Mask, NanPolicy, RotationLike, SetsLike
from qfcore._monitoring.outliers.growth import CORE_TAIL, Grown, nulls, pvalues_of
from qfcore._monitoring.outliers.left_out import LEAST_ROWS, left_out
from qfcore._monitoring.outliers.result import Outliers
from qfcore._monitoring.outliers.search import search
from qfcore._partition.null_distribution import reference_null
from qfcore._partition.scoring import quadratic_fields, signs_of
from qfcore._partition.spec import StatisticSpec
from qfcore._partition.transformation import (
    transformation_of,
)
from qfcore._samples.arguments import (
    AS_ROWS,
)
from qfcore._samples.base import require_rows
from qfcore._samples.design.design import AVAILABLE, refuse_unless
from qfcore._samples.moments.moments import Estimator
from qfcore._samples.moments.robust import RobustMoments, concluded, estimate_of
from qfcore._samples.sample import Sample, SampleLike, read_sample
from qfcore._samples.tables.table import Table

OutlierMethod = Literal[
    "stepwise", "mcd", "classical", "trimmed", "pair-trimmed", "t", "huber", "shrinkage"
]

_TIED = 0.4  # the share of the rows from which one value can make up most of a core
_DOUBT = 0.2  # the share of the doubtful rows that chance may account for


def outliers(
    data: SampleLike,
    *,
    method: OutlierMethod = "stepwise",
    level: float = 0.05,
    rotation: RotationLike | None = None,
    sets: SetsLike | None = None,
    nan_policy: NanPolicy = "raise",
) -> Outliers:
    """Flag the rows that are too far from the rest, and partition each row's distance.

    Parameters
    ----------
    data : table of rows by variables, or Sample
        A sample's own method takes the place of the default one.
    method : str
        ``"stepwise"`` starts from the central rows, takes back every row that could belong, and
        measures from the mean and covariance of those. Up to 40% of the rows may be outliers. The
        rule is qfcore's own; its trimming is from Gnanadesikan (1997, eq. 74). ``"mcd"`` is the
        published test of Cerioli (2010), which holds the level less well in small samples.
        ``"classical"`` measures from all the rows, which is Wilks's test; several outliers can mask
        each other there. ``"trimmed"``, ``"pair-trimmed"``, ``"t"`` and ``"huber"`` measure from
        those `moments`, and hold the level only roughly. ``"shrinkage"`` takes more variables than
        rows: it measures each row from the shrunk moments of the other unflagged ones, in O(n³ p)
        time.
    level : float
        The chance that any row at all is flagged in clean, normal data.
    rotation, sets : optional
        See `corr_max`.
    nan_policy : {"raise", "omit", "available"}
        Whether a missing value is an error, leaves its row out with a distance of NaN, or leaves
        it to be judged on its other cells. The last needs ``"stepwise"`` or ``"classical"``.

    Returns
    -------
    Outliers

    See Also
    --------
    culprits : The few variables that put each row out.
    mahalanobis : Distances from a reference that is known to be clean.
    monitor : For new rows as they come.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.
    - Cerioli, A. (2010). Multivariate outlier detection with high-breakdown estimators. *Journal of
      the American Statistical Association* 105, 147-156.
    - Wilks, S. S. (1963). Multivariate statistical outliers. *Sankhyā: The Indian Journal of
      Statistics, Series A* 25, 407-426.

    Examples
    --------
    >>> notes = qf.datasets.banknotes().drop(columns="status")
    >>> result = qf.outliers(notes[:115])  # 100 genuine notes and 15 forgeries
    >>> int(result.flagged[:100].sum()), int(result.flagged[100:].sum())
    (2, 14)
    """
    check_choice(method, "method", get_args(OutlierMethod))
    if not 0 < as_number(level, "level") <= 0.5:
        raise ValueError(f"level is a chance of a false alarm, such as 0.05, not {level}")
    sample = read_sample(data, "data", nan_policy, rows="outliers", matrix=AS_ROWS)
    refuse_unless((AVAILABLE,), sample._features, "outliers", "data")
    if method == "shrinkage" or (sample.method, method) == ("shrinkage", "stepwise"):
        return _by_leaving_out(sample, level, rotation, sets)
    table, complete = sample._expanded_rows(), sample._used_rows()
    (n, p), by_cells = complete.values.shape, bool(sample._features)
    require_rows([sample], p + 2, shrinkable=method == "stepwise" and n >= LEAST_ROWS)
    grown = None
    if sample.method == "classical" and method == "stepwise":
        grown = search(complete, level)
        sample = sample._with_moments(concluded(_moments(complete, grown), sample._used_mask()))
    else:
        sample = _estimated(sample, method)
    reference = sample.moments
    transformation = transformation_of(sample._covariance(), rotation, sets)
    fields = quadratic_fields(table, reference.mean, transformation, by_cells=by_cells)
    squares, cells = fields["statistic"], fields["_cells"]

    inside = np.zeros(len(squares), bool)
    if isinstance(reference, RobustMoments) and reference.method in ("stepwise", "mcd"):
        inside = np.equal(np.asarray(reference.weights), 1)
        inner, null = nulls(inside, cells, p)
    elif found := reference_null(reference, p, True):
        inner = null = found
    else:
        raise input_error(
            f"{n} rows are too few to judge by the method {sample.method!r}",
            ("use ", Option("method", "stepwise")),
        )
    tail = level / n
    pvalue = pvalues_of(squares, cells, inside, inner, null, tail)
    flagged = pvalue < tail
    if inside.any():
        is_exact = grown and not by_cells and flagged[sample._used_mask() & ~inside].all()
        null = null._replace(approximate=not is_exact)
    if grown:
        pvalue = spread_over(grown.core.pvalues(tail), sample._used_mask())
    result = Outliers(
        method="Outliers",
        flagged=read_only(flagged),
        doubtful=read_only(_far(pvalue, n) & ~flagged),
        cutoff=float(null.isf(tail)),
        level=float(level),
        reference=reference,
        _inside=inside,
        _bulk=inner,
        _symbol="D²",
        n_omitted=sample.n_omitted,
        _null=null,
        _spec=StatisticSpec((sample,), (1.0,), (-1.0,), table.values, by_cells=by_cells),
        **fields,
    )
    if sample.method != "classical":
        _check_ties(result, complete)
    return result


def _by_leaving_out(sample: Sample, level: float, rotation: Any, sets: Any) -> Outliers:
    if (sample.n or 0) < LEAST_ROWS:
        raise ValueError(
            f"too few rows in {sample._describe()}: shrinkage needs {LEAST_ROWS} to judge one"
        )
    sample = read_sample(sample, "data", "raise", method="shrinkage")
    model = transformation_of(sample._covariance(True), rotation, sets)
    table, used = sample._expanded_rows(), sample._used_mask()
    found = left_out(sample._used_rows(), model, level)
    reference = concluded(found.reference._replace(weights=1.0 * found.inside), used)
    sample, w = sample._with_moments(reference), np.full(table.values.shape, np.nan)
    w[used] = found.components
    if grouping := model._sets:
        w = grouping.lengths(w)
    pvalue = spread_over(found.pvalues, used)
    flagged = pvalue < level / len(found.inside)
    return Outliers(
        method="Outliers, each from the shrunk moments of the others",
        statistic=read_only((w * w).sum(axis=1)),
        contributions=read_only(w * w),
        transformation=model._for_covariance(sample._covariance(True)),
        row_names=table.row_labels,
        flagged=read_only(flagged),
        doubtful=read_only(_far(pvalue, len(found.inside)) & ~flagged),
        cutoff=found.cutoff,
        level=float(level),
        reference=reference,
        n_omitted=sample.n_omitted,
        _signs=signs_of(w),
        _pvalue=read_only(pvalue),
        _bulk=None,
        _symbol="D²",
        _spec=StatisticSpec((sample,), (1.0,), (-1.0,), table.values),
    )


def _moments(table: Table, grown: Grown) -> RobustMoments:
    inside, mean, cov, *_ = grown.reference
    return estimate_of(table, mean, cov, Estimator("stepwise"), inside.astype(float), grown.n_iter)


def _far(pvalues: Floats, n: int) -> Mask:
    """Beyond the 1% bound, in greater numbers than chance gives (Benjamini and Hochberg's rule)."""
    ordered = np.sort(pvalues[pvalues < CORE_TAIL])
    passing = ordered[ordered <= _DOUBT * np.arange(1, len(ordered) + 1) / n]
    return np.asarray(pvalues <= passing.max(initial=-1))


def _estimated(sample: Sample, method: str) -> Sample:
    if sample.method not in get_args(OutlierMethod):
        raise ValueError(
            f"outliers has no p-values for the method {sample.method!r} of "
            f"{sample._schema.argument}; pass the rows"
        )
    if method == "stepwise":
        return sample
    if method == "classical":
        sample._require_classical("method='classical'")
    return read_sample(sample, "data", "raise", method=method)


def _commonest(values: Floats) -> float:
    """The share that have the one value."""
    return float(np.unique(values, return_counts=True)[1].max(initial=0) / max(len(values), 1))


def _check_ties(result: Outliers, table: Table) -> None:
    """Where very many rows share one value, every other value looks far out."""
    if np.count_nonzero(result.flagged) < 3:
        return
    some = table.values[:: 1 + len(table.values) // 5000]
    shares = [_commonest(column[~np.isnan(column)]) for column in some.T]
    if max(shares) <= _TIED:
        return
    blamed = [result.names[j] for j in np.nanargmax(result.contributions[result.flagged], axis=1)]
    for name, share in zip(result.transformation.variables, shares, strict=True):
        if share > _TIED and blamed.count(name) >= 3:
            warn(
                f"{name!r} has one value in {share:.0%} of the rows, so the {blamed.count(name):,} "
                "flagged through it may be ordinary",
                AccuracyWarning,
                ("leave it out", (", or use ", Option("method", "classical"))),
            )
