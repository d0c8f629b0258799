"""Whether one variable is really ahead of another: differences of contributions, and ranks."""

from typing import Annotated, Any

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks
from qfcore._base.results import text
from qfcore._base.results.axes import Axes, ByVariablePair
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import Outline, read_only, result_class
from qfcore._base.results.tidy import data_frame, variable_frame
from qfcore._base.types import DataFrame, Floats, Positions
from qfcore._bootstrap.classical import percentile_ends
from qfcore._bootstrap.draws import BLOCK_CELLS
from qfcore._bootstrap.interval import Bounds, describe_level

_MAX_PRINTED_PAIRS = 45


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
        """Return each pair once, with the larger contribution first, in the order of ranks."""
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


def tukey_level(level: float, count: int) -> float:
    """Return the level that each difference of `count` values needs, for all to hold at `level`.

    This is Tukey's rule, from the distribution of the range of `count` independent normal values.
    """
    from scipy import optimize, special

    if count <= 2:
        return level
    lowest = np.linspace(-12, 8, 2001)  # a grid on which to integrate over the smallest value
    density = count * np.exp(-(lowest**2) / 2) / np.sqrt(2 * np.pi) * (lowest[1] - lowest[0])

    def range_cdf(width: float) -> float:
        return float(density @ (special.ndtr(lowest + width) - special.ndtr(lowest)) ** (count - 1))

    target = min(level, 1 - 1e-10)
    return float(special.erf(optimize.brentq(lambda w: range_cdf(w) - target, 0, 20) / 2))


def lower_ends(families: tuple[Floats, Floats], present: Positions, level: float) -> Floats:
    """Return the lower end for contribution j less contribution k, for all j and k in `present`.

    An interval spans the percentile intervals of both `families`: replicates and mirror images.
    """
    p, n = families[0].shape
    require_memory(32 * p * p, f"the differences of {p:,} contributions")
    low = np.full((p, p), np.nan)
    low[present, present] = 0
    firsts, seconds = (present[positions] for positions in np.triu_indices(len(present), 1))

    def work(start: int, stop: int) -> None:
        j, k = firsts[start:stop], seconds[start:stop]
        ends = np.array([percentile_ends(values[j] - values[k], level) for values in families])
        low[j, k], low[k, j] = ends[:, 0].min(axis=0), -ends[:, 1].max(axis=0)

    if n and len(firsts):
        run_blocks(work, len(firsts), max(1, BLOCK_CELLS // n))
    return low
