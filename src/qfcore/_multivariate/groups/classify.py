"""Assigning rows to the nearest of many groups."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self, get_args

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks, single_threaded_blas
from qfcore._base.messages import Option, counted, input_error, modified_error, named
from qfcore._base.names import common_names
from qfcore._base.options import check_choice
from qfcore._base.results import text
from qfcore._base.results.axes import data_frame, tidy, variable_frame
from qfcore._base.results.records import (
    Check,
    Factor,
    Labelled,
    Record,
    Script,
    present_attributes,
    row_labels,
)
from qfcore._base.results.report import Block, Report, Style, TextTable
from qfcore._base.results.result import Result, read_only, result_class, script_input
from qfcore._base.results.rows import row_columns, row_position, rows_footer
from qfcore._base.types import (
    DataFrame,
    Floats,
    GroupsLike,
    Names,
    NanPolicy,
    Positions,
    RotationLike,
    SetsLike,
    VectorLike,
)
from qfcore._multivariate.groups.metrics import Metric, MetricName, fit_metric
from qfcore._partition.regrouping import Sets, as_rotation, as_sets
from qfcore._partition.results import R_FILES
from qfcore._partition.scoring import check_overflow
from qfcore._samples.groups import GroupedSample, read_groups, read_rows_to_classify
from qfcore._samples.sample import SampleLike
from qfcore._samples.tables.arrays import copy_if_small
from qfcore._samples.tables.convert import as_point
from qfcore._samples.tables.table import Table

_FULL_RANK_METRICS = ("pooled", "separate", "quadratic")  # only these give contributions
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
    _codes: Positions  # of the nearest two groups, on the last axis; -1 for an incomplete row
    _labels: tuple[Any, ...]  # of the groups, as they were given
    _metric: Metric
    _x: Floats  # the rows that were classified
    _script: Script | None = None

    def _decode(self, codes: Any) -> Any:
        """Return the labels of the groups that have these codes, with None for -1."""
        return np.fromiter([*self._labels, None], object)[codes]

    @property
    def predicted(self) -> Any:
        return self._decode(self._codes.T[0])

    @property
    def runner_up(self) -> Any:
        return self._decode(self._codes.T[1])

    @property
    def offset(self) -> Any:
        offsets = np.append(self._metric.offsets, np.nan)[self._codes]
        return (offsets[..., 1] - offsets[..., 0])[()]

    @cached_property
    def scores(self) -> Floats:
        (n, p), g = self._x.shape, len(self.levels)
        require_memory(8 * n * (g + 3 * p), f"the scores of {n:,} rows for {g:,} groups")
        self._check_unchanged()
        scores = np.empty((n, g))
        for k in range(g if n else 0):
            scores[:, k] = self._metric.squared_components(self._x, np.full(n, k)).sum(axis=1)
        scores += self._metric.offsets
        return read_only(scores if np.ndim(self.margin) else scores[0])

    @cached_property
    def posterior(self) -> Floats:
        require_memory(2 * self.scores.nbytes, "the posterior probabilities")
        odds = np.exp((self.scores.min(axis=-1, keepdims=True) - self.scores) / 2)
        return read_only(np.asarray(odds / odds.sum(axis=-1, keepdims=True)))

    def row(self, position: int | None = None, *, label: Hashable = None) -> Self:
        """Return the result for one of many rows, by its position counted from 0, or its label."""
        if not np.ndim(self.margin):
            raise ValueError("this result is already that of one row")
        i = row_position(position, label, self.row_names, len(self.margin))
        parts = self.contributions
        return replace(
            self,
            distance=float(self.distance[i]),
            margin=float(self.margin[i]),
            contributions=None if parts is None else read_only(parts[i].copy()),
            row_names=None,
            _codes=self._codes[i].copy(),
            _x=self._x[[i]],
        )

    def _columns(self) -> dict[str, Any]:
        """Return the columns that the frame, the CSV file and the print share, by heading."""
        groups = self._decode(self._codes.reshape(-1, 2))
        numbers = {"distance": np.atleast_1d(self.distance), "margin": np.atleast_1d(self.margin)}
        return {"predicted": groups[:, 0], "runner_up": groups[:, 1], **numbers}

    def to_frame(self) -> DataFrame:
        """Return a table of each row's groups, distance and margin, and then its contributions."""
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
        n, parts, shown = len(self._x), self.contributions, slice(_PRINTED_ROWS)
        columns = row_columns(range(n)[shown], self.row_names, Style()) | {
            heading: list(values[shown]) if values.dtype == object else text.numbers(values[shown])
            for heading, values in self._columns().items()
        }
        details: Block = rows_footer(range(n)[shown], n, self.row_names, Style())
        if parts is not None and parts.ndim == 2:
            columns["mainly by"] = [
                "" if np.isnan(row[0]) else self.names[row.argmax()] for row in parts[shown]
            ]
        elif parts is not None:
            by_variable = {"variable": self.names, "contribution": text.numbers(parts)}
            details = TextTable(by_variable, parts)
        return Report(self.method, TextTable(columns), details)

    def _record(self) -> Record:
        """Return the fields to export. Those of one row are still a table, of one row."""
        record, rows = super()._record(), self.row_names
        record["predicted"] = Factor(self._codes[..., 0], self.levels, rows)
        record["runner_up"] = Factor(self._codes[..., 1], self.levels, rows)
        for name in "distance", "margin", "offset":
            record[name] = Labelled(np.atleast_1d(getattr(self, name)), rows)
        if self.contributions is not None:
            record["contributions"] = Labelled(np.atleast_2d(self.contributions), rows, self.names)
        return record

    def _check_unchanged(self) -> None:
        """Raise if the user has changed the classified rows, so that their distances differ."""
        squares = self._metric.squared_components(self._x, np.ravel(self._codes[..., 0]))
        if not np.allclose(squares.sum(axis=1), self.distance, 1e-6, 1e-9, equal_nan=True):
            raise modified_error("x")

    def _check(self) -> Check:
        self._check_unchanged()
        inputs = script_input(self._script) | {"x": np.asarray(self._x, float)}
        groups = np.where(self._codes < 0, np.nan, self._codes + 1).reshape(-1, 2)
        ours = {"predicted": groups[:, 0], "runner_up": groups[:, 1]}
        ours |= present_attributes(self, "distance", "margin", "contributions")
        return Check((*R_FILES, "groups"), "check_classification", inputs, ours)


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
    check_choice(metric, "metric", get_args(MetricName))
    is_full_rank = metric in _FULL_RANK_METRICS
    if n_coordinates is not None and metric != "coordinates":
        problem = named("n_coordinates"), " applies only to ", Option("metric", "coordinates")
        raise input_error(problem)
    if rotation is not None and not is_full_rank:
        raise input_error((Option("metric", metric), " gives no contributions to rotate"))
    if sets is not None and not is_full_rank:
        raise input_error((Option("metric", metric), " gives no contributions to sum by sets"))
    grouped = read_groups(data, groups, nan_policy, "classify")
    rows = read_rows_to_classify(x, groups, grouped)
    grouped = grouped.with_names(rows.names)
    rule = fit_metric(grouped, metric, n_coordinates, rotation, sets)
    log_prior = _log_prior(prior, grouped)
    rule = rule._replace(offsets=rule.offsets - 2 * log_prior)
    rotated, variables = as_rotation(rotation, grouped.schema.names, rows.p), grouped.sample.names
    grouping = None if sets is None else as_sets(sets, variables, None, rotated)
    options = {
        "metric": metric,
        "n_coordinates": rule.maps.shape[1],
        "log_prior": log_prior,
        "rotation": rotated[0] if rotated else None,
        "sets": grouping.codes + 1 if grouping else None,
    }
    codes, distance, margin, contributions = _assign_rows(rows, rule, is_full_rank, grouping)
    result = Classification(
        method=f"Nearest of {counted(len(grouped.levels), 'group')}, by the {metric} metric",
        distance=read_only(distance),
        margin=read_only(margin),
        contributions=None if contributions is None else read_only(contributions),
        names=grouping.names if grouping else rotated.names if rotated else variables,
        levels=grouped.levels,
        row_names=rows.row_labels,
        n_omitted=grouped.sample.n_omitted,
        _codes=codes,
        _labels=grouped.values,
        _metric=rule,
        _x=copy_if_small(rows.values),
        _script=lambda: grouped.r_input() | options,
    )
    return result.row(0) if rows.single else result


def _log_prior(prior: Any, grouped: GroupedSample) -> Floats | float:
    """Check the argument `prior`, and return its log for each group; 0 if it is None."""
    if prior is None:
        return 0.0
    if isinstance(prior, str):
        check_choice(prior, "prior", ("proportional",))
        return np.asarray(np.log(grouped.sizes / grouped.sizes.sum()))
    point, g = as_point(prior, "prior"), len(grouped.levels)
    if point.p != g or point.values.min() <= 0 or abs(point.values.sum() - 1) > 1e-5:
        raise input_error((named("prior"), f" must be {g} positive numbers that sum to 1"))
    names = common_names(Table("groups", point.values, grouped.levels), point)
    return np.asarray(np.log(point.ordered(names).values[0]))


def _assign_rows(
    rows: Table, metric: Metric, with_contributions: bool, sets: Sets | None
) -> tuple[Positions, Floats, Floats, Floats | None]:
    """Return each row's two nearest groups, distance, margin, and contributions (or None)."""
    n, p = rows.values.shape
    require_memory(8 * n * (4 + p if with_contributions else 4), f"classifying {n:,} rows")
    codes, (distance, margin) = np.empty((n, 2), np.intp), np.empty((2, n))
    contributions = np.empty((n, len(sets.names) if sets else p)) if with_contributions else None

    def assign_block(start: int, stop: int) -> None:
        for piece, x in rows.float_blocks(start, stop, small=True):
            with np.errstate(over="ignore", invalid="ignore"):  # `check_overflow` reports it
                codes[piece] = pair = metric.nearest_two(x)
                nearest, excess = (metric.squared_components(x, groups) for groups in pair.T)
                excess -= nearest
            distance[piece] = nearest.sum(axis=1)
            margin[piece] = excess.sum(axis=1) + np.diff(metric.offsets[pair])[:, 0]
            if contributions is not None:
                contributions[piece] = sets.sum(excess) if sets else excess

    with single_threaded_blas():
        run_blocks(assign_block, n, max(1024, 2**16 // p))
    check_overflow(rows, margin)
    return codes, distance, np.maximum(margin, 0), contributions
