"""Confidence intervals, as a result."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base import text
from qfcore._base.convert import Names
from qfcore._base.errors import counted
from qfcore._base.result import Result, result_class, variable_frame
from qfcore._bootstrap.draws import Quantity
from qfcore._bootstrap.r_seed import RSeed, seed_field
from qfcore._partition.results import Partition

if TYPE_CHECKING:
    import pandas as pd


@result_class
class Interval(Result):
    """Confidence intervals. It unpacks as ``low, high``.

    Attributes
    ----------
    low, high, estimate : ndarray, or float
        Each of the shape that the quantity has in the result.
    fallback : ndarray of bool, or bool
        Where BCa was undefined, and the percentile interval stands in for it.
    level : float
    method : str
    of : {"contributions", "shares", "statistic"}
    names : tuple of str
    """

    low: Any
    high: Any
    fallback: Any
    level: float
    method: str
    of: Quantity
    _result: Partition
    _seed: int | RSeed | None
    _doubts: tuple[str, ...]

    @property
    def estimate(self) -> Any:
        return getattr(self._result, self.of)

    @property
    def names(self) -> Names:
        return ("statistic",) if self.of == "statistic" else self._result.names

    def __iter__(self) -> Iterator[Any]:
        return iter((self.low, self.high))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, end: int) -> Any:
        return (self.low, self.high)[end]

    def _columns(self) -> dict[str, Any]:
        shape = (-1, len(self.names)) if self._result._many else -1
        ends = {"estimate": self.estimate, "low": self.low, "high": self.high}
        return {head: np.reshape(values, shape) for head, values in ends.items()}

    def to_frame(self) -> "pd.DataFrame":
        """A line for each variable, or for each row and variable."""
        return variable_frame(self._columns(), self.names, self._result._rows)

    def _tidy(self) -> "pd.DataFrame":
        return self._result._tidy_table(self._columns(), self.names)

    def _title(self) -> str:
        return f"{100 * self.level:.10g}% {self.method} intervals"

    def _cells(self) -> list[list[str]]:
        """The estimates and both ends, with the same decimals."""
        columns = list(self._columns().values())
        if self.of == "shares":
            return [text.percentages(column) for column in columns]
        return [text.numbers(column, like=columns) for column in columns]

    def _text(self) -> str:
        title = f"{self._title()} for the {self.of}"
        if self._result._many:
            return f"{title} of {counted(len(self.low), 'row')}; see .to_frame()"
        cells = zip(self._columns(), self._cells(), strict=True)
        return text.paragraphs(title, text.table([("variable", self.names), *cells]), *self._doubts)

    def _record(self) -> dict[str, Any]:
        label = self._result._by_row if self.of == "statistic" else self._result._by_variable
        return {
            "method": self.method,
            "of": self.of,
            "level": self.level,
            "estimate": label(self.estimate),
            "low": label(self.low),
            "high": label(self.high),
            "fallback": label(self.fallback),
            "seed": seed_field(self._seed),
        }
