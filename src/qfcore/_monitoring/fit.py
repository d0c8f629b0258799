"""From a reference of good rows to a monitor."""

import math
from typing import Any, get_args

import numpy as np

from qfcore._base.errors import AccuracyWarning, SingularCovarianceError, counted, input_error, warn
from qfcore._base.messages import Option
from qfcore._base.names import as_names
from qfcore._base.options import as_count, as_number, check_choice
from qfcore._base.results.result import read_only
from qfcore._base.types import Floats, Mask, Names, NanPolicy, RotationLike, SetsLike
from qfcore._monitoring.held_out import Limits, gap_for, held_out_limits, resists_outliers
from qfcore._monitoring.model import LimitMethod, Monitor
from qfcore._monitoring.tails import usual
from qfcore._monitoring.window import Window, lagged_names
from qfcore._partition.null_distribution import NullDistribution, reference_null
from qfcore._partition.scoring import quadratic_fields
from qfcore._partition.sets import Sets
from qfcore._partition.transformation import CorrMax, assembled, transformation_of
from qfcore._samples.arguments import (
    brings_rows,
    factors_of,
    uses_cells,
)
from qfcore._samples.base import require_rows
from qfcore._samples.design.design import CLUSTERS, SERIAL, positions_by_code
from qfcore._samples.moments.moments import (
    EffectiveSize,
    Moments,
    without_weights,
)
from qfcore._samples.sample import Sample, SampleLike, read_sample, sample_under
from qfcore._samples.tables.arrays import joined_precision
from qfcore._samples.tables.low_rank import weighted_sum
from qfcore._samples.tables.table import Table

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
        raise ValueError(f"false_alarm is a small chance, such as 0.01, not {false_alarm}")
    lags = as_count(lags, "lags", 0)
    if smoothing is not None and not 0 < as_number(smoothing, "smoothing") <= 1:
        raise ValueError(f"smoothing must be above 0 and at most 1, such as 0.2, not {smoothing}")
    smoothing = None if smoothing in (None, 1) else float(smoothing or 1)
    wants_rows = (limit == "held-out" or smoothing) and brings_rows(reference)
    user = "a monitor with lags" if lags else "monitor" if wants_rows else None
    sample = read_sample(reference, "reference", nan_policy, rows=user, factors=True)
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
    given = without_weights(sample._moments)
    window = Window(given, lags, smoothing, uses_cells(nan_policy, reference))
    transformation = transformation_of(sample._covariance(True), rotation, sets, given)
    watched, n_far = sample, 0
    if window.has_memory:
        if sample._has_rows:
            good = _good_rows(sample, transformation)
            watched, n_far = _watched(sample, good, window), (sample.n or 0) - int(good.sum())
        else:
            watched = _textbook(sample, window)
        transformation = _of_window(transformation, watched, lags)

    if limit == "normal":
        limits = Limits(_normal_null(sample, watched, window), np.array(np.nan), ())
    else:
        gap = gap_for(sample._used_rows().values) + lags + math.ceil(3 / (smoothing or math.inf))
        limits = held_out_limits(watched, transformation, gap, false_alarm, n_far)
    own = limits.of_contributions
    return Monitor(
        limit=float(limits.null.isf(false_alarm)),
        contribution_limits=read_only(
            np.where(np.isnan(own), _in_proportion(limits.null, transformation, false_alarm), own)
        ),
        false_alarm=float(false_alarm),
        limit_method=limit,
        lags=lags,
        smoothing=smoothing,
        reference=given,
        moments=given if watched is sample else without_weights(watched._moments),
        transformation=transformation,
        n_omitted=sample.n_omitted,
        _null=limits.null,
        _by_cells=window.by_cells,
        _source=sample._describe(),
        _remarks=limits.notes + (_remarks(sample, window) if sample._has_rows else ()),
    )


def _remarks(sample: Sample, window: Window) -> Names:
    """On new rows that are unlike those of the reference."""
    remarks = (_BY_CLUSTER,) * (window.has_memory and CLUSTERS in sample._features)
    if not window.smoothing:
        return remarks
    values = np.where(sample._used_mask()[:, None], sample._expanded_rows().values, np.nan)
    is_slowed = np.isnan(values).mean() > _MANY_GAPS and gap_for(values) > 0
    return remarks + (_SLOWED,) * bool(is_slowed)


def _good_rows(sample: Sample, model: CorrMax) -> Mask:
    """Outliers go first: lags would multiply them, and an average smear them beyond finding."""
    good = np.array(sample._used_mask())
    if resists_outliers(sample):
        found = quadratic_fields(sample._used_rows(), sample._moments.mean, model)
        good[good] = usual(found["statistic"])
    return good


def _watched(sample: Sample, good: Mask, window: Window) -> Sample:
    """The vectors that the good rows of the reference give, under its design and method."""
    if sample._has_counts:
        raise input_error(
            (
                "lags and smoothing cannot honour ",
                Option("counts"),
                " of reference, which do not say when each row occurred",
            ),
            "pass the rows in time order",
        )
    table, design, lags = sample._expanded_rows(), sample._expanded_design(), window.lags
    values = np.where(good[:, None], table.values, np.nan)
    if lags >= len(values):
        raise ValueError(f"lags is {lags:,}, but reference has {counted(len(values), 'row')}")
    series = (
        [np.arange(len(values))] if design.clusters is None else positions_by_code(design.clusters)
    )
    rows = np.concatenate([own[lags:] for own in series])
    vectors = window.of_series(Table("reference", values), series)[rows]
    by_cells = window.by_cells and sample.method == "classical"  # no other takes gaps
    used = ~np.isnan(vectors).all(axis=1) if by_cells else ~np.isnan(vectors).any(axis=1)
    argument = f"reference with {counted(lags, 'lag')}" if lags else "the smoothed reference"
    names = as_names(lagged_names(table.variables, lags), argument)
    least = 3 if sample.method == "shrinkage" else len(names) + 2
    if lags and used.sum() < least:
        shrinkage = Option("robust", "shrinkage", "qf.Sample(reference, method='shrinkage')")
        raise input_error(
            f"too few rows in {sample._describe()}: {used.sum():,} have {counted(lags, 'row')} "
            f"before them, but {len(names):,} cells need at least {least:,}",
            ("use fewer lags", (", or pass ", shrinkage)),
            SingularCovarianceError,
        )
    precision = joined_precision([(table.precision, table.p)] * (lags + 1))
    design = design.only(rows[used])
    made = Table(argument, vectors[used], names, precision=precision)
    policy: Any = "available" if by_cells else "raise"
    return read_sample(sample_under(made, design, policy), argument, "raise", method=sample.method)


def _textbook(sample: Sample, window: Window) -> Sample:
    """Without rows, the covariance that the average has if they are independent."""
    moments, share = window.reference, _variance_share(window)
    if low_rank := moments._low_rank:
        return sample._with_moments(moments._replace(_low_rank=weighted_sum([low_rank], [share])))
    return sample._with_moments(moments._replace(cov=read_only(share * moments.cov), _noise=None))


def _variance_share(window: Window) -> float:
    return (window.smoothing or 1) / (2 - (window.smoothing or 1))


def _of_window(model: CorrMax, watched: Sample, lags: int) -> CorrMax:
    """A variable and its lags are a set, so that they have one contribution."""
    rotation, sets = model.rotation, model._sets
    if lags:
        own = sets or Sets(model.names, np.arange(len(model.names)))
        sets = Sets(own.names, np.tile(own.codes, lags + 1))
        rotation = None if rotation is None else np.asarray(np.kron(np.eye(lags + 1), rotation))
    cov = watched._covariance(True)
    return assembled(cov, rotation, lagged_names(model.names, lags), sets)


def _normal_null(sample: Sample, watched: Sample, window: Window) -> NullDistribution:
    moments = watched._moments
    if window.smoothing and moments.n and {CLUSTERS, SERIAL}.isdisjoint(sample._features):
        moments = _as_smoothed(moments, window, sample._has_rows)
    null = None if factors_of(sample) else reference_null(moments, len(moments.mean), False)
    if null is None:
        cause = "so few independent rows"
        if factors_of(sample) or sample.method != "classical":
            cause = "factors" if factors_of(sample) else f"the method {sample.method!r}"
        remedy = "use the held-out one" if sample._has_rows else "pass the rows, to hold some out"
        raise ValueError(f"there is no normal limit with {cause}; {remedy}")
    return null._replace(approximate=True) if window.lags else null


def _as_smoothed(moments: Moments, window: Window, from_rows: bool) -> Moments:
    """Averages overlap, so they are worth fewer rows."""
    n, fading = moments.n or 0, (1 - (window.smoothing or 1)) ** 2
    worth = moments._effective_size or EffectiveSize((), n, n - 1, 1.0)
    worth = worth._replace(n=worth.n * _variance_share(window))
    if from_rows:
        df = (worth.df + 1) * (1 - fading) / (1 + fading) - 1
        worth = worth._replace(df=df, bias=(1 - 1 / worth.n) * n / (n - 1))
    return moments._replace(_effective_size=worth)


def _in_proportion(null: NullDistribution, model: CorrMax, chance: float) -> Floats:
    """The limits of contributions, if every component is normal with the same variance."""
    p, sets = len(model.variables), model._sets
    if null.distribution == "F":  # each is nearly an F on the same second degrees of freedom
        sizes = sets.sizes if sets else np.ones(p)
        return np.asarray(
            NullDistribution("F", (sizes, null.df[1]), null.factor * p / sizes).isf(chance)
        )
    scale = null.df[0] / null.factor / p
    own = NullDistribution("chi-squared", (sets.sizes if sets else np.ones(p),), 1 / scale)
    return np.asarray(own.isf(chance))
