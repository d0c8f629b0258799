"""Summaries of a sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from qfcore._algebra.covariance import correlation_spectrum
from qfcore._algebra.precision import ROUNDING, denoised, noise_of_entries
from qfcore._common.errors import counted
from qfcore._common.names import as_names, common_names, default_names, positions
from qfcore._common.options import as_count
from qfcore._common.public import public, saved_as
from qfcore._common.types import Floats, MatrixLike, Names, VectorLike
from qfcore._moments.tally import Tally, new_summary
from qfcore._results import text
from qfcore._results.records import Labelled, Record
from qfcore._results.result import Result, read_only
from qfcore._results.tidy import data_frame, long_table
from qfcore._tables.convert import as_point, convert, square_of
from qfcore._tables.table import Square, Table, no_rows_error

if TYPE_CHECKING:
    import pandas as pd

_Kind = TypeVar("_Kind", bound="Moments")


@saved_as("estimator")
class Estimator(NamedTuple):
    """How moments that are not the classical ones behave in normal data."""

    method: str
    mean_efficiency: float | None = None  # None if the mean's covariance is no multiple of cov
    cov_efficiency: float | None = None  # None if distances have no simple distribution
    bias: float = 1.0  # the covariance tends to this multiple of the true one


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

    Examples
    --------
    >>> a = qf.Moments([0, 0], [[1, 0], [0, 1]], n=10)
    >>> b = qf.Moments([2, 0], [[1, 0], [0, 1]], n=30)
    >>> (a + b).mean
    array([1.5, 0. ])
    """

    mean: Floats
    cov: Floats
    n: int | None
    n_omitted: int
    _labels: Names | None
    _rest: Floats | float = 0.0  # what rounding took from the mean, which a merge needs
    _noise: Floats | None = None  # see `noise_of`
    _estimator: Estimator | None = None
    _tells_omitted = True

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
        heads = variables_of(self, "the first summary"), variables_of(other, "the second summary")
        names = common_names(*heads)
        total = tally_of_moments(self)
        total.merge(tally_of_moments(reordered(other, names)))
        return moments_from(total, heads[0]._replace(argument="the sum", names=names))

    def __radd__(self, other: int) -> "Moments":
        """Lets ``sum`` merge summaries."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def to_frame(self) -> "pd.DataFrame":
        """One row for each variable: its mean, then its covariances."""
        return data_frame(np.c_[self.mean, self.cov], list(self.names), ["mean", *self.names])

    def _tidy(self) -> "pd.DataFrame":
        return long_table(self.cov, ("term", self.names), ("with", self.names), mean=self.mean)

    def _details(self) -> str:
        return ""

    def _text(self) -> str:
        title = "Known moments" if self.n is None else f"Moments of {counted(self.n, 'row')}"
        if self.n_omitted:
            title += f" ({self.n_omitted:,} more left out for missing values)"
        columns = {
            "variable": self.names,
            "mean": [text.number(value) for value in self.mean],
            "sd": [text.number(value) for value in np.sqrt(self.cov.diagonal())],
        }
        return text.paragraphs(title + self._details(), text.table(columns))

    def _record(self) -> Record:
        return {
            "method": "Moments",
            "mean": Labelled(self.mean, self.names),
            "cov": Labelled(self.cov, self.names, self.names),
            "n": self.n,
        }


def new_moments(
    cls: type[_Kind],
    names: Names | None,
    n: int | None,
    n_omitted: int,
    mean: Floats,
    rest: Floats | float,
    cov: Floats,
    noise: Floats | None,
) -> _Kind:
    """From values that need no check, and that no one else holds."""
    mean.setflags(write=False)
    cov.setflags(write=False)
    made = object.__new__(cls)
    fields = {
        "mean": mean,
        "cov": cov,
        "n": n,
        "n_omitted": n_omitted,
        "_labels": names,
        "_rest": rest,
        "_noise": noise,
    }
    object.__setattr__(made, "__dict__", fields)
    return made


def moments_from(tally: Tally, head: Table) -> Moments:
    summary = tally.summary
    if summary.n == 0:
        raise no_rows_error(head, summary.n_omitted, tally.empty)
    return new_moments(Moments, head.names, summary.n, summary.n_omitted, *tally.finish(head))


def tally_of_moments(moments: Moments) -> Tally:
    if moments._estimator:
        raise ValueError(
            f"moments by the method {moments.method!r} cannot be merged; estimate them from "
            "all the rows at once"
        )
    assert moments.n is not None
    tally = Tally(new_summary(len(moments.mean)))
    state = np.zeros((len(moments.mean) + 3, len(moments.mean)))
    state[0], state[1], state[3:] = moments.mean, moments._rest, (moments.n - 1) * moments.cov
    tally.summary.__setstate__((moments.n, moments.n_omitted, state))
    tally.noise = moments._noise
    return tally


def altered(moments: _Kind, **fields: Any) -> _Kind:
    made = object.__new__(type(moments))
    vars(made).update(vars(moments), **fields)
    return made


def reordered(moments: _Kind, names: Names | None) -> _Kind:
    """With the variables in this order. Unnamed ones take these names."""
    if (order := positions(moments._labels, names)) is None:
        return altered(moments, _labels=names or moments._labels)
    return altered(
        moments,
        mean=read_only(moments.mean[order]),
        cov=read_only(moments.cov[np.ix_(order, order)]),
        _labels=names,
        _rest=np.broadcast_to(moments._rest, len(order))[order],
        _noise=None if moments._noise is None else moments._noise[order],
    )


def variables_of(moments: Moments, argument: str) -> Table:
    return Table(argument, np.empty((0, len(moments.mean))), moments._labels)


def estimator_of(moments: Moments) -> Estimator | None:
    """None for the classical one."""
    return moments._estimator


def as_matrix(value: Any, argument: str) -> Square:
    """A covariance matrix that was given as such."""
    given = convert(value, argument)
    square = square_of(given)
    if given.precision is None:
        return square
    noise = noise_of_entries(square.values, given.precision)
    return square._replace(values=denoised(square.values, noise))


def covariance_of(moments: Moments, what: str) -> Square:
    """The matrix to decompose, in which rounding hides no dependency."""
    cov = moments.cov if moments._noise is None else denoised(moments.cov, moments._noise)
    return Square(what, cov, moments._labels, (), moments.n_omitted)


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
    first, *others = parts
    cov, centers, n_omitted = first.cov * weights[0], [first.mean], first.n_omitted
    for k, part in enumerate(others, 1):
        cov += part.cov * weights[k]
        centers.append(part.mean)
        n_omitted += part.n_omitted
    if (noise := pooled_noise(parts, weights)) is not None:
        cov = denoised(cov, noise)
        centers = [np.where(np.abs(c - centers[0]) > noise, c, centers[0]) for c in centers]
    return Square(f"the pooled covariance matrix of {what}", cov, first._labels, centers, n_omitted)
