"""Powers that make several variables jointly normal (Gnanadesikan, 1997, Section 5.3)."""

from collections.abc import Callable
from functools import cached_property
from itertools import compress
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from qfcore._base.errors import ConvergenceWarning, counted, listing, warn
from qfcore._base.options import as_level, check_choice
from qfcore._base.results import text
from qfcore._base.results.axes import ByVariable, Exported, NotExported
from qfcore._base.results.records import Record
from qfcore._base.results.report import Report, TextTable
from qfcore._base.results.result import Result, Style, read_only, result_class
from qfcore._base.results.tidy import variable_frame
from qfcore._base.types import DataFrame, Floats, Names, NanPolicy, VectorLike
from qfcore._multivariate.diagnostics.powers import Likelihood, ShiftedLikelihood
from qfcore._multivariate.diagnostics.results import Tests, large_sample_tests
from qfcore._partition.null_distribution import NullDistribution, is_too_small
from qfcore._partition.transformation import transformation_of
from qfcore._samples.base import require_rows
from qfcore._samples.moments.least_squares import (
    centred,
    design_basis,
    error_covariance,
    residuals_of,
)
from qfcore._samples.same_rows import read_together
from qfcore._samples.sample import SampleLike
from qfcore._samples.scored import matched_rows
from qfcore._samples.tables.convert import as_point, values_for
from qfcore._samples.tables.table import Table

# With estimated shifts, the likelihood ratio runs high in skewed data. This is set by simulation.
_SHIFTED = 0.8
_Likelihood = Likelihood  # where the pickles of 0.1.0 look for it


@result_class
class BoxCox(Result):
    """Estimated powers of the transformation ((y + shift)^λ - 1) / λ.

    Attributes
    ----------
    powers, shifts : ndarray of shape (p,)
    standard_errors : ndarray of shape (p,)
        NaN if the shifts were estimated, as the likelihood is then far from quadratic.
    geometric_means : ndarray of shape (p,)
        Of the shifted variables.
    marginal : ndarray of shape (p,)
        The power that each variable would get on its own.
    common : float
        The best power for all the variables together.
    tests : Tests
        Likelihood-ratio tests that all powers are 0 (``"logarithms"``) or 1 (``"none"``).
    converged : bool
    names : tuple of str
    """

    method: str
    powers: ByVariable
    standard_errors: ByVariable
    marginal: ByVariable
    geometric_means: NotExported[Floats]
    converged: bool
    n_omitted: int
    _variables: Table
    _logs: Floats
    _basis: Floats
    _shifts: Floats | None = None
    _heights: Floats | None = None  # as in a `ShiftedLikelihood`, if the shifts were estimated
    _floors: Floats | None = None

    @property
    def names(self) -> Names:
        return self._variables.variables

    @property
    def shifts(self) -> ByVariable:
        return np.zeros(len(self.powers)) if self._shifts is None else self._shifts

    @cached_property
    def _likelihood(self) -> Likelihood | ShiftedLikelihood:
        if self._heights is None:
            return Likelihood(self._logs, self._basis)
        return ShiftedLikelihood(self._heights, self._basis)

    @cached_property
    def _least(self) -> float:
        if isinstance(self._likelihood, Likelihood) or self._floors is None:
            return self._likelihood.at(self.powers)
        return self._likelihood(self.powers, self._floors)[0]

    @cached_property
    def common(self) -> Exported[float]:
        from scipy.optimize import minimize_scalar

        def value(power: float) -> float:
            return min(self._likelihood.at(np.full(len(self.powers), power)), 1e100)

        if len(self.powers) == 1:
            return float(self.powers[0])
        # Variables that vary little beside their size leave their own powers all but free.
        precisions = self._logs.var(axis=0)
        start = float(np.average(self.powers, weights=precisions))
        start = start if self._heights is None else float(np.clip(start, -1, 2))
        return float(minimize_scalar(value, (start, start + 0.05 / precisions.max() ** 0.5)).x)

    @cached_property
    def tests(self) -> Exported[Tests]:
        return self._tests(logarithms=0, none=1)

    def test(self, powers: VectorLike | Literal["common"]) -> Tests:
        """The likelihood-ratio test of these powers. In R: ``car::testTransform``.

        ``"common"`` tests that all are equal (eq. 80), as they are if the variables' distributions
        have one shape. Estimated shifts are estimated anew under each hypothesis. In those two
        cases, a statistic from few rows is multiplied by 1 - (p + q) / n, for q predictors, which
        makes the test cautious. With estimated shifts it is also multiplied by 0.8, unless a power
        is set to 1. There is no p-value unless the powers have converged.
        """
        if not isinstance(powers, str):
            return self._tests(powers=powers)
        check_choice(powers, "powers, if it is no vector,", ("common",))
        if len(self.powers) == 1:
            raise ValueError("a common power needs at least 2 variables")
        return self._tests(common=self.common)

    def _tests(self, **hypotheses: Any) -> Tests:
        (n, p), lines = self._logs.shape, {}
        # Each power is judged given the other variables, which costs so many degrees of freedom.
        null, left = NullDistribution("chi-squared", (p,)), 1 - (p + self._basis.shape[1]) / n
        factor, note = 1.0, ""
        if is_too_small(null, null._replace(factor=left)):
            note = "Note: with so few rows, p-values and standard errors may be too small."
            if "common" in hypotheses or self._heights is not None:  # which R does not have
                factor = left
                note = f"Note: to allow for so few rows, statistics are multiplied by {left:.3g}."
        if not self.converged:
            factor, note = np.nan, "Note: the likelihood has no clear maximum to test against."
        for name, powers in hypotheses.items():
            values = values_for(powers, "powers", self._variables)
            fall = max(self._likelihood.at(values) - self._least, 0.0)
            # Under the power 1, a shift does nothing: it is one more parameter that is freed.
            freed = 0 if self._heights is None else np.count_nonzero(values == 1)
            statistic = 2 * fall * factor * (1 if self._heights is None or freed else _SHIFTED)
            lines[name] = (fall, statistic, float(p - (name == "common") + freed))
        title = "Likelihood-ratio tests of powers"
        return large_sample_tests(title, dict(lines), self.n_omitted, _note=note)

    def _fall_of(self, j: int) -> Callable[[float], float]:
        """Of the log-likelihood of one variable on its own, at some power."""
        alone = self._likelihood.only(j)
        least = alone.at(self.marginal[[j]])
        return lambda power: min(max(alone.at(np.array([power])) - least, 0.0), 1e100)

    def likelihood_ratios(self, powers: ArrayLike) -> Floats:
        """Each variable's own likelihood at these powers, over its greatest: a column for each."""
        grid = as_point(powers, "powers").values[0]
        falls = [list(map(self._fall_of(j), grid)) for j in range(len(self.powers))]
        return np.asarray(np.exp(-np.transpose(falls)))

    def marginal_intervals(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper ends of the likelihood-ratio interval for each of `marginal`."""
        from scipy import optimize, special

        most = special.chdtri(1, 1 - as_level(level)) / 2
        most /= 1 if self._heights is None else _SHIFTED

        def end(j: int, side: int) -> float:
            fall, inner = self._fall_of(j), float(self.marginal[j])
            for reach in 2.0 ** np.arange(-4, 12) / self._logs[:, j].std():
                if fall(outer := self.marginal[j] + side * reach) > most:
                    return float(optimize.brentq(lambda power: fall(power) - most, inner, outer))
                inner = outer
            return side * np.inf

        low, high = (np.array([end(j, side) for j in range(len(self.powers))]) for side in (-1, 1))
        return low, high

    def transform(self, x: SampleLike) -> Floats:
        """Rows on the new scale: g ((y / g)^λ - 1) / λ, for shifted y whose geometric mean is g.

        This is linear in y^λ, which for a large power would round to a constant or overflow.
        """
        from scipy import special

        rows = matched_rows(x, self._variables)
        shifted = _positive(rows, self.shifts, "") / self.geometric_means
        values: Floats = self.geometric_means * special.boxcox(shifted, self.powers)
        return values[0] if rows.single else values

    def _columns(self) -> dict[str, Floats]:
        columns = {
            "power": self.powers,
            "std.error": self.standard_errors,
            "marginal": self.marginal,
        }
        return columns if self._shifts is None else columns | {"shift": self._shifts}

    def to_frame(self) -> DataFrame:
        """One line for each variable."""
        return variable_frame(self._columns(), self.names)

    def _report(self, style: Style) -> Report:
        columns = {k.replace(".", ". "): text.numbers(v) for k, v in self._columns().items()}
        title, common = self.method + " (NOT converged)" * (not self.converged), ""
        edges: list[str] = []
        if isinstance(self._likelihood, ShiftedLikelihood) and self._floors is not None:
            del columns["std. error"]
            columns["shift"] = list(map(text.number, self.shifts))
            edges = list(compress(self.names, self._likelihood.at_edge(self._floors)))
        if len(self.powers) > 1 and self.converged:
            pvalue = text.probability(self.test("common").pvalue[0])
            common = f"One power for all would be {self.common:.4g}, with the p-value {pvalue}"
        return Report(
            title,
            TextTable({"variable": self.names, **columns}),
            self.tests._table(),
            self.tests._note,
            common,
            f"Note: the shift is at an end of its range for {listing(edges)}." * bool(edges),
        )

    def _record(self) -> Record:
        common_test = self.test("common") if len(self.powers) > 1 else None
        return super()._record() | {"common_test": common_test}


def _positive(table: Table, shifts: Floats, advice: str) -> Floats:
    """The shifted values."""
    for row, column in np.argwhere(table.values + shifts <= 0)[:1]:
        shift = f", with a shift of {shifts[column]:g}" * bool(shifts[column])
        raise ValueError(
            f"powers need positive values, but {table.argument} has "
            f"{table.values[row, column]:g} at {table.cell(row, column)}{shift}{advice}"
        )
    return np.asarray(table.values + shifts)


def box_cox(
    data: SampleLike,
    design: SampleLike | None = None,
    *,
    shift: VectorLike | Literal["estimate"] = 0,
    nan_policy: NanPolicy = "raise",
) -> BoxCox:
    """Box-Cox powers by joint maximum likelihood (eq. 79). In R: ``car::powerTransform``.

    Parameters
    ----------
    data : table of rows by variables
        Positive, once they are shifted.
    design : table of rows by predictors, optional
        Make the errors of this linear model normal. A constant is added.
    shift : number, vector or "estimate"
        What is added to each variable first. The likelihood has no bound as the smallest shifted
        value nears 0, so an estimate keeps that value between the mean gap among the lowest five
        values and 20 standard deviations. Very different pairs of shift and power can fit alike.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    BoxCox

    See Also
    --------
    diagnostics.directional_normality : A power along one direction.
    diagnostics.mardia : Tests whether the result is normal.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.
    - Box, G. E. P. and Cox, D. R. (1964). An analysis of transformations (with discussion).
      *Journal of the Royal Statistical Society, Series B* 26, 211-252.

    Examples
    --------
    >>> runs = qf.datasets.detergent()
    >>> qf.diagnostics.box_cox(runs[["rate", "stick"]], runs.loc[:, "A":"G"]).powers.round(2)
    array([7.2, 1.9])
    """
    given = {"data": data} if design is None else {"data": data, "design": design}
    samples = read_together("box_cox", nan_policy, given)
    table, *predictors = (sample._used_rows() for sample in samples)
    require_rows(samples[:1], table.p + 2)
    (n, p), heights, floors = table.values.shape, None, None
    basis = design_basis(predictors[0]) if predictors else np.empty((n, 0))

    def require_independent(version: Table) -> None:
        """Variables that are dependent, or whose logarithms are, have no bounded likelihood."""
        errors = residuals_of(version.values, basis)
        transformation_of(error_covariance(version, errors, n - 1 - basis.shape[1]), None)

    if isinstance(shift, str):
        check_choice(shift, "shift, if it is no number,", ("estimate",))
        require_independent(table)
        lowest, sd = table.values.min(axis=0), centred(table.values).std(axis=0)
        heights = (table.values - lowest) / sd
        powers, floors, marginal, converged = _with_shifts(ShiftedLikelihood(heights, basis), table)
        shifts, logs = sd * np.exp(floors) - lowest, np.log(sd * (heights + np.exp(floors)))
        errors = np.full(p, np.nan)
    else:
        shifts = values_for(shift, "shift", table)
        _positive(samples[0]._expanded_rows(), shifts, "; pass shift=" * (not shifts.any()))
        logs = np.log(table.values + shifts)
        require_independent(table)
        require_independent(Table("the logarithms of data", logs, table.names))
        likelihood = Likelihood(logs - logs.mean(axis=0), basis)
        marginal = np.hstack([likelihood.only(j).maximum(np.zeros(1))[0] for j in range(p)])
        powers, information, converged = likelihood.maximum(marginal)
        errors = np.sqrt(np.linalg.inv(information).diagonal()) if converged else np.full(p, np.nan)
    if not converged:
        warn("the likelihood of the powers has no clear maximum", ConvergenceWarning)
    return BoxCox(
        method=f"Box-Cox powers{' and shifts' * (heights is not None)} for joint normality, "
        f"from {counted(n, 'row')}",
        powers=read_only(powers),
        standard_errors=read_only(errors),
        marginal=read_only(marginal),
        geometric_means=read_only(np.exp(logs.mean(axis=0))),
        converged=converged,
        n_omitted=samples[0].n_omitted,
        _variables=table.head(),
        _logs=logs - logs.mean(axis=0),
        _basis=basis,
        _shifts=read_only(shifts) if shifts.any() or heights is not None else None,
        _heights=heights,
        _floors=floors,
    )


def _with_shifts(
    likelihood: ShiftedLikelihood, table: Table
) -> tuple[Floats, Floats, Floats, bool]:
    """The powers, their floors, the marginal powers, and whether the first are a maximum."""
    for name, column in zip(table.variables, table.values.T, strict=True):
        if (count := len(np.unique(column))) < 5:
            raise ValueError(f"a shift needs 5 different values, but {name!r} has {count}")
    alone = [likelihood.only(j).maximum() for j in range(table.p)]
    marginal, floors = (np.hstack([found[k] for found in alone]) for k in (0, 1))
    powers, floors, converged = alone[0] if table.p == 1 else likelihood.maximum((marginal, floors))
    return powers, floors, marginal, converged
