"""Summaries of a sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from qfcore._base.errors import counted
from qfcore._base.names import as_names, common_names, default_names, positions
from qfcore._base.options import as_count
from qfcore._base.pickling import public, saved_as, unless_stored
from qfcore._base.results import text
from qfcore._base.results.axes import ByVariable, ByVariablePair
from qfcore._base.results.fields import fingerprint
from qfcore._base.results.records import Record
from qfcore._base.results.report import Report, TextTable
from qfcore._base.results.result import Result, Style, read_only
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import DataFrame, Floats, MatrixLike, Names, VectorLike
from qfcore._samples.linalg.covariance import correlation_spectrum
from qfcore._samples.linalg.precision import ROUNDING, denoised, noise_of_entries
from qfcore._samples.moments.accumulator import MomentAccumulator, new_summary
from qfcore._samples.tables.convert import as_point, convert, square_of
from qfcore._samples.tables.low_rank import MOST_DENSE, LowRank, weighted_sum
from qfcore._samples.tables.table import Square, Table, no_rows_error

_Kind = TypeVar("_Kind", bound="Moments")


@saved_as("estimator")
class Estimator(NamedTuple):
    """How moments that are not the classical ones behave in normal data."""

    method: str
    mean_efficiency: float | None = None  # None if the mean's covariance is no multiple of cov
    cov_efficiency: float | None = None  # None if distances have no simple distribution
    bias: float = 1.0  # the covariance tends to this multiple of the true one


@saved_as("worth")
class EffectiveSize(NamedTuple):
    """What moments under a design are worth, in independent and complete rows of equal weight."""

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
    cov: ByVariablePair = unless_stored("_dense")  # noqa: RUF009
    _low_rank: LowRank | None = None  # in place of `cov`
    _rest: Floats | float = 0.0  # what rounding took from the mean, which a merge needs
    _noise: Floats | None = None  # see `noise_of`
    _estimator: Estimator | None = None
    _effective_size: EffectiveSize | None = None
    _factors: Mapping[str, Names] | None = None  # the levels of each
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
        matrix = square_of(entries)
        given = []
        if names is not None:
            labels = as_names([names] if isinstance(names, str) else names, "names")
            given.append(Table("names", np.empty((0, len(labels))), labels))
        order = common_names(*given, matrix, point)
        matrix = matrix.ordered(order)._replace(names=order)
        correlation_spectrum(matrix, allow_singular=True)
        size = None if n is None else as_count(n, "n", 2)
        symmetric = matrix.values / 2 + matrix.values.T / 2
        fields = {"mean": read_only(point.ordered(order).values[0]), "cov": read_only(symmetric)}
        noise = noise_of_entries(symmetric, entries.precision)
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
        heads = self._schema("the first summary"), other._schema("the second summary")
        names = common_names(*heads)
        total = accumulator_from_moments(self)
        total.merge(accumulator_from_moments(reordered(other, names)))
        return moments_from(total, heads[0]._replace(argument="the sum", names=names))

    def __radd__(self, other: int) -> "Moments":
        """Lets ``sum`` merge summaries."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def to_frame(self) -> DataFrame:
        """One row for each variable: its mean, then its covariances."""
        return data_frame(np.c_[self.mean, self.cov], list(self.names), ["mean", *self.names])

    def _replace(self, **fields: Any) -> Self:
        """Return a copy with some fields changed, and with nothing cached."""
        made = object.__new__(type(self))
        vars(made).update(vars(self), **fields)
        for cached in "_dense", "_denoised", "_memo":
            vars(made).pop(cached, None)
        return made

    def _schema(self, argument: str) -> Table:
        """Return its variables as a table without rows."""
        return Table(argument, np.empty((0, len(self.mean))), self._labels)

    @property
    def _factor_levels(self) -> Mapping[str, Names]:
        return self._factors or {}

    def _covariance(self, what: str, compact: bool = False) -> Square:
        """Return the matrix to decompose, in which rounding hides no dependency.

        `what` names it in errors. `compact` says that the caller can take a `LowRank` one.
        """
        if compact and self._low_rank:
            return _compact(what, self._low_rank, self, self.n_omitted)
        cov = self.cov if self._noise is None else self._denoised
        return Square(what, cov, self._labels, (), self.n_omitted, self._factors)

    def _details(self) -> str:
        return (
            f"\nDesign: {', '.join(self._effective_size.features)}" if self._effective_size else ""
        )

    @cached_property
    def _dense(self) -> Floats:
        assert self._low_rank
        return read_only(self._low_rank.dense())

    @cached_property
    def _denoised(self) -> Floats:
        return denoised(self.cov, self._noise)

    @cached_property
    def _memo(self) -> dict[Any, Any]:
        """A cache of what has been worked out from the covariance."""
        return {}

    def _report(self, style: Style) -> Report:
        title = "Known moments" if self.n is None else f"Moments of {counted(self.n, 'row')}"
        if self.n_omitted:
            title += f" ({self.n_omitted:,} more left out for missing values)"
        variances = self._low_rank.variances if self._low_rank else self.cov.diagonal()
        shown, more = text.shortened(len(variances), self._low_rank is not None)
        columns = {
            "variable": self.names[:shown],
            "mean": [text.number(value) for value in self.mean[:shown]],
            "sd": [text.number(value) for value in np.sqrt(variances[:shown])],
        }
        return Report(title + self._details(), TextTable(columns), more)

    def _record(self) -> Record:
        is_wide = self._low_rank and len(self.mean) > MOST_DENSE
        # The entries of a very wide covariance would not fit, and `state` has its factors.
        record = Result._record(self._replace(cov=None) if is_wide else self)
        if self._effective_size:
            record["design"] = self._effective_size.features
        return record | {"state": self._state(), "checksum": self._checksum()}

    def _state(self) -> Record:
        """What `load` needs beside the attributes."""
        estimator, worth, low_rank = self._estimator, self._effective_size, self._low_rank
        state = {
            "named": self._labels is not None,
            "mean_rest": np.broadcast_to(self._rest, self.mean.shape),
            "noise": self._noise,
            "efficiency": estimator and np.array(estimator[1:], float),
            "worth": worth and np.array(worth[1:], float),
            "factors": dict(self._factors) if self._factors else None,
            **(low_rank._asdict() if low_rank else {}),
        }
        return {key: value for key, value in state.items() if value is not None}

    def _checksum(self) -> str:
        cov, design = (
            None if self._low_rank else self.cov,
            self._effective_size and self._effective_size.features,
        )
        sizes = [self.n, self.n_omitted]
        return fingerprint([self.names, self.mean, cov, sizes, self.method, design, self._state()])


def new_moments(
    cls: type[_Kind],
    names: Names | None,
    n: int | None,
    n_omitted: int,
    mean: Floats,
    rest: Floats | float,
    cov: Floats | LowRank,
    noise: Floats | None,
) -> _Kind:
    """From values that need no check, and that no one else holds."""
    mean.setflags(write=False)
    if not (is_wide := isinstance(cov, LowRank)):
        cov.setflags(write=False)
    made = object.__new__(cls)
    fields = {
        "mean": mean,
        "_low_rank" if is_wide else "cov": cov,
        "n": n,
        "n_omitted": n_omitted,
        "_labels": names,
        "_rest": rest,
        "_noise": noise,
    }
    object.__setattr__(made, "__dict__", fields)
    return made


def moments_from(tally: MomentAccumulator, head: Table) -> Moments:
    summary = tally.summary
    if summary.n == 0:
        raise no_rows_error(head, summary.n_omitted, tally.empty)
    return new_moments(Moments, head.names, summary.n, summary.n_omitted, *tally.finish(head))


def accumulator_from_moments(moments: Moments) -> MomentAccumulator:
    if moments._estimator:
        raise ValueError(
            f"moments by the method {moments.method!r} cannot be merged; estimate them from "
            "all the rows at once"
        )
    if moments._effective_size or moments._factors:
        feature = moments._effective_size.features[0] if moments._effective_size else "factors="
        raise ValueError(
            f"moments with {feature} cannot be merged; make one Sample of all the rows"
        )
    assert moments.n is not None
    tally = MomentAccumulator(new_summary(len(moments.mean)))
    state = np.zeros((len(moments.mean) + 3, len(moments.mean)))
    state[0], state[1], state[3:] = moments.mean, moments._rest, (moments.n - 1) * moments.cov
    tally.summary.__setstate__((moments.n, moments.n_omitted, state))
    tally.noise = moments._noise
    return tally


def without_weights(moments: _Kind) -> _Kind:
    """For a model that must not grow with its rows."""
    return (
        moments
        if getattr(moments, "weights", None) is None
        else moments._replace(weights=None, _script=None)
    )


def reordered(moments: _Kind, names: Names | None) -> _Kind:
    """With the variables in this order. Unnamed ones take these names."""
    if (order := positions(moments._labels, names)) is None:
        renamed = moments._replace(_labels=names or moments._labels)
        vars(renamed)["_memo"] = moments._memo
        return renamed
    if moments._low_rank:
        moments = moments._replace(_low_rank=moments._low_rank.only(order))
    else:
        moments = moments._replace(cov=read_only(moments.cov[np.ix_(order, order)]))
    return moments._replace(
        mean=read_only(moments.mean[order]),
        _labels=names,
        _rest=np.broadcast_to(moments._rest, len(order))[order],
        _noise=None if moments._noise is None else moments._noise[order],
    )


def as_matrix(value: Any, argument: str) -> Square:
    """A covariance matrix that was given as such."""
    given = convert(value, argument)
    square = square_of(given)
    if given.precision is None:
        return square
    noise = noise_of_entries(square.values, given.precision)
    return square._replace(values=denoised(square.values, noise))


def _compact(what: str, cov: LowRank, like: Moments, n_omitted: int) -> Square:
    return Square(what, np.empty((len(like.mean), 0)), like._labels, (), n_omitted, None, cov)


def pooling_weights(n1: int, n2: int) -> tuple[float, float]:
    return (n1 - 1) / (n1 + n2 - 2), (n2 - 1) / (n1 + n2 - 2)


def pooled_noise(parts: Sequence[Moments], weights: Sequence[float]) -> Floats | None:
    for part in parts:
        if part._noise is not None:
            break
    else:
        return None
    noises = [ROUNDING * np.abs(m.mean) if m._noise is None else m._noise for m in parts]
    return np.asarray(np.hypot.reduce(np.sqrt(weights)[:, None] * noises))


def pooled_covariance(parts: Sequence[Moments], weights: Sequence[float], what: str) -> Square:
    """It is compact if all the parts are."""
    (first, *others), what = parts, f"the pooled covariance matrix of {what}"
    if first._low_rank and len(wide := [m._low_rank for m in parts if m._low_rank]) == len(parts):
        return _compact(what, weighted_sum(wide, weights), first, sum(m.n_omitted for m in parts))
    cov, centers, n_omitted = first.cov * weights[0], [first.mean], first.n_omitted
    for k, part in enumerate(others, 1):
        cov += part.cov * weights[k]
        centers.append(part.mean)
        n_omitted += part.n_omitted
    if (noise := pooled_noise(parts, weights)) is not None:
        cov = denoised(cov, noise)
        centers = [np.where(np.abs(c - centers[0]) > noise, c, centers[0]) for c in centers]
    return Square(what, cov, first._labels, centers, n_omitted, first._factors)
