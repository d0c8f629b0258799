"""Confidence intervals, as a result."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from qfcore._base.errors import counted
from qfcore._base.results import text
from qfcore._base.results.axes import (
    NotExported,
)
from qfcore._base.results.records import Record, labelled
from qfcore._base.results.report import Report, TextTable
from qfcore._base.results.result import Outline, Result, Style, result_class, shared_fields
from qfcore._base.results.tidy import variable_frame
from qfcore._base.types import DataFrame, Names
from qfcore._bootstrap.draws import Quantity
from qfcore._bootstrap.r_seed import RSeed, seed_field
from qfcore._partition.results import Partition, tidy_table

IntervalMethod = Literal["mirrored", "percentile", "basic", "normal", "bca"]


@shared_fields
class Bounds(Result):
    """Two ends for each of some quantities, from a bootstrap."""

    level: float
    result: NotExported[Partition]
    n_omitted: int
    _seed: int | RSeed | None
    _doubts: tuple[str, ...]

    @property
    def names(self) -> Names:
        return self.result.names

    @abstractmethod
    def __iter__(self) -> Iterator[Any]: ...

    def __len__(self) -> int:
        return 2

    def __getitem__(self, end: int) -> Any:
        return tuple(self)[end]

    def _percent(self) -> str:
        return f"{100 * self.level:.10g}%"

    def _record(self) -> Record:
        return super()._record() | {"seed": seed_field(self._seed)}


@result_class
class Interval(Bounds):
    """Confidence intervals. It unpacks as ``low, high``.

    Attributes
    ----------
    low, high, estimate : ndarray, or float
        Each of the shape that the quantity has in the result.
    fallback : ndarray of bool, or bool
        Where BCa was undefined, and the percentile interval stands in for it.
    level : float
    simultaneous : bool
        Whether `level` is the chance that all of a row's intervals hold together.
    method : str
    of : {"contributions", "shares", "statistic"}
    names : tuple of str
    result : Partition
    """

    low: Any
    high: Any
    fallback: Any
    method: str
    of: Quantity
    simultaneous: bool = False

    @property
    def estimate(self) -> Any:
        return getattr(self.result, self.of)

    @property
    def names(self) -> Names:
        return ("statistic",) if self.of == "statistic" else self.result.names

    def __iter__(self) -> Iterator[Any]:
        return iter((self.low, self.high))

    def _columns(self) -> dict[str, Any]:
        shape = (-1, len(self.names)) if np.ndim(self.result.statistic) else -1
        ends = {"estimate": self.estimate, "low": self.low, "high": self.high}
        return {head: np.reshape(values, shape) for head, values in ends.items()}

    def to_frame(self) -> DataFrame:
        """A line for each variable, or for each row and variable."""
        return variable_frame(self._columns(), self.names, self.result._outline().rows)

    def _tidy(self) -> DataFrame:
        return tidy_table(self.result, self._columns(), self.names)

    def _heading(self) -> str:
        return f"{self._percent()} {'joint ' * self.simultaneous}{self.method} intervals"

    def _outline(self) -> Outline:
        return Outline(summary=self._heading())

    def _cells(self) -> list[list[str]]:
        """The estimates and both ends, with the same decimals."""
        columns = list(self._columns().values())
        if self.of == "shares":
            return [text.percentages(column) for column in columns]
        return [text.numbers(column, like=columns) for column in columns]

    def _report(self, style: Style) -> Report:
        title = f"{self._heading()} for the {self.of}"
        if np.ndim(self.result.statistic):
            return Report((f"{title} of {counted(len(self.low), 'row')}; see ", text.SEE_FRAME))
        cells = zip(self._columns(), self._cells(), strict=True)
        table = TextTable([("variable", self.names), *cells], np.atleast_1d(self.estimate))
        return Report(title, table, *self._doubts)

    def _record(self) -> Record:
        # The axes depend on `of`, so the fields cannot say them.
        axes = [self.result.row_names, *([] if self.of == "statistic" else [self.names])]
        fields = {name: getattr(self, name) for name in ("estimate", "low", "high", "fallback")}
        return super()._record() | {name: labelled(values, axes) for name, values in fields.items()}
