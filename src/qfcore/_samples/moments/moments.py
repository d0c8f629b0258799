"""`Moments`, the summary of a sample, and the pooling of several covariance matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from qfcore._base.messages import counted, input_error
from qfcore._base.names import as_names, common_names, default_names, reorder_indices
from qfcore._base.options import as_count
from qfcore._base.pickling import fallback_to, public, saved_as
from qfcore._base.results import text
from qfcore._base.results.axes import ByVariable, ByVariablePair, data_frame
from qfcore._base.results.fields import fingerprint
from qfcore._base.results.records import Record
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import Result, read_only
from qfcore._base.types import DataFrame, Floats, MatrixLike, Names, VectorLike
from qfcore._samples.linalg.covariance import correlation_spectrum
from qfcore._samples.linalg.precision import ROUNDING, denoise, matrix_rounding_noise
from qfcore._samples.moments.accumulator import MomentAccumulator, new_summary
from qfcore._samples.tables.convert import as_point, as_square, convert
from qfcore._samples.tables.table import (
    MAX_DENSE,
    LowRank,
    Square,
    Table,
    no_rows_error,
    sum_low_rank,
)

_Moments = TypeVar("_Moments", bound="Moments")


@saved_as("estimator")
class Estimator(NamedTuple):
    """How moments that are not the classical ones behave in normal data."""

    method: str
    mean_efficiency: float | None = None  # None if the mean's covariance is no multiple of cov
    cov_efficiency: float | None = None  # None if distances have no simple distribution
    bias: float = 1.0  # the covariance tends to this multiple of the true one


@saved_as("worth")
class EffectiveSize(NamedTuple):
    """The number of independent, complete and unweighted rows that a design's rows are worth."""

    features: Names  # of the design
    n: float  # for the mean
    df: float  # for the covariance
    bias: float  # the covariance is on average this multiple of the true one


@public("qfcore")
@dataclass(frozen=True, eq=False, repr=False, init=False)
class Moments(Result):
    """A mean and a covariance matrix, which stand for a sample wherever one is taken.

    ``a + b`` gives the moments of two samples put together.

    Parameters
    ----------
    mean : array_like of shape (p,)
    cov : array_like of shape (p, p)
        Symmetric and positive semidefinite. If estimated, with the divisor n - 1.
    n : int, optional
        The number of rows behind the estimates. None means known parameters.
    names : sequence of str, optional
        The variables, in order. Labels on `mean` or `cov` serve too.

    Attributes
    ----------
    mean, cov, n, names
    method : str
        That of `moments`.
    n_omitted : int
        Rows that `moments` left out for missing values.

    See Also
    --------
    moments : Estimates them from a table.
    Sample : Keeps the rows too.

    Examples
    --------
    >>> a = qf.Moments([0, 0], [[1, 0], [0, 1]], n=10)
    >>> b = qf.Moments([2, 0], [[1, 0], [0, 1]], n=30)
    >>> (a + b).mean
    array([1.5, 0. ])
    """

    mean: ByVariable
    n: int | None
    n_omitted: int
    _labels: Names | None
    cov: ByVariablePair = fallback_to("_dense")  # noqa: RUF009
    _low_rank: LowRank | None = None  # in place of `cov`
    _mean_remainder: Floats | float = 0.0  # what rounding took from the mean, which a merge needs
    _noise: Floats | None = None  # see `rounding_noise`
    _estimator: Estimator | None = None
    _effective_size: EffectiveSize | None = None
    _factors: Mapping[str, Names] | None = None  # the levels of each factor
    _tells_omitted = True
    _title = "Moments"
    _tidy_columns = {"estimate": "cov", "mean": "mean"}

    def __init__(
        self,
        mean: VectorLike,
        cov: MatrixLike,
        n: int | None = None,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        point, entries = as_point(mean, "mean"), convert(cov, "cov")
        matrix = as_square(entries)
        schemas = []
        if names is not None:
            labels = as_names([names] if isinstance(names, str) else names, "names")
            schemas.append(Table("names", np.empty((0, len(labels))), labels))
        order = common_names(*schemas, matrix, point)
        matrix = matrix.ordered(order)._replace(names=order)
        correlation_spectrum(matrix, allow_singular=True)
        size = None if n is None else as_count(n, "n", 2)
        symmetric = matrix.values / 2 + matrix.values.T / 2
        fields = {"mean": read_only(point.ordered(order).values[0]), "cov": read_only(symmetric)}
        noise = matrix_rounding_noise(symmetric, entries.precision)
        vars(self).update(fields, n=size, n_omitted=0, _labels=order, _noise=noise)

    @property
    def method(self) -> str:
        return self._estimator.method if self._estimator else "classical"

    @property
    def names(self) -> Names:
        return self._labels or default_names(len(self.mean))

    def __add__(self, other: "Moments") -> "Moments":
        if not isinstance(other, Moments):
            return NotImplemented
        if self.n is None or other.n is None:
            raise ValueError("only Moments with a sample size n can be added")
        names = common_names(self._schema("the first summary"), other._schema("the second summary"))
        total = self._to_accumulator()
        total.merge(other._reordered(names)._to_accumulator())
        return moments_from_accumulator(total, self._schema("the sum")._replace(names=names))

    def __radd__(self, other: int) -> "Moments":
        """Let ``sum``, which starts from 0, merge summaries."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def to_frame(self) -> DataFrame:
        """Return one row for each variable: its mean, then its covariances."""
        return data_frame(np.c_[self.mean, self.cov], list(self.names), ["mean", *self.names])

    def _replace(self, **fields: Any) -> Self:
        """Return a copy with some fields changed, and with nothing cached."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **fields)
        for cached in "_dense", "_denoised", "_memo":
            vars(copy).pop(cached, None)
        return copy

    def _schema(self, argument: str) -> Table:
        """Return its variables as a table without rows."""
        return Table(argument, np.empty((0, len(self.mean))), self._labels)

    def _reordered(self, names: Names | None) -> Self:
        """Return a copy with the variables in this order. Unnamed ones take these names."""
        if (order := reorder_indices(self._labels, names)) is None:
            renamed = self._replace(_labels=names or self._labels)
            vars(renamed)["_memo"] = self._memo
            return renamed
        if self._low_rank:
            moments = self._replace(_low_rank=self._low_rank.only(order))
        else:
            moments = self._replace(cov=read_only(self.cov[np.ix_(order, order)]))
        return moments._replace(
            mean=read_only(self.mean[order]),
            _labels=names,
            _mean_remainder=np.broadcast_to(self._mean_remainder, len(order))[order],
            _noise=None if self._noise is None else self._noise[order],
        )

    def _without_weights(self) -> Self:
        """Drop a robust estimate's row weights, for a model that must not grow with its rows."""
        has_weights = getattr(self, "weights", None) is not None
        return self._replace(weights=None, _script=None) if has_weights else self

    def _to_accumulator(self) -> MomentAccumulator:
        """Return the sums behind these moments, or raise if they cannot be merged with others."""
        if self._estimator:
            problem = f"moments by the method {self.method!r} cannot be merged"
            raise input_error(problem, "estimate them from all the rows at once")
        if self._effective_size or self._factors:
            feature = self._effective_size.features[0] if self._effective_size else "factors="
            problem = f"moments with {feature} cannot be merged"
            raise input_error(problem, "make one Sample of all the rows")
        assert self.n is not None
        accumulator = MomentAccumulator(new_summary(p := len(self.mean)))
        state = np.zeros((p + 3, p))
        state[0], state[1], state[3:] = self.mean, self._mean_remainder, (self.n - 1) * self.cov
        accumulator.summary.__setstate__((self.n, self.n_omitted, state))
        accumulator.noise = self._noise
        return accumulator

    @property
    def _factor_levels(self) -> Mapping[str, Names]:
        return self._factors or {}

    def _covariance(self, description: str, compact: bool = False) -> Square:
        """Return the matrix to decompose, in which rounding hides no dependency.

        `description` names it in errors. `compact` says that the caller can take a `LowRank` one.
        """
        if compact and self._low_rank:
            return self._low_rank.square(description, self._labels, self.n_omitted)
        cov = self.cov if self._noise is None else self._denoised
        return Square(description, cov, self._labels, (), self.n_omitted, self._factors)

    def _title_details(self) -> str:
        """Return the lines that follow the title in its print."""
        size = self._effective_size
        return f"\nDesign: {', '.join(size.features)}" if size else ""

    @cached_property
    def _dense(self) -> Floats:
        """The p x p entries of a `LowRank` covariance."""
        assert self._low_rank
        return read_only(self._low_rank.dense())

    @cached_property
    def _denoised(self) -> Floats:
        """The covariance, made exactly singular in directions that vary only by rounding."""
        return denoise(self.cov, self._noise)

    @cached_property
    def _memo(self) -> dict[Any, Any]:
        """A cache of what has been worked out from the covariance."""
        return {}

    def _report(self, style: Style) -> Report:
        title = "Known moments" if self.n is None else f"Moments of {counted(self.n, 'row')}"
        if self.n_omitted:
            title += f" ({self.n_omitted:,} more left out for missing values)"
        variances = self._low_rank.variances if self._low_rank else self.cov.diagonal()
        shown, more = text.truncate_variables(len(variances), self._low_rank is not None)
        columns = {
            "variable": self.names[:shown],
            "mean": [text.number(value) for value in self.mean[:shown]],
            "sd": [text.number(value) for value in np.sqrt(variances[:shown])],
        }
        return Report(title + self._title_details(), TextTable(columns), more)

    def _record(self) -> Record:
        is_wide = self._low_rank is not None and len(self.mean) > MAX_DENSE
        # The entries of a very wide covariance would not fit, and `state` has its factors.
        record = Result._record(self._replace(cov=None) if is_wide else self)
        if self._effective_size:
            record["design"] = self._effective_size.features
        return record | {"state": self._state(), "checksum": self._checksum()}

    def _state(self) -> Record:
        """Return the part of the exported record that `load` needs beside the public attributes."""
        estimator, size, low_rank = self._estimator, self._effective_size, self._low_rank
        state = {
            "named": self._labels is not None,
            "mean_rest": np.broadcast_to(self._mean_remainder, self.mean.shape),
            "noise": self._noise,
            "efficiency": np.array(estimator[1:], float) if estimator else None,
            "worth": np.array(size[1:], float) if size else None,
            "factors": dict(self._factors) if self._factors else None,
            **(low_rank._asdict() if low_rank else {}),
        }
        return {key: value for key, value in state.items() if value is not None}

    def _checksum(self) -> str:
        """Return the fingerprint by which `load` notices an edited file."""
        cov = None if self._low_rank else self.cov
        design = self._effective_size.features if self._effective_size else None
        sizes = [self.n, self.n_omitted]
        return fingerprint([self.names, self.mean, cov, sizes, self.method, design, self._state()])


def new_moments(
    cls: type[_Moments],
    names: Names | None,
    n: int | None,
    n_omitted: int,
    mean: Floats,
    remainder: Floats | float,
    cov: Floats | LowRank,
    noise: Floats | None,
) -> _Moments:
    """Make a `cls` without checks, and freeze its arrays. `remainder` is the mean's rounding."""
    mean.setflags(write=False)
    if not (is_wide := isinstance(cov, LowRank)):
        cov.setflags(write=False)
    moments = object.__new__(cls)
    fields = {
        "mean": mean,
        "_low_rank" if is_wide else "cov": cov,
        "n": n,
        "n_omitted": n_omitted,
        "_labels": names,
        "_mean_remainder": remainder,
        "_noise": noise,
    }
    object.__setattr__(moments, "__dict__", fields)
    return moments


def moments_from_accumulator(accumulator: MomentAccumulator, table: Table) -> Moments:
    """Return the moments of the rows summed so far, under the names of `table`."""
    n, n_omitted = accumulator.summary.n, accumulator.summary.n_omitted
    if n == 0:
        raise no_rows_error(table, n_omitted, accumulator.empty_columns)
    return new_moments(Moments, table.names, n, n_omitted, *accumulator.finish(table))


def pooling_weights(n1: int, n2: int) -> tuple[float, float]:
    """Return the weights of two samples' covariances in the pooled one."""
    return (n1 - 1) / (n1 + n2 - 2), (n2 - 1) / (n1 + n2 - 2)


def pooled_noise(parts: Sequence[Moments], weights: Sequence[float]) -> Floats | None:
    """Return the rounding noise of a weighted sum of covariances; None if it cannot matter."""
    for part in parts:  # faster than `all`, which shows in a small call
        if part._noise is not None:
            break
    else:
        return None
    noises = [ROUNDING * np.abs(m.mean) if m._noise is None else m._noise for m in parts]
    return np.asarray(np.hypot.reduce(np.sqrt(weights)[:, None] * noises))


def pooled_covariance(parts: Sequence[Moments], weights: Sequence[float], source: str) -> Square:
    """Return the weighted sum of the covariances, `LowRank` if all are. Errors name `source`."""
    (first, *others), description = parts, f"the pooled covariance matrix of {source}"
    if first._low_rank and len(wide := [m._low_rank for m in parts if m._low_rank]) == len(parts):
        n_omitted = sum(part.n_omitted for part in parts)
        return sum_low_rank(wide, weights).square(description, first._labels, n_omitted)
    cov, centers, n_omitted = first.cov * weights[0], [first.mean], first.n_omitted
    for k, part in enumerate(others, 1):
        cov += part.cov * weights[k]
        centers.append(part.mean)
        n_omitted += part.n_omitted
    if (noise := pooled_noise(parts, weights)) is not None:
        cov = denoise(cov, noise)
        # Means that differ only by rounding must not be reported as separating the groups.
        centers = [np.where(np.abs(c - centers[0]) > noise, c, centers[0]) for c in centers]
    return Square(description, cov, first._labels, centers, n_omitted, first._factors)
