"""Assigning rows to the nearest of many groups."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self, TypedDict

import numpy as np

from qfcore._base.errors import counted, modified_error
from qfcore._base.machine.blas import single_threaded_blas
from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks
from qfcore._base.names import common_names
from qfcore._base.options import check_choice
from qfcore._base.results import text
from qfcore._base.results.records import (
    Check,
    Factor,
    Labelled,
    Record,
    Script,
    attributes,
    row_labels,
)
from qfcore._base.results.report import Block, Report, TextTable
from qfcore._base.results.result import Result, Style, read_only, result_class, script_input
from qfcore._base.results.rows import row_columns, row_position, rows_footer
from qfcore._base.results.tidy import data_frame, tidy, variable_frame
from qfcore._base.types import (
    DataFrame,
    Floats,
    GroupsLike,
    Names,
    NanPolicy,
    RotationLike,
    SetsLike,
    VectorLike,
)
from qfcore._multivariate.groups.metrics import (
    FULL_RANK,
    METRICS,
    Codes,
    Metric,
    MetricName,
    metric_of,
)
from qfcore._partition.results import R_FILES
from qfcore._partition.rotation import as_rotation
from qfcore._partition.scoring import check_overflow
from qfcore._partition.sets import Sets, as_sets
from qfcore._samples.groups import Grouped, read_groups, rows_beside
from qfcore._samples.sample import SampleLike
from qfcore._samples.tables.arrays import copy_if_small
from qfcore._samples.tables.convert import as_point
from qfcore._samples.tables.table import Table

_PRINTED_ROWS = 10


@result_class
class Classification(Result):
    """The nearest group of each row, the runner-up, and what decided between them.

    The shapes are those for one row. With many, all but `names` and `levels` gain a first axis.

    Attributes
    ----------
    predicted, runner_up : label
        As they were given; None for a row with a missing value.
    distance : float
        Squared, from the nearest group.
    margin : float
        By how much the runner-up's score is greater. For normal data it is twice the log odds.
    contributions : ndarray of shape (p,), or None
        Each variable's corr-max contribution to the distance from the runner-up, less that to
        the distance from the nearest. None for a metric without full rank.
    offset : float
        The part of the margin that comes from priors and determinants, and not from variables.
    scores, posterior : ndarray of shape (g,)
        Of every group; computed at first use. A score is the squared distance, plus the log
        determinant for ``"quadratic"``, less twice the log of a prior that was given.
    names, levels : tuple of str
    row_names : pandas.Index or None
    """

    method: str
    distance: Any
    margin: Any
    contributions: Floats | None
    names: Names
    levels: Names
    row_names: Any
    n_omitted: int
    _codes: Codes  # of the nearest two, on the last axis
    _labels: tuple[Any, ...]
    _metric: Metric
    _x: Floats
    _script: Script | None = None

    def _choices(self) -> Any:
        return np.fromiter([*self._labels, None], object)

    @property
    def predicted(self) -> Any:
        return self._choices()[self._codes.T[0]]

    @property
    def runner_up(self) -> Any:
        return self._choices()[self._codes.T[1]]

    @property
    def offset(self) -> Any:
        offsets = np.append(self._metric.offsets, np.nan)[self._codes]
        return (offsets[..., 1] - offsets[..., 0])[()]

    @cached_property
    def scores(self) -> Floats:
        x, metric, g = self._x, self._metric, len(self.levels)
        require_memory(
            8 * len(x) * (g + 3 * x.shape[1]), f"the scores of {len(x):,} rows for {g:,} groups"
        )
        self._check_unchanged()
        scores = np.empty((len(x), g))
        for k in range(g if len(x) else 0):
            scores[:, k] = metric.squares(x, np.full(len(x), k)).sum(axis=1)
        scores += metric.offsets
        return read_only(scores if np.ndim(self.margin) else scores[0])

    @cached_property
    def posterior(self) -> Floats:
        require_memory(2 * self.scores.nbytes, "the posterior probabilities")
        odds = np.exp((self.scores.min(axis=-1, keepdims=True) - self.scores) / 2)
        return read_only(np.asarray(odds / odds.sum(axis=-1, keepdims=True)))

    def row(self, position: int | None = None, *, label: Hashable = None) -> Self:
        """The result for one of many rows: by its position, counted from 0, or by its label."""
        if not np.ndim(self.margin):
            raise ValueError("this result is already that of one row")
        i = row_position(position, label, self.row_names, len(self.margin))
        return replace(
            self,
            distance=float(self.distance[i]),
            margin=float(self.margin[i]),
            contributions=None
            if self.contributions is None
            else read_only(self.contributions[i].copy()),
            row_names=None,
            _codes=self._codes[i].copy(),
            _x=self._x[[i]],
        )

    def _columns(self) -> dict[str, Any]:
        groups = self._choices()[self._codes.reshape(-1, 2)]
        numbers = {name: np.atleast_1d(getattr(self, name)) for name in ("distance", "margin")}
        return {"predicted": groups[:, 0], "runner_up": groups[:, 1], **numbers}

    def to_frame(self) -> DataFrame:
        """A line for each row: its groups, distance and margin, and then the contributions."""
        import pandas as pd

        frame = data_frame(self._columns(), self.row_names)
        if self.contributions is None:
            return frame
        parts = data_frame(np.atleast_2d(self.contributions), frame.index, self.names)
        return pd.concat([frame, parts], axis=1)

    def _tidy(self) -> DataFrame:
        columns = {name: values[:, None] for name, values in self._columns().items()}
        parts = columns["margin"] if self.contributions is None else self.contributions
        terms = ("margin",) if self.contributions is None else self.names
        rows = row_labels(self.row_names, len(self._x))
        return tidy(variable_frame({"estimate": parts, **columns}, terms, rows))

    def _report(self, style: Style) -> Report:
        n, shown = len(self._x), slice(_PRINTED_ROWS)
        columns = {
            k: list(v[shown]) if v.dtype == object else text.numbers(v[shown])
            for k, v in self._columns().items()
        }
        table = {**row_columns(range(n)[shown], self.row_names, Style()), **columns}
        details: Block = rows_footer(range(n)[shown], n, self.row_names, Style())
        if self.contributions is not None and self.contributions.ndim == 2:
            parts = self.contributions[shown]
            table["mainly by"] = [
                "" if np.isnan(row[0]) else self.names[row.argmax()] for row in parts
            ]
        elif self.contributions is not None:
            details = TextTable(
                {"variable": self.names, "contribution": text.numbers(self.contributions)},
                self.contributions,
            )
        return Report(self.method, TextTable(table), details)

    def _record(self) -> Record:
        # One row is exported as a table of one row.
        rows, parts = self.row_names, self.contributions
        by_row = {
            name: np.atleast_1d(getattr(self, name)) for name in ("distance", "margin", "offset")
        }
        return super()._record() | {
            "predicted": Factor(self._codes[..., 0], self.levels, rows),
            "runner_up": Factor(self._codes[..., 1], self.levels, rows),
            **{name: Labelled(values, rows) for name, values in by_row.items()},
            "contributions": None
            if parts is None
            else Labelled(np.atleast_2d(parts), rows, self.names),
        }

    def _check_unchanged(self) -> None:
        """Raise if the rows, which are not copied if many, no longer give the distances."""
        squares = self._metric.squares(self._x, np.ravel(self._codes[..., 0]))
        if not np.allclose(squares.sum(axis=1), self.distance, 1e-6, 1e-9, equal_nan=True):
            raise modified_error("x")

    def _check(self) -> Check:
        self._check_unchanged()
        given = script_input(self._script) | {"x": np.asarray(self._x, float)}
        groups = np.where(self._codes < 0, np.nan, self._codes + 1).reshape(-1, 2)
        ours = {"predicted": groups[:, 0], "runner_up": groups[:, 1]}
        ours |= attributes(self, "distance", "margin", "contributions")
        return Check((*R_FILES, "groups"), "check_classification", given, ours)


def classify(
    x: SampleLike,
    data: SampleLike,
    groups: GroupsLike,
    *,
    metric: MetricName = "pooled",
    n_coordinates: int | None = None,
    prior: Literal["proportional"] | VectorLike | None = None,
    rotation: RotationLike | None = None,
    sets: SetsLike | None = None,
    nan_policy: NanPolicy = "raise",
) -> Classification:
    """Assign rows to the nearest group, and say which variables decided.

    Memory grows with the rows and with the groups, but not with their product.

    Parameters
    ----------
    x : one row, or a table of rows
    data : table of rows by variables
    groups : a label for each row of `data`, or the name of one of its columns
    metric : str
        Equations are those of Gnanadesikan (1997).

        - ``"pooled"``: by the covariance within groups (60), as ``MASS::lda``;
        - ``"separate"``: by each group's own covariance (58);
        - ``"quadratic"``: the same, plus its log determinant, as ``MASS::qda``;
        - ``"coordinates"``: in the leading discriminant coordinates (59);
        - ``"shift"``, ``"shift-scale"``: pooled, from the nearest point c + mean, or c + b mean,
          for any numbers b and c (Section 4.2.3). The variables must be in the same units.
    n_coordinates : int, optional
        By default, all.
    prior : "proportional", or a probability for each group, optional
        By default, equal. MASS's default is proportional to the sizes.
    rotation, sets : optional
        See `corr_max`.
    nan_policy : {"raise", "omit"}
        For `data` and `groups`. A row of `x` with a missing value gets no group.

    Returns
    -------
    Classification

    See Also
    --------
    discriminant : For two groups, with a bootstrap.
    discriminant_coordinates : A map of the groups.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> result = qf.classify([5.9, 3.2, 4.8, 1.8], qf.datasets.iris(), "species")
    >>> result.predicted, result.runner_up, result.names[result.contributions.argmax()]
    ('virginica', 'versicolor', 'petal_width')
    """
    check_choice(metric, "metric", METRICS)
    if n_coordinates is not None and metric != "coordinates":
        raise ValueError("n_coordinates applies only to metric='coordinates'")
    if rotation is not None and metric not in FULL_RANK:
        raise ValueError(f"metric={metric!r} gives no contributions to rotate")
    if sets is not None and metric not in FULL_RANK:
        raise ValueError(f"metric={metric!r} gives no contributions to sum by sets")
    found = read_groups(data, groups, nan_policy, "classify")
    rows = rows_beside(x, groups, found)
    found = found.named(rows.names)
    rule = metric_of(found, metric, n_coordinates, rotation, sets)
    rule = rule._replace(offsets=rule.offsets - 2 * (log_prior := _log_prior(prior, found)))
    turn, variables = as_rotation(rotation, found.head.names, rows.p), found.sample.names
    grouping = None if sets is None else as_sets(sets, variables, None, turn)
    options = {
        "metric": metric,
        "n_coordinates": rule.maps.shape[1],
        "log_prior": log_prior,
        "rotation": turn[0] if turn else None,
        "sets": grouping.codes + 1 if grouping else None,
    }
    result = Classification(
        method=f"Nearest of {counted(len(found.levels), 'group')}, by the {metric} metric",
        names=named.names if (named := grouping or turn) else variables,
        levels=found.levels,
        row_names=rows.row_labels,
        n_omitted=found.sample.n_omitted,
        _labels=found.values,
        _metric=rule,
        _script=lambda: found.r_input() | options,
        _x=copy_if_small(rows.values),
        **_assigned(rows, rule, metric in FULL_RANK, grouping),
    )
    return result.row(0) if rows.single else result


def _log_prior(prior: Any, found: Grouped) -> Floats | float:
    if prior is None:
        return 0.0
    if isinstance(prior, str):
        check_choice(prior, "prior", ("proportional",))
        return np.asarray(np.log(found.sizes / found.sizes.sum()))
    point = as_point(prior, "prior")
    if (
        point.p != len(found.levels)
        or point.values.min() <= 0
        or abs(point.values.sum() - 1) > 1e-5
    ):
        raise ValueError(f"prior must be {len(found.levels)} positive numbers that sum to 1")
    names = common_names(Table("groups", point.values, found.levels), point)
    return np.asarray(np.log(point.ordered(names).values[0]))


class _Assigned(TypedDict):
    distance: Floats
    margin: Floats
    contributions: Floats | None
    _codes: Codes


def _assigned(rows: Table, metric: Metric, full_rank: bool, sets: Sets | None) -> _Assigned:
    n, p = rows.values.shape
    require_memory(8 * n * (4 + p * full_rank), f"classifying {n:,} rows")
    codes, (distance, margin) = np.empty((n, 2), np.intp), np.empty((2, n))
    contributions = np.empty((n, len(sets.names) if sets else p)) if full_rank else None

    def work(start: int, stop: int) -> None:
        for piece, x in rows.pieces(start, stop, small=True):
            with np.errstate(over="ignore", invalid="ignore"):  # explained below
                codes[piece] = pair = metric.nearest_two(x)
                near, far = (metric.squares(x, groups) for groups in pair.T)
                far -= near
            distance[piece] = near.sum(axis=1)
            margin[piece] = far.sum(axis=1) + np.diff(metric.offsets[pair])[:, 0]
            if contributions is not None:
                contributions[piece] = sets.sum(far) if sets else far

    with single_threaded_blas():
        run_blocks(work, n, max(1024, 2**16 // p))
    check_overflow(rows, margin)
    return {
        "distance": read_only(distance),
        "margin": read_only(np.maximum(margin, 0)),
        "contributions": None if contributions is None else read_only(contributions),
        "_codes": codes,
    }
