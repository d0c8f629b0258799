"""The bounds that a bootstrap gives: `Interval`, and for comparisons `Differences` and `Ranks`."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np

from qfcore._base.messages import counted
from qfcore._base.results import text
from qfcore._base.results.axes import Axes, ByVariablePair, NotExported, data_frame, variable_frame
from qfcore._base.results.records import Record, label_array
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import Outline, Result, read_only, result_class, shared_fields
from qfcore._base.types import DataFrame, Floats, Names, Positions
from qfcore._bootstrap.draws import Quantity
from qfcore._bootstrap.r_seed import RSeed, exported_seed
from qfcore._partition.results import Partition

IntervalMethod = Literal["mirrored", "percentile", "basic", "normal", "bca"]
_MAX_PRINTED_PAIRS = 45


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
        """Return the estimates, lower ends and upper ends as three columns of text for a print."""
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


@result_class
class Differences(Bounds):
    """Intervals for each contribution less each other one. It unpacks as ``low, high``.

    Attributes
    ----------
    low, high, estimate : ndarray of shape (p, p)
        Of the row's variable less the column's. Where `low` is above 0, the row's is ahead.
    level : float
    simultaneous : bool
    names : tuple of str
    result : Partition
    """

    low: ByVariablePair
    high: ByVariablePair
    simultaneous: bool
    _title = "Differences of contributions"

    @property
    def estimate(self) -> ByVariablePair:
        return np.subtract.outer(self.result.contributions, self.result.contributions)

    def _pairs(self) -> tuple[Positions, Positions]:
        """Return the positions of the larger and of the smaller contribution of each pair."""
        order = _largest_first(self.result.contributions)
        first, second = np.triu_indices(len(order), 1)
        return order[first], order[second]

    def to_frame(self) -> DataFrame:
        """Return a line for each pair, with the larger contribution first."""
        pairs, names = self._pairs(), np.array(self.names, object)
        columns = {"variable": names[pairs[0]], "minus": names[pairs[1]]}
        columns |= {name: getattr(self, name)[pairs] for name in ("estimate", "low", "high")}
        return data_frame(columns).set_index(["variable", "minus"])

    def _tidy(self) -> DataFrame:
        headings = {"variable": "term", "minus": "with", "low": "conf.low", "high": "conf.high"}
        return self.to_frame().reset_index().rename(columns=headings)

    def _outline(self) -> Outline:
        title = f"{describe_level(self.level, self.simultaneous)} intervals"
        return Outline(summary=title, order=self._pairs())

    def _report(self, style: Style) -> Report:
        pairs = self._pairs()
        n_pairs, n_clear = len(pairs[0]), np.count_nonzero(self.low > 0)
        first, second = (positions[:_MAX_PRINTED_PAIRS] for positions in pairs)
        values = [matrix[first, second] for matrix in (self.estimate, self.low, self.high)]
        cells = [text.numbers(column, like=values) for column in values]
        columns = [
            ("variable", [self.names[j] for j in first]),
            ("minus", [self.names[j] for j in second]),
            *zip(("estimate", "low", "high"), cells, strict=True),
            ("ahead", ["yes" if low > 0 else "" for low in values[1]]),
        ]
        return Report(
            f"{self._outline().summary} for the differences of contributions\n"
            f"In {n_clear:,} of {n_pairs:,} pairs, one variable is clearly ahead",
            TextTable(columns) if n_pairs else "",
            (f"The first {len(first)} pairs; see ", text.SEE_FRAME) if n_pairs > len(first) else "",
            *self._caveats,
        )


@result_class
class Ranks(Bounds):
    """Bounds on the ranks of the true contributions. It unpacks as ``best, worst``.

    Attributes
    ----------
    best, worst, estimate : ndarray of int, of shape (p,)
        1 is the largest contribution. If a scored row lacks cells, they are floats with NaN there.
    level : float
        The chance that every rank is within its bounds.
    names : tuple of str
    result : Partition
    """

    best: Annotated[Any, Axes("names")]
    worst: Annotated[Any, Axes("names")]
    _title = "Ranks of contributions"
    _unpacks_as = "best", "worst"

    @property
    def estimate(self) -> Annotated[Any, Axes("names")]:
        contributions = self.result.contributions
        return mask_ranks(contributions, 1 + (contributions > contributions[:, None]).sum(axis=1))

    def to_frame(self) -> DataFrame:
        """Return a line for each variable, in the order of `names`."""
        columns = {"rank": self.estimate, "best": self.best, "worst": self.worst}
        return variable_frame(columns | {"contribution": self.result.contributions}, self.names)

    def _outline(self) -> Outline:
        title = f"{describe_level(self.level, joint=True)} bounds on the ranks"
        return Outline(summary=title, order=_largest_first(self.result.contributions))

    def _report(self, style: Style) -> Report:
        summary, order = self._outline().summary, _largest_first(self.result.contributions)
        columns = {
            "variable": [self.names[j] for j in order],
            "contribution": text.numbers(self.result.contributions[order]),
        }
        for heading, ranks in ("rank", self.estimate), ("best", self.best), ("worst", self.worst):
            columns[heading] = [f"{rank:.0f}" for rank in ranks[order]]
        return Report(f"{summary}; 1 is the largest", TextTable(columns), *self._caveats)


def _largest_first(contributions: Floats) -> Positions:
    """Return the variables by falling contribution, without those whose cells are missing."""
    return np.argsort(-contributions, kind="stable")[: np.count_nonzero(~np.isnan(contributions))]


def mask_ranks(contributions: Floats, ranks: Any) -> Any:
    """Return the ranks with NaN for missing contributions. Without any, they stay integers."""
    missing = np.isnan(contributions)
    return read_only(np.where(missing, np.nan, ranks) if missing.any() else ranks)
