"""Fits a monitor to good rows: its moments and limits. "Windowed" rows are smoothed and lagged."""

import math
from typing import Any, get_args

import numpy as np

from qfcore._base.errors import AccuracyWarning, SingularCovarianceError
from qfcore._base.messages import Option, counted, input_error, named, warn
from qfcore._base.names import as_names
from qfcore._base.options import as_count, as_number, check_choice
from qfcore._base.results.result import read_only
from qfcore._base.types import Mask, Names, NanPolicy, RotationLike, SetsLike
from qfcore._monitoring.held_out import decorrelation_lag, good_rows, held_out_limits
from qfcore._monitoring.model import LimitMethod, Monitor
from qfcore._monitoring.window import Window, lagged_names
from qfcore._partition.null_distribution import NullDistribution, reference_null
from qfcore._partition.regrouping import Sets
from qfcore._partition.transformation import CorrMax, build_corr_max, transformation_of
from qfcore._samples.arguments import get_factors, provides_rows, uses_available_cells
from qfcore._samples.base import require_rows
from qfcore._samples.design.design import CLUSTERS, SERIAL, positions_by_code
from qfcore._samples.moments.moments import EffectiveSize, Moments
from qfcore._samples.sample import Sample, SampleLike, read_sample, sample_with_design
from qfcore._samples.tables.arrays import hstack_precisions
from qfcore._samples.tables.table import Table, sum_low_rank

_BY_CLUSTER = (
    "Each cluster of the reference was a series of its own. Score each new one by itself, or "
    "say which rows form each cluster."
)
_SLOWED = (
    "The gaps in the reference slow its moving average; expect more false alarms than stated "
    "from rows that have fewer gaps."
)
_MANY_GAPS = 0.15  # of the cells; from there, false alarms may double


def monitor(
    reference: SampleLike,
    *,
    false_alarm: float = 0.01,
    limit: LimitMethod = "held-out",
    lags: int = 0,
    smoothing: float | None = None,
    rotation: RotationLike | None = None,
    sets: SetsLike | None = None,
    nan_policy: NanPolicy = "raise",
) -> Monitor:
    """Fit on good rows, so as to raise an alarm when a new one is too far from them.

    The statistic is the squared Mahalanobis distance of `mahalanobis`, with its corr-max
    contributions. In R, without lags or smoothing: ``mahalanobis(row, colMeans(x), cov(x))``.

    Parameters
    ----------
    reference : table of rows by variables, Sample or Moments
        Rows in time order, if they have one. Each cluster of a `Sample` is a series of its own.
        With more variables than rows, pass ``Sample(table, method="shrinkage")``.
    false_alarm : float
        The chance that a good row is flagged.
    limit : {"held-out", "normal"}
        ``"held-out"`` scores runs of the reference from the other rows, and takes the limit from
        those distances. It allows for autocorrelation, skewness and the error of the estimates.
        ``"normal"`` is the F or chi-squared limit for independent, normal rows, which is all that
        `Moments` can give.
    lags : int
        Measure each row together with so many before it, to notice a change in the dynamics.
    smoothing : float, optional
        λ in z = λ row + (1 - λ) z, from 0 to 1: a MEWMA chart, for small shifts that last. z starts
        at the mean, and is measured by the covariance of the smoothed reference.
    rotation, sets : optional
        See `corr_max`.
    nan_policy : {"raise", "omit", "available"}
        What a missing value in the reference does; see `Sample`. With ``"available"``, new rows
        too are scored on the cells that they have.

    Returns
    -------
    Monitor

    See Also
    --------
    culprits : Names the variables behind an alarm.
    load : Restores a monitor that was exported.
    outliers : Screens the reference first.

    References
    ----------
    - Garthwaite, P. H. and Koch, I. (2016). Evaluating the contributions of individual variables to
      a quadratic form. *Australian & New Zealand Journal of Statistics* 58, 99-119.

    Examples
    --------
    >>> notes = qf.datasets.banknotes().drop(columns="status")
    >>> model = qf.monitor(notes[:100])
    >>> int(model.score(notes[100:]).flagged.sum())  # the forgeries
    98
    """
    check_choice(limit, "limit", get_args(LimitMethod))
    if not 1e-12 <= as_number(false_alarm, "false_alarm") <= 0.5:
        problem = f" is a small chance, such as 0.01, not {false_alarm}"
        raise input_error((named("false_alarm"), problem))
    lags = as_count(lags, "lags", 0)
    if smoothing is not None and not 0 < as_number(smoothing, "smoothing") <= 1:
        problem = f" must be above 0 and at most 1, such as 0.2, not {smoothing}"
        raise input_error((named("smoothing"), problem))
    smoothing = None if smoothing is None or smoothing == 1 else float(smoothing)
    wants_rows = (limit == "held-out" or smoothing) and provides_rows(reference)
    caller = "a monitor with lags" if lags else "monitor" if wants_rows else None
    sample = read_sample(reference, "reference", nan_policy, rows=caller, factors=True)
    require_rows([sample], len(sample.names) + 1, shrinkable=True)
    if limit == "held-out" and not sample._has_rows:
        limit = "normal"
        if sample.n is not None:
            warn(
                f"reference {sample._why_no_rows}, so no rows can be held out, and the limit "
                "assumes independent, normal rows",
                AccuracyWarning,
                ("pass the rows, or say ", Option("limit", "normal")),
            )
    moments = sample._moments._without_weights()
    window = Window(moments, lags, smoothing, uses_available_cells(nan_policy, reference))
    transformation = transformation_of(sample._covariance(True), rotation, sets, moments)
    windowed, n_outliers = sample, 0
    if window.has_memory:
        if sample._has_rows:
            good = good_rows(sample, transformation)
            windowed = _windowed_sample(sample, good, window)
            n_outliers = (sample.n or 0) - int(good.sum())
        else:
            windowed = _with_mewma_covariance(sample, window)
        transformation = _windowed_transformation(transformation, windowed, lags)

    notes: Names = ()
    if limit == "normal":
        null, held_out = _normal_null(sample, windowed, window), np.array(np.nan)
    else:
        memory = lags + (math.ceil(3 / smoothing) if smoothing else 0)
        gap = decorrelation_lag(sample._used_rows().values) + memory
        null, held_out, notes = held_out_limits(
            windowed, transformation, gap, false_alarm, n_outliers
        )
    normal = _normal_contribution_limits(null, transformation, false_alarm)
    return Monitor(
        limit=float(null.isf(false_alarm)),
        contribution_limits=read_only(np.where(np.isnan(held_out), normal, held_out)),
        false_alarm=float(false_alarm),
        limit_method=limit,
        lags=lags,
        smoothing=smoothing,
        reference=moments,
        moments=moments if windowed is sample else windowed._moments._without_weights(),
        transformation=transformation,
        n_omitted=sample.n_omitted,
        _null=null,
        _by_cells=window.by_cells,
        _reference_name=sample._describe(),
        _remarks=notes + (_window_remarks(sample, window) if sample._has_rows else ()),
    )


def _window_remarks(sample: Sample, window: Window) -> Names:
    """Return cautions if the reference has clusters, or many gaps, that affect a window."""
    remarks: Names = (_BY_CLUSTER,) if window.has_memory and CLUSTERS in sample._features else ()
    if window.smoothing:
        values = np.where(sample._used_mask()[:, None], sample._expanded_rows().values, np.nan)
        if np.isnan(values).mean() > _MANY_GAPS and decorrelation_lag(values) > 0:
            remarks += (_SLOWED,)
    return remarks


def _windowed_sample(sample: Sample, good: Mask, window: Window) -> Sample:
    """Return the good rows, smoothed and joined to their lags, under the same design and method."""
    if sample._has_counts:
        why = " of reference, which do not say when each row occurred"
        problem = "lags and smoothing cannot honour ", Option("counts"), why
        raise input_error(problem, "pass the rows in time order")
    table, design, lags = sample._expanded_rows(), sample._expanded_design(), window.lags
    values, n = np.where(good[:, None], table.values, np.nan), len(good)
    if lags >= n:
        raise input_error((named("lags"), f" is {lags:,}, but reference has {counted(n, 'row')}"))
    series = [np.arange(n)] if design.clusters is None else positions_by_code(design.clusters)
    rows = np.concatenate([positions[lags:] for positions in series])
    vectors = window.vectors_by_series(Table("reference", values), series)[rows]
    by_cells = window.by_cells and sample.method == "classical"  # no other takes gaps
    used = ~np.isnan(vectors).all(axis=1) if by_cells else ~np.isnan(vectors).any(axis=1)
    argument = f"reference with {counted(lags, 'lag')}" if lags else "the smoothed reference"
    names = as_names(lagged_names(table.variables, lags), argument)
    min_rows = 3 if sample.method == "shrinkage" else len(names) + 2
    if lags and used.sum() < min_rows:
        shrinkage = Option("robust", "shrinkage", "qf.Sample(reference, method='shrinkage')")
        raise input_error(
            f"too few rows in {sample._describe()}: {used.sum():,} have {counted(lags, 'row')} "
            f"before them, but {len(names):,} cells need at least {min_rows:,}",
            ("use fewer lags", (", or pass ", shrinkage)),
            SingularCovarianceError,
        )
    precision = hstack_precisions([(table.precision, table.p)] * (lags + 1))
    table = Table(argument, vectors[used], names, precision=precision)
    policy: NanPolicy = "available" if by_cells else "raise"
    windowed = sample_with_design(table, design.only(rows[used]), policy)
    return read_sample(windowed, argument, "raise", method=sample.method)


def _with_mewma_covariance(sample: Sample, window: Window) -> Sample:
    """Return the sample with the covariance that smoothing would give independent rows."""
    moments, ratio = window.reference, _mewma_variance_ratio(window.smoothing or 1)
    if low_rank := moments._low_rank:
        return sample._with_moments(moments._replace(_low_rank=sum_low_rank([low_rank], [ratio])))
    return sample._with_moments(moments._replace(cov=read_only(ratio * moments.cov), _noise=None))


def _mewma_variance_ratio(smoothing: float) -> float:
    """Return the variance of a moving average of independent rows, over that of one row."""
    return smoothing / (2 - smoothing)


def _windowed_transformation(model: CorrMax, windowed: Sample, lags: int) -> CorrMax:
    """Refit to the windowed sample. A variable and its lags form a set, with one contribution."""
    rotation, sets = model.rotation, model._sets
    if lags:
        sets = sets or Sets(model.names, np.arange(len(model.names)))
        sets = Sets(sets.names, np.tile(sets.codes, lags + 1))
        rotation = None if rotation is None else np.asarray(np.kron(np.eye(lags + 1), rotation))
    names = lagged_names(model.names, lags)
    return build_corr_max(windowed._covariance(True), rotation, names, sets)


def _normal_null(sample: Sample, windowed: Sample, window: Window) -> NullDistribution:
    """Return the null of a new row's distance under normal theory, or raise if there is none."""
    moments = windowed._moments
    if window.smoothing and moments.n and {CLUSTERS, SERIAL}.isdisjoint(sample._features):
        moments = _with_smoothed_size(moments, window.smoothing, sample._has_rows)
    null = None if get_factors(sample) else reference_null(moments, len(moments.mean), False)
    if null is None:
        cause = "so few independent rows"
        if get_factors(sample) or sample.method != "classical":
            cause = "factors" if get_factors(sample) else f"the method {sample.method!r}"
        held_out = "use ", Option("limit", "held-out", "the held-out one")
        remedy = held_out if sample._has_rows else "pass the rows, to hold some out"
        raise input_error(f"there is no normal limit with {cause}", remedy)
    return null._replace(approximate=True) if window.lags else null


def _with_smoothed_size(moments: Moments, smoothing: float, is_cov_from_averages: bool) -> Moments:
    """Return the moments with a smaller effective size, since moving averages overlap."""
    n, decay = moments.n or 0, (1 - smoothing) ** 2
    size = moments._effective_size or EffectiveSize((), n, n - 1, 1.0)
    size = size._replace(n=size.n * _mewma_variance_ratio(smoothing))
    if is_cov_from_averages:  # and not just scaled from that of the rows
        df = (size.df + 1) * (1 - decay) / (1 + decay) - 1
        size = size._replace(df=df, bias=(1 - 1 / size.n) * n / (n - 1))
    return moments._replace(_effective_size=size)


def _normal_contribution_limits(null: NullDistribution, model: CorrMax, alpha: float) -> Any:
    """Return each contribution's 1 - alpha quantile, for normal components of equal variance."""
    p = len(model.variables)
    sizes = model._sets.sizes if model._sets else np.ones(p)
    if null.distribution == "F":  # each is nearly an F on the same second degrees of freedom
        return NullDistribution("F", (sizes, null.df[1]), null.factor * p / sizes).isf(alpha)
    variance = null.df[0] / null.factor / p
    return NullDistribution("chi-squared", (sizes,), 1 / variance).isf(alpha)
