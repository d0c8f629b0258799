"""Bootstrap replicates, and intervals from them."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qfcore._base import text
from qfcore._base.convert import Floats, Names
from qfcore._base.errors import BootstrapWarning, counted, warn
from qfcore._base.options import as_number, as_position, check_choice
from qfcore._base.result import Labelled, Result, read_only, result_class, variable_frame
from qfcore._bootstrap.draws import Draws, Quantity
from qfcore._bootstrap.mirrored import mirrored
from qfcore._bootstrap.quantiles import central, is_extreme
from qfcore._bootstrap.resamples import Resamples
from qfcore._partition.results import Partition
from qfcore._partition.scoring import Signs

if TYPE_CHECKING:
    import pandas as pd

_METHODS: dict[str, Callable[[Draws, float], Floats]] = {
    "mirrored": mirrored,
    "percentile": lambda draws, level: draws.by_block(lambda j: central(draws.values(j), level)),
}
_QUANTITIES: tuple[Quantity, ...] = ("contributions", "shares", "statistic")


@result_class
class Interval(Result):
    """Confidence intervals. It unpacks as ``low, high``.

    Attributes
    ----------
    low, high, estimate : ndarray, or float
        Each of the shape that the quantity has in the result.
    level : float
    method : str
    of : {"contributions", "shares", "statistic"}
    names : tuple of str
    """

    low: Any
    high: Any
    level: float
    method: str
    of: Quantity
    _result: Partition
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
        }


@result_class
class Bootstrap(Result):
    """Replicates of a partition.

    Attributes
    ----------
    replicates : ndarray of shape (n_resamples, p), or (n_resamples, rows, p)
        The contributions in each resample. Their sums are the replicates of the statistic.
    n_resamples : int
    n_failed : int
        Resamples with a singular covariance matrix. Their replicates are NaN.
    seed : int or None
        As `rng`, it repeats the run. None if a generator or indices were given.
    result : Partition
    names, statistic, contributions
        Those of `result`.
    """

    result: Partition
    _contributions: Floats  # rows x variables x replicates
    _signs: Signs
    _resamples: Resamples

    @property
    def replicates(self) -> Floats:
        return np.moveaxis(
            self._contributions if self.result._many else self._contributions[0], -1, 0
        )

    @property
    def n_resamples(self) -> int:
        return int(self._contributions.shape[-1])

    @cached_property
    def n_failed(self) -> int:
        complete_row = np.isnan(self.result.statistic).argmin()
        return int(np.count_nonzero(np.isnan(self._contributions[complete_row, 0])))

    @property
    def seed(self) -> int | None:
        return self._resamples.seed

    @property
    def names(self) -> Names:
        return self.result.names

    @property
    def statistic(self) -> Any:
        return self.result.statistic

    @property
    def contributions(self) -> Floats:
        return self.result.contributions

    def indices(self, k: int) -> NDArray[np.int64]:
        """The rows that replicate `k` drew, counted from 0 in the stacked samples.

        Rows that were left out for missing values are not counted.
        """
        return self._resamples.rows(as_position(k, "k", self.n_resamples))

    def interval(
        self, level: float = 0.95, *, method: str = "mirrored", of: Quantity = "contributions"
    ) -> Interval:
        """Confidence intervals, each on its own. Singular resamples are left out.

        Parameters
        ----------
        level : float
        method : {"mirrored", "percentile"}
            ``"percentile"`` is the interval of Garthwaite and Koch (2016, Section 6), and R's
            ``boot.ci(type = "perc")``. It can never contain a true contribution of zero.
            ``"mirrored"`` can, and holds its level better: it joins the percentile interval
            of the signed component with its mirror image about the estimate, and squares it.
        of : {"contributions", "shares", "statistic"}

        Returns
        -------
        Interval
            It unpacks as ``low, high``.

        Warns
        -----
        BootstrapWarning
            If there are so few replicates that an end is the most extreme of them.

        Examples
        --------
        >>> genuine = qf.datasets.banknotes().set_index("status").loc["genuine"]
        >>> result = qf.mahalanobis([215.8, 129.7, 129.0, 6.9, 8.6, 143.2], genuine)
        >>> low, high = qf.bootstrap(result, rng=1).interval(0.99)
        >>> [name for name, end in zip(result.names, low) if end == 0]
        ['left']
        """
        interval = self._interval(level, method, of)
        for doubt in interval._doubts:
            warn(doubt, BootstrapWarning)
        return interval

    def _interval(self, level: float, method: str, of: Quantity) -> Interval:
        level = as_number(level, "level")
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level:g}")
        check_choice(method, "method", tuple(_METHODS))
        check_choice(of, "of", _QUANTITIES)

        result, fewest = self.result, self.n_resamples - self.n_failed
        ends = np.full((2, *self._contributions.shape[: 1 if of == "statistic" else 2]), np.nan)
        for i in np.flatnonzero(~np.isnan(result.statistic)).tolist():
            row = result.row(i) if result._many else result
            draws = Draws(row, self._contributions[i], self._signs[i], of)
            fewest = min(fewest, draws.n)
            if draws.n:
                ends[:, i] = _METHODS[method](draws, level).reshape(ends[:, i].shape)
        low, high = read_only(ends if result._many else ends[:, 0])
        doubts = []
        if is_extreme((1 - level) / 2, fewest):
            doubts.append(
                f"with {counted(fewest, 'usable replicate')}, the ends of a {100 * level:.10g}% "
                f"interval are {'the most extreme ones' if fewest else 'NaN'}; use more resamples"
            )
        return Interval(
            low=low if low.ndim else float(low),
            high=high if high.ndim else float(high),
            level=level,
            method=method,
            of=of,
            _result=result,
            _doubts=tuple(doubts),
        )

    def to_frame(self, level: float = 0.95, *, method: str = "mirrored") -> "pd.DataFrame":
        """Each variable's contribution and share, with their intervals."""
        parts = self.interval(level, method=method)
        shares = self._interval(level, method, "shares")
        columns = {
            "contribution": self.contributions,
            "low": parts.low,
            "high": parts.high,
            "share": self.result.shares,
            "share_low": shares.low,
            "share_high": shares.high,
            "correlation": self.result.correlations,
        }
        return variable_frame(columns, self.names, self.result._rows)

    def _text(self) -> str:
        run = f"Bootstrap of {counted(self.n_resamples, 'resample')}"
        if self.n_failed:
            run += f" ({self.n_failed:,} singular, left out)"
        heading, transformation = f"{self.result._heading()}\n{run}", self.result.transformation
        if self.result._many:
            return text.paragraphs(heading, "See .interval() or .to_frame() for the intervals.")

        parts, shares, total = (self._interval(0.95, "mirrored", of) for of in _QUANTITIES)
        columns = [
            ("variable", self.names),
            *zip(("contribution", "low", "high"), parts._cells(), strict=True),
            *zip(("share", "low", "high"), shares._cells(), strict=True),
            ("correlation ", transformation._correlation_cells()),
        ]
        span = f"{self.result._symbol} from {text.number(total.low)} to {text.number(total.high)}"
        return text.paragraphs(
            f"{heading}, {parts._title()}: {span}",
            text.table(columns),
            transformation._correlation_note(),
            *(f"Note: {doubt}." for doubt in parts._doubts),
            self._width_note(),
        )

    def _width_note(self) -> str:
        n, p = sum(self._resamples.sizes), len(self.names)
        if n >= 5 * p:
            return ""
        return (
            f"Note: with only {n:,} rows for {counted(p, 'variable')}, resamples vary far more "
            "than samples do,\nso these intervals are wider than they need be."
        )

    def _record(self) -> dict[str, Any]:
        result = self.result
        rows = [result.row_names] * result._many
        return {
            "method": f"{result.method}: bootstrap",
            "statistic": result._by_row(result.statistic),
            "contributions": result._by_variable(result.contributions),
            "intervals": {of: self._interval(0.95, "mirrored", of) for of in _QUANTITIES},
            "replicates": Labelled(self.replicates, None, *rows, self.names),
            "n_failed": self.n_failed,
            "result": result,
        }
