"""Summaries of a sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from qfcore._base import text
from qfcore._base.convert import Floats, Names
from qfcore._base.covariance import correlation_spectrum
from qfcore._base.errors import counted
from qfcore._base.inputs import Square, Table, as_point, as_square
from qfcore._base.names import as_names, common_names, default_names
from qfcore._base.options import as_count, check_choice
from qfcore._base.result import (
    Labelled,
    Result,
    data_frame,
    long_table,
    read_only,
)
from qfcore._base.summarize import ROUNDING

if TYPE_CHECKING:
    import pandas as pd

NanPolicy = Literal["raise", "omit"]


class Estimator(NamedTuple):
    """How moments that are not the classical ones behave in normal data."""

    method: str
    mean_efficiency: float | None = None  # None if the mean's covariance is no multiple of cov
    cov_efficiency: float | None = None  # None if distances have no simple distribution
    bias: float = 1.0  # the covariance tends to this multiple of the true one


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
    _estimator: Estimator | None = None

    def __init__(
        self, mean: Any, cov: Any, n: int | None = None, *, names: Sequence[str] | None = None
    ) -> None:
        point, matrix = as_point(mean, "mean"), as_square(cov, "cov")
        given = []
        if names is not None:
            labels = as_names([names] if isinstance(names, str) else names, "names")
            given.append(Table("names", np.empty((0, len(labels))), labels))
        order = common_names(*given, matrix, point)
        matrix = matrix.ordered(order)._replace(names=order)
        correlation_spectrum(matrix, allow_singular=True)
        size = None if n is None else as_count(n, "n", 2)
        symmetric = matrix.values / 2 + matrix.values.T / 2
        self._set(point.ordered(order).values[0], symmetric, size, order, 0)

    def _set(
        self,
        mean: Floats,
        cov: Floats,
        n: int | None,
        labels: Names | None,
        n_omitted: int,
        rest: Floats | float = 0.0,
    ) -> "Moments":
        fields = {"mean": read_only(mean), "cov": read_only(cov), "n": n, "_labels": labels}
        self.__dict__.update(fields, n_omitted=n_omitted, _rest=rest)
        return self

    @property
    def method(self) -> str:
        return self._estimator.method if self._estimator else "classical"

    def _check_mergeable(self) -> None:
        if self.n is None:
            raise ValueError("only Moments with a sample size n can be added")
        if self._estimator:
            raise ValueError(
                f"moments by the method {self.method!r} cannot be merged; estimate them from "
                "all the rows at once"
            )

    @property
    def names(self) -> Names:
        return self._labels or default_names(len(self.mean))

    def _parts(self, argument: str) -> tuple[Table, Square]:
        mean = Table(argument, self.mean[None], self._labels, single=True)
        return mean, Square(argument, self.cov, self._labels)

    def __add__(self, other: "Moments") -> "Moments":
        if not isinstance(other, Moments):
            return NotImplemented
        self._check_mergeable()
        other._check_mergeable()
        assert self.n and other.n
        mean, cov = other._parts("the second summary")
        names = common_names(self._parts("the first summary")[1], cov)
        n = self.n + other.n
        rest = mean._replace(values=np.broadcast_to(other._rest, mean.values.shape))
        gap = (
            mean.ordered(names).values[0] - self.mean + (rest.ordered(names).values[0] - self._rest)
        )
        scatter = (self.n - 1) * self.cov + (other.n - 1) * cov.ordered(names).values
        # A constant stays one if the two parts differ only in its rounding.
        gap[(scatter.diagonal() == 0) & (np.abs(gap) <= 2 * ROUNDING * np.abs(self.mean))] = 0
        scatter += self.n * other.n / n * np.outer(gap, gap)
        step = self._rest + other.n / n * gap
        return object.__new__(Moments)._set(
            self.mean + step,
            scatter / (n - 1),
            n,
            names,
            self.n_omitted + other.n_omitted,
            self.mean - (self.mean + step) + step,
        )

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

    def _record(self) -> dict[str, Any]:
        return {
            "method": "Moments",
            "mean": Labelled(self.mean, self.names),
            "cov": Labelled(self.cov, self.names, self.names),
            "n": self.n,
            "n_omitted": self.n_omitted,
        }


def omits(nan_policy: NanPolicy) -> bool:
    check_choice(nan_policy, "nan_policy", ("raise", "omit"))
    return nan_policy == "omit"


def complete_rows(table: Table, nan_policy: NanPolicy) -> tuple[Table, int]:
    """Apply the policy, and count the rows left out. Under "raise", `summarize` objects."""
    if not omits(nan_policy):
        return table, 0
    table.check_finite(allow_nan=True)
    keep = ~np.isnan(table.values).any(axis=1)
    if keep.all():
        return table, 0
    return Table(table.argument, table.values[keep], table.names), int((~keep).sum())


def as_covariance(value: Any, argument: str) -> Square:
    return value._parts(argument)[1] if isinstance(value, Moments) else as_square(value, argument)
