"""Whether one variable is really ahead of another: differences of contributions, and ranks."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks
from qfcore._base.results import text
from qfcore._base.results.axes import (
    Axes,
    ByVariablePair,
)
from qfcore._base.results.report import Report, TextTable
from qfcore._base.results.result import Outline, Style, read_only, result_class
from qfcore._base.results.text import SEE_FRAME
from qfcore._base.results.tidy import data_frame, variable_frame
from qfcore._base.types import DataFrame, Floats, Positions
from qfcore._bootstrap.interval import Bounds
from qfcore._bootstrap.quantiles import central

_PRINTED_PAIRS = 45
_BLOCK_CELLS = 2**17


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

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.low, self.high))

    def _pairs(self) -> tuple[Positions, Positions]:
        """Each once, with the larger contribution first, in the order of their ranks."""
        order = _largest_first(self.result.contributions)
        first, second = np.triu_indices(len(order), 1)
        return order[first], order[second]

    def to_frame(self) -> DataFrame:
        """A line for each pair, with the larger contribution first."""
        pairs, names = self._pairs(), np.array(self.names, object)
        columns = {"variable": names[pairs[0]], "minus": names[pairs[1]]}
        columns |= {head: getattr(self, head)[pairs] for head in ("estimate", "low", "high")}
        return data_frame(columns).set_index(["variable", "minus"])

    def _tidy(self) -> DataFrame:
        heads = {"variable": "term", "minus": "with", "low": "conf.low", "high": "conf.high"}
        return self.to_frame().reset_index().rename(columns=heads)

    def _outline(self) -> Outline:
        title = f"{self._percent()} {'joint ' * self.simultaneous}intervals"
        return Outline(summary=title, order=self._pairs())

    def _report(self, style: Style) -> Report:
        pairs = self._pairs()
        total, n_clear = len(pairs[0]), np.count_nonzero(self.low > 0)
        first, second = (own[:_PRINTED_PAIRS] for own in pairs)
        values = [own[first, second] for own in (self.estimate, *self)]
        columns = [
            ("variable", [self.names[j] for j in first]),
            ("minus", [self.names[j] for j in second]),
            *zip(
                ("estimate", "low", "high"),
                (text.numbers(v, like=values) for v in values),
                strict=True,
            ),
            ("ahead", ["yes" * bool(low > 0) for low in values[1]]),
        ]
        return Report(
            f"{self._outline().summary} for the differences of contributions\n"
            f"In {n_clear:,} of {total:,} pairs, one variable is clearly ahead",
            TextTable(columns) if total else "",
            (f"The first {_PRINTED_PAIRS} pairs; see ", SEE_FRAME)
            if total > _PRINTED_PAIRS
            else "",
            *self._doubts,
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

    @property
    def estimate(self) -> Annotated[Any, Axes("names")]:
        parts = self.result.contributions
        return ranks_where(parts, 1 + (parts > parts[:, None]).sum(axis=1))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.best, self.worst))

    def to_frame(self) -> DataFrame:
        """A line for each variable, in their own order."""
        columns = {"rank": self.estimate, "best": self.best, "worst": self.worst}
        return variable_frame(columns | {"contribution": self.result.contributions}, self.names)

    def _outline(self) -> Outline:
        order = _largest_first(self.result.contributions)
        return Outline(summary=f"{self._percent()} joint bounds on the ranks", order=order)

    def _report(self, style: Style) -> Report:
        _, summary, _, _, order, *_ = self._outline()
        ranks = {"rank": self.estimate, "best": self.best, "worst": self.worst}
        columns = {
            "variable": [self.names[j] for j in order],
            "contribution": text.numbers(self.result.contributions[order]),
            **{head: [f"{rank:.0f}" for rank in own[order]] for head, own in ranks.items()},
        }
        return Report(f"{summary}; 1 is the largest", TextTable(columns), *self._doubts)


def _largest_first(contributions: Floats) -> Positions:
    """Without those of missing cells."""
    return np.argsort(-contributions, kind="stable")[: np.count_nonzero(~np.isnan(contributions))]


def ranks_where(contributions: Floats, ranks: Any) -> Any:
    absent = np.isnan(contributions)
    return read_only(np.where(absent, np.nan, ranks) if absent.any() else ranks)


def lower_ends(families: tuple[Floats, Floats], present: Positions, level: float) -> Floats:
    """Of each row less each other row. An interval spans the central part of both families."""
    p, n = families[0].shape
    require_memory(32 * p * p, f"the differences of {p:,} contributions")
    low = np.full((p, p), np.nan)
    low[present, present] = 0
    firsts, seconds = (present[own] for own in np.triu_indices(len(present), 1))

    def work(start: int, stop: int) -> None:
        j, k = firsts[start:stop], seconds[start:stop]
        ends = np.array([central(values[j] - values[k], level) for values in families])
        low[j, k], low[k, j] = ends[:, 0].min(axis=0), -ends[:, 1].max(axis=0)

    if n and len(firsts):
        run_blocks(work, len(firsts), max(1, _BLOCK_CELLS // n))
    return low
