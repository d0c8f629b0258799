"""Powers that make several variables jointly normal (Gnanadesikan, 1997, Section 5.3)."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._common.errors import ConvergenceWarning, counted, warn
from qfcore._common.names import common_names
from qfcore._common.types import Floats, Names, NanPolicy, VectorLike
from qfcore._diagnostics.results import Tests, large_sample_tests
from qfcore._moments.least_squares import design_basis, error_covariance, residuals_of
from qfcore._partition.null import Null, is_too_small
from qfcore._partition.transformation import transformation_of
from qfcore._results import text
from qfcore._results.records import Labelled, Record
from qfcore._results.result import Result, read_only, result_class
from qfcore._results.tidy import variable_frame
from qfcore._samples.held import complete_table, require_rows, whole_table
from qfcore._samples.same_rows import read_together
from qfcore._samples.sample import SampleLike
from qfcore._samples.scored import matched_rows
from qfcore._tables.convert import as_point
from qfcore._tables.table import Table

if TYPE_CHECKING:
    import pandas as pd


class _Likelihood:
    """Minus eq. 79, for variables over their geometric means, where the Jacobian is constant."""

    def __init__(self, logs: Floats, basis: Floats) -> None:
        self.logs, self.basis, self.n = logs, basis, len(logs)

    def __call__(self, powers: Floats) -> tuple[float, Floats]:
        """The value and its gradient."""
        from scipy import special

        t = powers * self.logs
        if np.abs(t).max() > 300:
            return np.inf, np.zeros(len(powers))
        errors = residuals_of(self.logs * special.exprel(t), self.basis)
        small = np.abs(t) < 1e-3
        exact = (np.exp(t) - special.exprel(t)) / np.where(small, 1, t)
        slopes = self.logs**2 * np.where(small, 1 / 2 + t / 3 + t * t / 8 + t**3 / 30, exact)
        q, r = np.linalg.qr(errors)
        if not r.diagonal().all():
            return np.inf, np.zeros(len(powers))
        value = self.n * float(np.log(np.abs(r.diagonal())).sum())
        return value, self.n * np.linalg.solve(r, q.T @ slopes).diagonal()

    def maximum(self, start: Floats) -> tuple[Floats, Floats, bool]:
        """The powers, the information matrix, and whether they are a maximum."""
        from scipy.optimize import minimize

        unit = 1 / self.logs.std(axis=0)  # a change of power that bends a variable noticeably

        def scaled(steps: Floats) -> tuple[float, Floats]:
            value, gradient = self(steps * unit)
            return value / self.n, gradient * unit / self.n

        powers = minimize(scaled, start / unit, jac=True, method="BFGS").x * unit
        for _ in range(8):  # Newton's steps find the digits that the value cannot show
            columns = [self(powers + h)[1] - self(powers - h)[1] for h in np.diag(1e-5 * unit)]
            information = np.array(columns) / (2e-5 * unit[:, None])
            information = (information + information.T) / 2
            if np.linalg.eigvalsh(information * np.outer(unit, unit))[0] <= 1e-8:
                break
            step = np.linalg.solve(information, self(powers)[1])
            if np.abs(step / unit).max() > 0.5:
                break
            powers = powers - step
            if np.abs(step / unit).max() < 1e-8:
                return powers, information, True
        return powers, information, False


@result_class
class BoxCox(Result):
    """Estimated powers of the transformation (y^λ - 1) / λ.

    Attributes
    ----------
    powers, standard_errors, geometric_means : ndarray of shape (p,)
    marginal : ndarray of shape (p,)
        The power that each variable would get on its own.
    tests : Tests
        Likelihood-ratio tests that all powers are 0 (``"logarithms"``) or 1 (``"none"``).
    converged : bool
    names : tuple of str
    """

    method: str
    powers: Floats
    standard_errors: Floats
    marginal: Floats
    geometric_means: Floats
    converged: bool
    n_omitted: int
    _variables: Table
    _logs: Floats
    _basis: Floats

    @property
    def names(self) -> Names:
        return self._variables.variables

    @property
    def tests(self) -> Tests:
        return self._tests(logarithms=0, none=1)

    def test(self, powers: VectorLike) -> Tests:
        """The likelihood-ratio test of these powers. In R: ``car::testTransform``."""
        return self._tests(powers=powers)

    def _tests(self, **hypotheses: Any) -> Tests:
        likelihood = _Likelihood(self._logs, self._basis)
        least, lines = likelihood(self.powers)[0], {}
        for name, powers in hypotheses.items():
            point = as_point(powers, "powers", len(self.powers))
            point = point.ordered(common_names(self._variables, point))
            fall = max(likelihood(point.values[0])[0] - least, 0.0)
            lines[name] = (fall, 2 * fall, float(point.p))
        # Each power is judged given the other variables, which costs so many degrees of freedom.
        (n, p), null = self._logs.shape, Null("chi-squared", (len(self.powers),))
        is_few = is_too_small(null, null._replace(factor=1 - (p + self._basis.shape[1]) / n))
        note = "Note: with so few rows, p-values and standard errors may be too small." * is_few
        title = "Likelihood-ratio tests of powers"
        return large_sample_tests(title, dict(lines), self.n_omitted, _note=note)

    def transform(self, x: SampleLike) -> Floats:
        """Rows on the new scale: g ((y / g)^λ - 1) / λ, with g the sample's geometric mean.

        This is linear in y^λ, which for a large power would round to a constant or overflow.
        """
        from scipy import special

        rows = matched_rows(x, self._variables)
        _check_positive(rows)
        values: Floats = self.geometric_means * special.boxcox(
            rows.values / self.geometric_means, self.powers
        )
        return values[0] if rows.single else values

    def to_frame(self) -> "pd.DataFrame":
        """One line for each variable."""
        columns = {
            "power": self.powers,
            "std.error": self.standard_errors,
            "marginal": self.marginal,
        }
        return variable_frame(columns, self.names)

    def _text(self) -> str:
        columns = {
            "power": self.powers,
            "std. error": self.standard_errors,
            "marginal": self.marginal,
        }
        table = text.table(
            {"variable": self.names, **{k: text.numbers(v) for k, v in columns.items()}}
        )
        title, tests = self.method + " (NOT converged)" * (not self.converged), self.tests
        return text.paragraphs(title, table, tests._table(), tests._note)

    def _record(self) -> Record:
        fields = {
            k: Labelled(getattr(self, k), self.names)
            for k in ("powers", "standard_errors", "marginal")
        }
        return {"method": self.method, **fields, "converged": self.converged, "tests": self.tests}


def _check_positive(table: Table) -> None:
    for row, column in np.argwhere(table.values <= 0)[:1]:
        raise ValueError(
            f"powers need positive values, but {table.argument} has "
            f"{table.values[row, column]:g} at {table.cell(row, column)}"
        )


def box_cox(
    data: SampleLike, design: SampleLike | None = None, *, nan_policy: NanPolicy = "raise"
) -> BoxCox:
    """Box-Cox powers by joint maximum likelihood (eq. 79). In R: ``car::powerTransform``.

    Parameters
    ----------
    data : table of rows by positive variables
    design : table of rows by predictors, optional
        Make the errors of this linear model normal. A constant is added.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    BoxCox

    Examples
    --------
    >>> runs = qf.datasets.detergent()
    >>> qf.diagnostics.box_cox(runs[["rate", "stick"]], runs.loc[:, "A":"G"]).powers.round(2)
    array([7.2, 1.9])
    """
    given = {"data": data} if design is None else {"data": data, "design": design}
    samples = read_together("box_cox", nan_policy, given)
    table, *predictors = map(complete_table, samples)
    require_rows(samples[:1], table.p + 2)
    _check_positive(whole_table(samples[0]))
    (n, p), logs = table.values.shape, np.log(table.values)
    basis = design_basis(predictors[0]) if predictors else np.empty((n, 0))
    # Variables that are dependent as they are, or as logarithms, have no bounded likelihood.
    for version in table, Table("the logarithms of data", logs, table.names):
        errors = residuals_of(version.values, basis)
        transformation_of(error_covariance(version, errors, n - 1 - basis.shape[1]), None)

    geometric_means, logs = np.exp(logs.mean(axis=0)), logs - logs.mean(axis=0)
    marginal = np.hstack(
        [_Likelihood(logs[:, [j]], basis).maximum(np.zeros(1))[0] for j in range(p)]
    )
    powers, information, converged = _Likelihood(logs, basis).maximum(marginal)
    if not converged:
        warn("the likelihood of the powers has no clear maximum", ConvergenceWarning)
    errors = np.sqrt(np.linalg.inv(information).diagonal()) if converged else np.full(p, np.nan)
    return BoxCox(
        method=f"Box-Cox powers for joint normality, from {counted(n, 'row')}",
        powers=read_only(powers),
        standard_errors=read_only(errors),
        marginal=read_only(marginal),
        geometric_means=read_only(geometric_means),
        converged=converged,
        n_omitted=samples[0].n_omitted,
        _variables=table.head(),
        _logs=logs,
        _basis=basis,
    )
