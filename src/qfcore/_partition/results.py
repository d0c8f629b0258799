"""A statistic, split into the contributions of the variables."""

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from qfcore._base.errors import counted, modified_error
from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import Words
from qfcore._base.results import text
from qfcore._base.results.axes import (
    ByRowAndVariable,
    Exported,
    NotExported,
    OneOrByRow,
)
from qfcore._base.results.records import (
    Check,
    Record,
    attributes,
    labelled,
    row_labels,
)
from qfcore._base.results.report import Block, Report, TextTable
from qfcore._base.results.result import Outline, Result, Style, read_only, result_class
from qfcore._base.results.rows import row_columns, row_position, rows_footer
from qfcore._base.results.tidy import data_frame, tidy, variable_frame
from qfcore._base.types import DataFrame, Floats, Names
from qfcore._partition.notes import notes_on
from qfcore._partition.null_distribution import NullDistribution
from qfcore._partition.scoring import (
    Signs,
    bilinear_fields,
    components_of,
    signed_roots,
    signs_of,
)
from qfcore._partition.spec import GIVEN, StatisticSpec
from qfcore._partition.transformation import CorrMax, correlation_cells, correlation_note, r_options
from qfcore._samples.arguments import factors_of
from qfcore._samples.r_input import r_input
from qfcore._samples.sample import Sample
from qfcore._samples.tables.low_rank import MOST_DENSE
from qfcore._samples.tables.table import Table

R_FILES = ("samples", "partition")

_PRINTED_ROWS = 10
# The columns of a tidy table, and the attributes behind them.
PART_COLUMNS = {
    "estimate": "contributions",
    "share": "shares",
    "component": "components",
    "correlation": "correlations",
}
TEST_COLUMNS = {
    "statistic": "statistic",
    "p.value": "pvalue",
    "df": "_numerator_df",
    "df.residual": "_denominator_df",
}


@result_class
class Partition(Result):
    """A statistic and the contribution of each variable to it.

    The shapes are those for one row. With many, `statistic`, `pvalue`, `contributions`,
    `shares`, `components` and `n_cells` gain a first axis. With sets or factors, each of those
    takes the place of its variables.

    Attributes
    ----------
    statistic : float
    contributions : ndarray of shape (p,)
        They sum to the statistic. In a quadratic form they are ``scale * components**2``. NaN
        for a missing cell.
    shares : ndarray of shape (p,)
        The contributions over the statistic; NaN where that is zero.
    components : ndarray of shape (p,)
        The signed w of Garthwaite and Koch (2016), in standard deviations. For a set of
        several variables, the length of theirs.
    correlations : ndarray of shape (p,)
        Of each variable with its component. Near 1, a contribution is that variable's alone.
    names : tuple of str
    n_cells : int
        The variables that the statistic is from: fewer than all for an incomplete row.
    pvalue : float or None
    df : tuple of float, or None
        With many rows, those of a complete one.
    distribution : {"chi-squared", "F", "beta"} or None
        The null distribution behind `pvalue`.
    approximate : bool
        Whether `pvalue` is only approximate, even for normal data.
    scale : float
    transformation : CorrMax
    row_names : pandas.Index or None
    n_omitted : int
        Rows of the samples that were left out for missing values.
    method : str
    """

    method: str
    statistic: OneOrByRow
    contributions: ByRowAndVariable
    transformation: NotExported[CorrMax]
    scale: float = 1.0
    row_names: Any = None
    n_omitted: int
    _symbol: str = "Q"
    _null: NullDistribution | None = None
    _spec: StatisticSpec
    _cells: Any = None  # of each row, if some were scored on fewer than all
    _n_in_all: int | None = None  # if its rows are only the largest of so many
    _testable: ClassVar[bool] = True
    _is_fraction: ClassVar[bool] = False  # whether the statistic is an R²
    _tells_omitted = True
    _tidy_columns = {**PART_COLUMNS, **TEST_COLUMNS}

    @property
    @abstractmethod
    def components(self) -> ByRowAndVariable: ...

    @property
    def _vectors(self) -> Floats:
        """The components of the variables, not of their sets."""
        if self.transformation._sets is None:
            return self.components
        recipe = self._spec
        rows = Table("x", recipe.points)
        w = components_of(rows, recipe.center(), self.transformation, recipe.by_cells)
        return w if self._has_many_rows else np.asarray(w[0])

    @property
    def _has_row_transformations(self) -> bool:
        """Whether each row had one, so that `transformation` does not give its components."""
        return False

    @property
    def _scores_rows(self) -> bool:
        """Whether its vectors are rows that the user gave, and not means or contrasts of them."""
        return isinstance(self._spec.coefficients, tuple)

    @property
    def _inlier_null(self) -> NullDistribution | None:
        """The distribution of the statistic in rows that are not outliers."""
        return self._null

    @property
    def names(self) -> Names:
        return (self.transformation._sets or self.transformation).names

    @property
    def n_cells(self) -> Any:
        if self._cells is not None:
            return self._cells
        cells = np.where(np.isnan(self.statistic), 0, len(self.transformation.variables))
        return cells if self._has_many_rows else int(cells)

    @property
    def _marginal_null(self) -> NullDistribution | None:
        """For the cells that were scored. That of many rows has arrays for its parameters."""
        if self._null is None or self._cells is None:
            return self._null
        return self._null.marginal(
            np.maximum(self._cells, 1) if self._has_many_rows else self._cells or 1
        )

    @property
    def correlations(self) -> ByRowAndVariable:
        return self.transformation._contribution_correlations

    @cached_property
    def shares(self) -> ByRowAndVariable:
        require_memory(self.contributions.nbytes, "the shares")
        return read_only(shares_of(self.contributions, np.asarray(self.statistic)[..., None]))

    @cached_property
    def pvalue(self) -> OneOrByRow:
        if (null := self._marginal_null) is None:
            return None
        pvalue = null.pvalue(self.statistic)
        return read_only(pvalue) if self._has_many_rows else float(pvalue)

    @property
    def df(self) -> tuple[float, ...] | None:
        null = self._null if self._has_many_rows else self._marginal_null
        return None if null is None else null.df

    @property
    def distribution(self) -> Exported[str | None]:
        return None if self._null is None else self._null.distribution

    @property
    def approximate(self) -> Exported[bool]:
        return self._null is not None and self._null.approximate

    @property
    def _samples(self) -> tuple[Sample, ...]:
        """Those that the user gave."""
        return () if self._spec.refusal == GIVEN else self._spec.samples

    @property
    def _has_many_rows(self) -> bool:
        return self.contributions.ndim == 2

    @property
    def _rows(self) -> Any:
        """Labels or numbers for the rows; None if there is only one."""
        if not self._has_many_rows:
            return None
        return range(len(self.statistic)) if self.row_names is None else self.row_names

    def row(self, position: int | None = None, *, label: Hashable = None) -> Self:
        """The result for one of many rows: by its position, counted from 0, or by its label.

        The print names rows by their labels, so pass what it shows as `label`.
        """
        if not self._has_many_rows:
            raise ValueError("this result is already that of one row")
        i = row_position(position, label, self.row_names, len(self.statistic))
        one = replace(
            self,
            statistic=float(self.statistic[i]),
            contributions=read_only(np.array(self.contributions[i], dtype=float)),
            row_names=None,
            _spec=self._spec.row(i),
            _cells=None if self._cells is None else int(self._cells[i]),
        )
        return one._picked(i)

    @abstractmethod
    def _picked(self, i: int) -> Self:
        """With a subclass's own fields cut down to row i."""

    def to_frame(self) -> DataFrame:
        """For one row, a line for each variable. For many, each row's contributions."""
        if self._has_many_rows:
            return data_frame(np.asarray(self.contributions, float), self.row_names, self.names)
        return variable_frame(self._columns(), self.names)

    def _columns(self) -> dict[str, Floats]:
        return {
            "contribution": self.contributions,
            "share": self.shares,
            "component": self.components,
            "correlation": self.correlations,
        }

    def _data_name(self) -> str:
        return " and ".join(sample._describe() for sample in self._samples)

    def _summary(self) -> str:
        """The line that gives the statistic."""
        lacking = self._why_no_pvalue() if self._null is None and self._testable else ""
        if self._has_many_rows:
            source = f", p-values from {self._null.describe()}" if self._null else ""
            rows = counted(self._n_in_all or len(self.statistic), "row")
            return f"{self._symbol} of {rows}{source}{lacking}{self._cells_line()}"
        line = f"{self._symbol} = {text.number(self.statistic)}"
        if null := self._marginal_null:
            pvalue = text.probability(self.pvalue)
            line += f", p {'' if pvalue[0] == '<' else '= '}{pvalue} ({null.describe()})"
        return line + lacking + self._cells_line()

    def _why_no_pvalue(self) -> str:
        if not self._is_classical():
            return "; the p-value is undefined for such estimates"
        if any(map(factors_of, self._samples)):
            return "; with factors, a distance has no p-value"
        return "; too few independent rows for a p-value" * any(
            sample._features for sample in self._samples
        )

    def _cells_line(self) -> str:
        p = len(self.transformation.variables)
        if self._cells is None or not (n := np.count_nonzero(self._cells % p)):
            return ""
        if self._has_many_rows:
            return f"\n{counted(int(n), 'incomplete row')} scored on the cells that are there"
        return f"\nScored on {self._cells} of {p} cells"

    def _is_classical(self) -> bool:
        return all(sample.method == "classical" for sample in self._samples)

    def _advice(self) -> Words:
        """Return a line to follow the summary, on how to get a p-value."""
        return ""

    def _heading(self) -> str:
        data = self._data_name()
        if not data and self.n_omitted:
            data = f"a covariance with {counted(self.n_omitted, 'row')} left out"
        return "\n".join([self.method, *[f"Data: {data}"] * bool(data), self._summary()])

    def _outline(self) -> Outline:
        return Outline(self._symbol, self._summary(), self._rows)

    def _report(self, style: Style) -> Report:
        body = self._rows_table(style) if self._has_many_rows else self._variables_table()
        return Report((self._heading(), self._advice()), *body, *self._notes())

    def _notes(self) -> list[Words]:
        return [correlation_note(self.transformation), *notes_on(self._samples)]

    def _variables_table(self) -> list[Block]:
        is_wide = self.transformation._low_rank is not None
        count, more = text.shortened(len(self.names), is_wide, "largest")
        shown = np.argsort(-np.abs(self.contributions))[:count] if more else np.arange(count)
        correlations = correlation_cells(self.correlations)
        columns = {
            "variable": [self.names[j] for j in shown],
            "contribution": text.numbers(self.contributions[shown]),
            "share": text.percentages(self.shares[shown]),
            "component": text.numbers(self.components[shown], 3),
            "correlation ": [correlations[j] for j in shown],
            **self._more_cells(shown),
        }
        return [TextTable(columns, self.contributions[shown]), more]

    def _more_cells(self, shown: Any) -> dict[str, list[str]]:
        return {}

    def _rows_table(self, style: Style) -> list[Block]:
        rows, total = self._listed(style.top)
        if not rows:
            return []
        shown = [self.row(i) for i in rows]
        cells = [row._row_cells() for row in shown]
        columns = {
            **row_columns(rows, self.row_names, style),
            self._symbol: text.numbers([row.statistic for row in shown]),
            **{head: [line[head] for line in cells] for head in cells[0]},
        }
        return [TextTable(columns), rows_footer(rows, total, self.row_names, style)]

    def _listed(self, top: int | None) -> tuple[list[int], int]:
        """The rows to print, and of how many."""
        n = self._n_in_all or len(self.statistic)
        if top is None:
            return list(range(min(n, _PRINTED_ROWS))), n
        return np.argsort(-np.abs(self.statistic), kind="stable")[:top].tolist(), n

    def _row_cells(self) -> dict[str, str]:
        """This row's line in the table of many."""
        cells = {"p-value": text.probability(self.pvalue)} if self._null else {}
        if np.isnan(self.shares).all():
            return {**cells, "largest": "", "share": ""}
        j = int(np.nanargmax(self.shares))
        return {**cells, "largest": self.names[j], "share": f"{self.shares[j]:.1%}"}

    @property
    def _numerator_df(self) -> float | None:
        return self.df[0] if self.df else None

    @property
    def _denominator_df(self) -> float | None:
        return self.df[1] if self.df and len(self.df) > 1 else None

    def _record(self) -> Record:
        record = super()._record() | self.transformation._shared_record()
        record["df"] = None if self.df is None else np.array(self.df, dtype=float)
        if features := {f: None for sample in self._samples for f in sample._features}:
            record["design"] = tuple(features)
        if self._cells is not None:
            record["n_cells"] = labelled(self._cells, [self.row_names])
        return record

    def _check(self) -> Check:
        names = ["statistic", "contributions", "shares", "components", "correlations"]
        is_exact = self._is_classical() and not any(sample._features for sample in self._samples)
        ours = attributes(self, *names, *["pvalue", "df"] * is_exact)
        return Check(R_FILES, "check_partition", r_input_of(self) | {"exact": is_exact}, ours)

    @abstractmethod
    def _r_form(self) -> Record:
        """The kind of statistic, and what R needs for it beside the samples."""


@result_class
class QuadraticPartition(Partition):
    """A `Partition` of a quadratic form, whose contributions are squares."""

    _signs: Signs

    @cached_property
    def components(self) -> Floats:
        return read_only(signed_roots(self.contributions, self._signs, self.scale))

    def _picked(self, i: int) -> Self:
        return replace(self, _signs=self._signs[i].copy())

    def _r_form(self) -> Record:
        x = np.asarray(self._spec.points, float)
        if self._samples:
            return {"kind": "distance", "x": x, "in_sample": self.distribution == "beta"}
        return {"kind": "quadratic", "x": x, "scale": self.scale}


@result_class
class BilinearPartition(Partition):
    """A `Partition` of u' Σ^(-1) v, whose contributions have signs.

    Attributes
    ----------
    components : ndarray
        Of u.
    direction : ndarray
        The components of v. The contributions are ``components * direction``.
    """

    direction: ByRowAndVariable
    _components: Floats
    _testable = False
    _tidy_columns = {**PART_COLUMNS, "direction": "direction", **TEST_COLUMNS}

    @property
    def components(self) -> Floats:
        return self._components

    def _picked(self, i: int) -> Self:
        direction = self.direction if self.direction.ndim == 1 else self.direction[i].copy()
        components = self._components[i].copy()
        return replace(self, _components=read_only(components), direction=read_only(direction))

    def _r_form(self) -> Record:
        x, v = (np.asarray(a, float) for a in (self._spec.points, self._spec.partners))
        return {"kind": "bilinear", "x": x, "v": v}

    def _columns(self) -> dict[str, Floats]:
        return {**super()._columns(), "direction": self.direction}


def shares_of(contributions: Floats, statistic: Floats) -> Floats:
    shares = np.full(contributions.shape, np.nan)
    np.divide(contributions, statistic, out=shares, where=statistic != 0)
    return shares


def tidy_table(result: Partition, columns: dict[str, Any], terms: Names = ()) -> DataFrame:
    """Columns by variable, then the statistic and its test on every line."""
    whole = {heading: getattr(result, name) for heading, name in TEST_COLUMNS.items()}
    columns = columns | {
        k: np.asarray(v)[..., None] if result._has_many_rows else v
        for k, v in whole.items()
        if v is not None
    }
    rows = row_labels(result.row_names, len(result.statistic)) if result._has_many_rows else None
    return tidy(variable_frame(columns, terms or result.names, rows))


def both_sides(result: Partition) -> tuple[Table, Floats, Table]:
    """The scored rows, their centre, and the vectors that a bilinear form pairs them with."""
    recipe = result._spec
    partners = recipe.partners
    if partners is None:
        partners = np.dot(recipe.direction or (), [sample.mean for sample in recipe.samples])[None]
    rows, others = (Table("x", a, single=len(a) == 1) for a in (recipe.points, partners))
    return rows, recipe.center(), others


def check_points_unchanged(result: Partition) -> None:
    """Many scored rows are not copied, so their owner may have changed them since."""
    recipe = result._spec
    if not isinstance(recipe.coefficients, tuple):  # contrasts of the means, and no scored row
        return
    if isinstance(result, BilinearPartition):
        fields = bilinear_fields(*both_sides(result), result.transformation, recipe.by_cells)
        w = fields["_components"]
        if not np.allclose(fields["direction"], result.direction, 1e-6, 1e-6, equal_nan=True):
            raise modified_error("v")
    else:
        rows, transformation = Table("x", recipe.points), result.transformation
        w = components_of(rows, recipe.center(), transformation, recipe.by_cells)
        w = transformation._sets.lengths(w) if transformation._sets else w
    if not np.allclose(w, result.components, rtol=1e-6, atol=1e-6, equal_nan=True):
        raise modified_error("x")


def require_r_size(result: Partition) -> None:
    if result.transformation._is_too_wide:
        raise ValueError(
            f"an R script works with p x p matrices, so it takes at most {MOST_DENSE:,} variables; "
            "check a result from fewer, or export to .rds and compare in R"
        )


def r_input_of(result: Partition, *, refit: bool = False) -> Record:
    """What R needs to compute the partition anew."""
    form, recipe = result._r_form(), result._spec
    require_r_size(result)
    samples = [r_input(sample, refit=refit) for sample in recipe.samples]
    check_points_unchanged(result)
    options = {**r_options(result.transformation), "by_cells": recipe.by_cells}
    if len(samples) == 1 and recipe.weights[0] != 1:
        options["inflation"] = recipe.weights[0]
    return {**form, **options, "samples": samples}


def check_computed(result: object) -> None:
    if hasattr(result, "compute") and hasattr(result, "transformation"):
        raise TypeError("result is lazy; pass result.compute(), or one row as result.row(i)")


def check_partition(result: object) -> None:
    check_computed(result)
    if hasattr(result, "n_singular"):
        raise TypeError("result holds many tests; pass one of them, as result.row(i)")
    if not isinstance(result, Partition):
        raise TypeError(
            "result must come from partition, hotelling, manova, mahalanobis or discriminant, "
            f"not be a {type(result).__name__}"
        )


def without_sets(result: Partition) -> QuadraticPartition:
    """One row's quadratic form, with a contribution for each variable. Ignore its names."""
    w = np.ravel(result._vectors)
    return QuadraticPartition(
        method=result.method,
        transformation=result.transformation,
        n_omitted=result.n_omitted,
        statistic=result.statistic,
        contributions=result.scale * w * w,
        scale=result.scale,
        _signs=signs_of(w),
        _spec=result._spec,
    )
