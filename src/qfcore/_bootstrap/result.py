"""The result of a bootstrap: what users ask of it, and how it prints and exports."""

import threading
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from qfcore._base.errors import BootstrapWarning, counted, warn
from qfcore._base.options import as_position, check_choice, check_flag
from qfcore._base.results import text
from qfcore._base.results.records import Check, Labelled, Record, labelled
from qfcore._base.results.report import Report, TextTable
from qfcore._base.results.result import Style, read_only, result_class
from qfcore._base.results.tidy import variable_frame
from qfcore._base.types import DataFrame, Floats, Names
from qfcore._bootstrap.differences import Differences, Ranks, ranks_where
from qfcore._bootstrap.draws import Quantity
from qfcore._bootstrap.interval import Bounds, Interval, IntervalMethod
from qfcore._bootstrap.jackknife import influence_values
from qfcore._bootstrap.notes import notes_on_resampling
from qfcore._bootstrap.r_seed import RSeed, seed_field
from qfcore._bootstrap.records import boot_fields, bootstrap_check, has_influence
from qfcore._bootstrap.replicates import QUANTITIES, Replicated
from qfcore._bootstrap.resamples import Given
from qfcore._bootstrap.unchanged import resampled_rows
from qfcore._partition.results import tidy_table
from qfcore._partition.transformation import correlation_cells
from qfcore._samples.design.design import SERIAL

_Bounds = TypeVar("_Bounds", bound=Bounds)

_SOURCE_LOCK = threading.Lock()  # R's stream has a position


@result_class
class Bootstrap(Replicated):
    """Replicates of a partition.

    Attributes
    ----------
    replicates : ndarray of shape (n_resamples, p), or (n_resamples, rows, p)
        The contributions in each resample. Their sums are the replicates of the statistic.
        They are zero for a cell that a scored row lacks.
    n_resamples : int
    n_failed : int
        Resamples with a singular covariance matrix, or no estimate. Their replicates are NaN.
    block_lengths : tuple of int, or None
        For each sample, if any is in time order.
    seed : int, RSeed or None
        As `rng`, it repeats the run. None if a generator or indices were given.
    result : Partition
    names, statistic, contributions
        Those of `result`.
    """

    _r_attributes = MappingProxyType({"class": "boot", "boot_type": "boot"})
    _tells_omitted = True

    @property
    def replicates(self) -> Floats:
        return np.moveaxis(
            self._contributions if self._has_many_rows else self._contributions[0], -1, 0
        )

    @property
    def seed(self) -> int | RSeed | None:
        return self._resamples.seed

    @property
    def block_lengths(self) -> tuple[int, ...] | None:
        scheme = self._resamples.scheme
        if not any(SERIAL in sample._features for sample in self.result._spec.samples):
            return None
        return scheme and tuple(np.maximum(scheme.table[:, 0], 1).tolist())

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

        Rows that were left out are not counted, and one with a count is counted so many times.
        """
        k = as_position(k, "k", self.n_resamples)
        with _SOURCE_LOCK:
            return self._resamples.rows(k, self._source)

    @cached_property
    def _source(self) -> Given:
        return self._resamples.source(self.n_resamples)

    def interval(
        self,
        level: float = 0.95,
        *,
        method: IntervalMethod = "mirrored",
        of: Quantity = "contributions",
        simultaneous: bool = False,
    ) -> Interval:
        """Confidence intervals. Singular resamples are left out.

        Parameters
        ----------
        level : float
        method : {"mirrored", "percentile", "basic", "normal", "bca"}
            ``"percentile"`` is the interval of Garthwaite and Koch (2016, Section 6), and R's
            ``boot.ci(type = "perc")``. It can never contain a true contribution of zero.
            ``"mirrored"``, which is qfcore's own, can, and holds its level better: it joins the
            percentile interval of the signed component with its mirror image about the estimate,
            and squares it.
            It alone is widened for few clusters, short series and unequal weights.
            The others are those of ``boot.ci``; BCa takes its acceleration from `influence`.
        of : {"contributions", "shares", "statistic"}
        simultaneous : bool
            If True, the intervals of a row hold all together, and not just each on its own. Each of
            p then has the level ``level ** (1 / p)``, which needs more resamples.

        Returns
        -------
        Interval
            It unpacks as ``low, high``.

        Warns
        -----
        BootstrapWarning
            If there are so few replicates that an end is the most extreme of them, or if
            BCa is undefined, and the percentile interval is given instead.

        See Also
        --------
        results.Bootstrap.differences : Whether one variable is ahead of another.

        References
        ----------
        - Garthwaite, P. H. and Koch, I. (2016). Evaluating the contributions of individual
          variables to a quadratic form. *Australian & New Zealand Journal of Statistics* 58,
          99-119.
        - Davison, A. C. and Hinkley, D. V. (1997). *Bootstrap Methods and Their Application*.
          Cambridge University Press.

        Examples
        --------
        >>> genuine = qf.datasets.banknotes().set_index("status").loc["genuine"]
        >>> result = qf.mahalanobis([215.8, 129.7, 129.0, 6.9, 8.6, 143.2], genuine)
        >>> low, high = qf.bootstrap(result, rng=1).interval(0.99)
        >>> [name for name, end in zip(result.names, low) if end == 0]
        ['left']
        """
        check_flag(simultaneous, "simultaneous")
        return _told(self._interval(level, method, of, bool(simultaneous)))

    def differences(self, level: float = 0.95, *, simultaneous: bool = False) -> Differences:
        """Intervals for the difference between each pair of contributions.

        Two variables' own intervals may overlap although one is clearly ahead. Each interval here
        spans the percentiles of the replicates' differences, and of their mirror images'.

        Parameters
        ----------
        level : float
        simultaneous : bool
            If True, the intervals of all pairs hold together, by Tukey's rule.

        Returns
        -------
        Differences
            It unpacks as ``low, high``: matrices, of the row's variable less the column's.

        See Also
        --------
        results.Bootstrap.ranks : All the pairs, summed up.

        Examples
        --------
        >>> genuine = qf.datasets.banknotes().set_index("status").loc["genuine"]
        >>> result = qf.mahalanobis([215.8, 129.7, 129.0, 6.9, 8.6, 143.2], genuine)
        >>> pairs = qf.bootstrap(result, rng=1).differences().to_frame()
        >>> bool(pairs.low["lower", "upper"] > 0), bool(pairs.low["lower", "left"] > 0)
        (False, True)
        """
        check_flag(simultaneous, "simultaneous")
        low, fields = self._compared(level, bool(simultaneous))
        return _told(
            Differences(
                low=read_only(low),
                high=read_only(0 - low.T),
                simultaneous=bool(simultaneous),
                **fields,
            )
        )

    def ranks(self, level: float = 0.95) -> Ranks:
        """The best and the worst rank that each true contribution may have, all together.

        A variable's best rank is 1, plus the number of others that are clearly ahead of it in the
        simultaneous `differences`. Its worst is found likewise from those that are clearly behind.

        Returns
        -------
        Ranks
            It unpacks as ``best, worst``. 1 is the largest contribution.

        See Also
        --------
        results.Bootstrap.differences : The intervals behind the bounds.

        Examples
        --------
        >>> genuine = qf.datasets.banknotes().set_index("status").loc["genuine"]
        >>> result = qf.mahalanobis([215.8, 129.7, 129.0, 6.9, 8.6, 143.2], genuine)
        >>> best, worst = qf.bootstrap(result, rng=1).ranks()
        >>> [name for name, rank in zip(result.names, best) if rank > 1]
        ['left']
        """
        (low, fields), parts = self._compared(level, True), self.contributions
        best = ranks_where(parts, 1 + (low > 0).sum(axis=0))
        worst = ranks_where(parts, np.count_nonzero(~np.isnan(parts)) - (low > 0).sum(axis=1))
        return _told(Ranks(best=best, worst=worst, **fields))

    def influence(self, of: Quantity = "contributions") -> Floats:
        """Jackknife influence values, with the rows of the stacked samples as a first axis.

        Row i of a sample of n gets (n - 1) times the fall in the quantity when it is left out,
        as in R's ``empinf(type = "jack")``; or NaN, if the covariance is then singular. The
        factor `scale`, and the weights of two groups' covariances, keep their values.

        Clusters take the place of rows, in the order of their first rows; and so do consecutive
        blocks, in a series.
        """
        check_choice(of, "of", QUANTITIES)
        left_out = self._left_out if self._has_many_rows else self._left_out[:, 0]
        return influence_values(self.result, left_out, of, self._resamples.scheme)

    def to_frame(self, level: float = 0.95, *, method: IntervalMethod = "mirrored") -> DataFrame:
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
        return variable_frame(columns, self.names, self.result._outline().rows)

    def _report(self, style: Style) -> Report:
        run = f"Bootstrap of {counted(self.n_resamples, 'resample')}"
        if (scheme := self._resamples.scheme) and scheme.describe():
            run += f" of {scheme.describe()}"
        if self.n_failed:
            run += f" ({self.n_failed:,} singular, left out)"
        heading = f"{self.result._heading()}\n{run}"
        if self._has_many_rows:
            return Report(heading, "See .interval() or .to_frame() for the intervals.")

        parts, shares, total = self._intervals(style.level, style.method, style.simultaneous)
        columns = [
            ("variable", self.names),
            *zip(("contribution", "low", "high"), parts._cells(), strict=True),
            *zip(("share", "low", "high"), shares._cells(), strict=True),
            ("correlation ", correlation_cells(self.result.correlations)),
        ]
        symbol = self.result._outline().symbol
        span = f"{symbol} from {text.number(total.low)} to {text.number(total.high)}"
        return Report(
            f"{heading}, {parts._heading()}: {span}",
            TextTable(columns, self.contributions),
            *self.result._notes(),
            *(f"Note: {doubt}." for doubt in dict.fromkeys(parts._doubts + total._doubts)),
            *notes_on_resampling(self.result),
        )

    def _tidy(self) -> DataFrame:
        parts, shares, _ = self._intervals()
        usable = self.replicates[~self._failed] if self.n_failed else self.replicates
        return tidy_table(
            self.result,
            {
                "estimate": self.contributions,
                "std.error": usable.std(axis=0, ddof=1) if len(usable) > 1 else np.nan,
                "conf.low": parts.low,
                "conf.high": parts.high,
                "share": self.result.shares,
                "share.low": shares.low,
                "share.high": shares.high,
                "correlation": self.result.correlations,
            },
        )

    def _record(self) -> Record:
        result, influence = self.result, None
        axes = [None, *[result.row_names] * self._has_many_rows, self.names]
        if has_influence(result, self._resamples):
            if "_left_out" in vars(self):  # or else the jackknife checks the data itself
                resampled_rows(result, self._resamples.checksum)
            influence = Labelled(self.influence(), *axes)
        return {
            "method": f"{result.method}: bootstrap",
            "statistic": labelled(result.statistic, [result.row_names]),
            "contributions": labelled(result.contributions, [result.row_names, self.names]),
            "intervals": {interval.of: interval for interval in self._intervals()},
            "n_resamples": self.n_resamples,
            "n_failed": self.n_failed,
            "generator": self._resamples.generator,
            "seed": seed_field(self.seed),
            **({"block_lengths": np.array(lengths)} if (lengths := self.block_lengths) else {}),
            "result": result,
            "influence": influence,
            "replicates": Labelled(self.replicates, *axes),
            "n_omitted": self.n_omitted,
        }

    def _r_record(self) -> Record:
        return boot_fields(self._record(), self.result, self._resamples)

    def _check(self) -> Check:
        interval = partial(self._interval, 0.95, of="contributions")
        return bootstrap_check(
            self.result,
            self._resamples,
            self.replicates,
            self.influence,
            interval,
            self._stretch and self._stretch.at(0.95),
        )


def _told(bounds: _Bounds) -> _Bounds:
    for doubt in bounds._doubts:
        warn(doubt, BootstrapWarning)
    return bounds
