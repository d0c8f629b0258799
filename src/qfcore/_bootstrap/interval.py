"""The result `Interval`, and the base that it shares with `Differences` and `Ranks`."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from qfcore._base.messages import counted
from qfcore._base.results import text
from qfcore._base.results.axes import NotExported
from qfcore._base.results.records import Record, label_array
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import Outline, Result, result_class, shared_fields
from qfcore._base.results.tidy import variable_frame
from qfcore._base.types import DataFrame, Names
from qfcore._bootstrap.draws import Quantity
from qfcore._bootstrap.r_seed import RSeed, exported_seed
from qfcore._partition.results import Partition

IntervalMethod = Literal["mirrored", "percentile", "basic", "normal", "bca"]


def sidak_level(level: float, count: int) -> float:
    """Return the level that each of `count` intervals needs, for all to hold at `level`.

    Šidák's rule takes the components as independent and normal. Corr-max makes them nearly
    uncorrelated, and the rule is cautious whatever their correlation.
    """
    return float(level ** (1 / max(count, 1)))


def describe_level(level: float, joint: bool) -> str:
    """Return a confidence level in words, such as ``95%`` or ``95% joint``."""
    return f"{100 * level:.10g}%" + (" joint" if joint else "")


@shared_fields
class Bounds(Result):
    """Two ends for each of some quantities, from a bootstrap."""

    level: float
    result: NotExported[Partition]
    _seed: int | RSeed | None
    _caveats: tuple[str, ...]  # the warnings that came with it, which its print repeats
    _unpacks_as = "low", "high"

    @property
    def names(self) -> Names:
        return self.result.names

    def __iter__(self) -> Iterator[Any]:
        return (getattr(self, name) for name in self._unpacks_as)

    def __len__(self) -> int:
        return 2

    def __getitem__(self, end: int) -> Any:
        return tuple(self)[end]

    def _record(self) -> Record:
        return super()._record() | {"seed": exported_seed(self._seed)}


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

    def _columns(self) -> dict[str, Any]:
        """Return the estimate and both ends as arrays whose last axis is that of `names`."""
        shape = (-1, len(self.names)) if self.result._has_many_rows else -1
        ends = {"estimate": self.estimate, "low": self.low, "high": self.high}
        return {heading: np.reshape(values, shape) for heading, values in ends.items()}

    def to_frame(self) -> DataFrame:
        """Return a line for each variable, or for each row and variable."""
        return variable_frame(self._columns(), self.names, self.result._outline().rows)

    def _tidy(self) -> DataFrame:
        return self.result._tidy_with_test(self._columns(), self.names)

    def _outline(self) -> Outline:
        level = describe_level(self.level, self.simultaneous)
        return Outline(summary=f"{level} {self.method} intervals")

    def _cells(self) -> list[list[str]]:
        """Return the estimates and both ends as text, all with the same decimals."""
        columns = list(self._columns().values())
        if self.of == "shares":
            return [text.percentages(column) for column in columns]
        return [text.numbers(column, like=columns) for column in columns]

    def _report(self, style: Style) -> Report:
        title = f"{self._outline().summary} for the {self.of}"
        if self.result._has_many_rows:
            return Report((f"{title} of {counted(len(self.low), 'row')}; see ", text.SEE_FRAME))
        cells = zip(self._columns(), self._cells(), strict=True)
        table = TextTable([("variable", self.names), *cells], np.atleast_1d(self.estimate))
        return Report(title, table, *self._caveats)

    def _record(self) -> Record:
        # The axes depend on `of`, so the fields cannot say them.
        axes = [self.result.row_names, *([] if self.of == "statistic" else [self.names])]
        fields = {name: getattr(self, name) for name in ("estimate", "low", "high", "fallback")}
        return super()._record() | {
            name: label_array(values, axes) for name, values in fields.items()
        }
