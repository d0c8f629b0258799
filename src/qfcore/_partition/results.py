"""A statistic, split into the contributions of the variables."""

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from qfcore._base.errors import counted, modified
from qfcore._base.machine.limits import require_memory
from qfcore._base.results import text
from qfcore._base.results.records import (
    Check,
    Record,
    attributes,
    by_row,
    by_variable,
    row_labels,
)
from qfcore._base.results.result import Outline, Result, Style, read_only, result_class
from qfcore._base.results.rows import row_columns, row_position, rows_footer
from qfcore._base.results.tidy import data_frame, tidy, variable_frame
from qfcore._base.types import Floats, Names
from qfcore._partition.notes import notes_on
from qfcore._partition.null_distribution import Null
from qfcore._partition.scoring import (
    Signs,
    bilinear_fields,
    components_of,
    signed_roots,
)
from qfcore._partition.spec import GIVEN, Recipe
from qfcore._partition.transformation import CorrMax, correlation_cells, correlation_note, r_options
from qfcore._samples.access import factors_of, r_input
from qfcore._samples.held import describe, features_of
from qfcore._samples.sample import Sample
from qfcore._samples.tables.low_rank import MOST_DENSE
from qfcore._samples.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

R_FILES = ("samples", "partition")

_PRINTED_ROWS = 10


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
    statistic: Any
    contributions: Floats
    transformation: CorrMax
    scale: float = 1.0
    row_names: Any = None
    n_omitted: int
    _symbol: str = "Q"
    _null: Null | None = None
    _recipe: Recipe
    _cells: Any = None  # of each row, if some were scored on fewer than all
    _n_in_all: int | None = None  # if its rows are only the largest of so many
    _testable: ClassVar[bool] = True
    _is_fraction: ClassVar[bool] = False  # whether the statistic is an R²
    _tells_omitted = True

    @property
    @abstractmethod
    def components(self) -> Floats: ...

    @property
    def _vectors(self) -> Floats:
        """The components of the variables, not of their sets."""
        if self.transformation._sets is None:
            return self.components
        recipe = self._recipe
        rows = Table("x", recipe.points)
        w = components_of(rows, recipe.center(), self.transformation, recipe.by_cells)
        return w if self._many else np.asarray(w[0])

    @property
    def _own_transformation(self) -> bool:
        """Whether each row had one, so that `transformation` does not give its components."""
        return False

    @property
    def _usual_null(self) -> Null | None:
        return self._null

    @property
    def names(self) -> Names:
        return (self.transformation._sets or self.transformation).names

    @property
    def n_cells(self) -> Any:
        if self._cells is not None:
            return self._cells
        cells = np.where(np.isnan(self.statistic), 0, len(self.transformation.variables))
        return cells if self._many else int(cells)

    @property
    def _own_null(self) -> Null | None:
        """For the cells that were scored. That of many rows has arrays for its parameters."""
        if self._null is None or self._cells is None:
            return self._null
        return self._null.on_cells(np.maximum(self._cells, 1) if self._many else self._cells or 1)

    @property
    def correlations(self) -> Floats:
        return self.transformation._own_correlations

    @cached_property
    def shares(self) -> Floats:
        require_memory(self.contributions.nbytes, "the shares")
        return read_only(shares_of(self.contributions, np.asarray(self.statistic)[..., None]))

    @cached_property
    def pvalue(self) -> Any:
        if (null := self._own_null) is None:
            return None
        pvalue = null.pvalue(self.statistic)
        return read_only(pvalue) if self._many else float(pvalue)

    @property
    def df(self) -> tuple[float, ...] | None:
        null = self._null if self._many else self._own_null
        return None if null is None else null.df

    @property
    def distribution(self) -> str | None:
        return None if self._null is None else self._null.distribution

    @property
    def approximate(self) -> bool:
        return self._null is not None and self._null.approximate

    @property
    def _samples(self) -> tuple[Sample, ...]:
        """Those that the user gave."""
        return () if self._recipe.refusal == GIVEN else self._recipe.samples

    @property
    def _many(self) -> bool:
        return self.contributions.ndim == 2

    @property
    def _rows(self) -> Any:
        """Labels or numbers for the rows; None if there is only one."""
        if not self._many:
            return None
        return range(len(self.statistic)) if self.row_names is None else self.row_names

    def row(self, position: int | None = None, *, label: Hashable = None) -> Self:
        """The result for one of many rows: by its position, counted from 0, or by its label.

        The print names rows by their labels, so pass what it shows as `label`.
        """
        if not self._many:
            raise ValueError("this result is already that of one row")
        i = row_position(position, label, self.row_names, len(self.statistic))
        one = replace(
            self,
            statistic=float(self.statistic[i]),
            contributions=read_only(np.array(self.contributions[i], dtype=float)),
            row_names=None,
            _recipe=self._recipe.row(i),
            _cells=None if self._cells is None else int(self._cells[i]),
        )
        return one._picked(i)

    @abstractmethod
    def _picked(self, i: int) -> Self:
        """With a subclass's own fields cut down to row i."""

    def to_frame(self) -> "pd.DataFrame":
        """For one row, a line for each variable. For many, each row's contributions."""
        if self._many:
            return data_frame(np.asarray(self.contributions, float), self.row_names, self.names)
        return variable_frame(self._columns(), self.names)

    def _tidy(self) -> "pd.DataFrame":
        return tidy_table(self, self._columns())

    def _columns(self) -> dict[str, Floats]:
        return {
            "contribution": self.contributions,
            "share": self.shares,
            "component": self.components,
            "correlation": self.correlations,
        }

    def _data_name(self) -> str:
        return " and ".join(map(describe, self._samples))

    def _summary(self) -> str:
        """The line that gives the statistic."""
        lacking = self._why_no_pvalue() if self._null is None and self._testable else ""
        if self._many:
            source = f", p-values from {self._null.describe()}" if self._null else ""
            rows = counted(self._n_in_all or len(self.statistic), "row")
            return f"{self._symbol} of {rows}{source}{lacking}{self._cells_line()}"
        line = f"{self._symbol} = {text.number(self.statistic)}"
        if null := self._own_null:
            pvalue = text.probability(self.pvalue)
            line += f", p {'' if pvalue[0] == '<' else '= '}{pvalue} ({null.describe()})"
        return line + lacking + self._cells_line()

    def _why_no_pvalue(self) -> str:
        if not self._is_classical():
            return "; the p-value is undefined for such estimates"
        if any(map(factors_of, self._samples)):
            return "; with factors, a distance has no p-value"
        return "; too few independent rows for a p-value" * any(map(features_of, self._samples))

    def _cells_line(self) -> str:
        p = len(self.transformation.variables)
        if self._cells is None or not (n := np.count_nonzero(self._cells % p)):
            return ""
        if self._many:
            return f"\n{counted(int(n), 'incomplete row')} scored on the cells that are there"
        return f"\nScored on {self._cells} of {p} cells"

    def _is_classical(self) -> bool:
        return all(sample.method == "classical" for sample in self._samples)

    def _heading(self) -> str:
        data = self._data_name()
        if not data and self.n_omitted:
            data = f"a covariance with {counted(self.n_omitted, 'row')} left out"
        return "\n".join([self.method, *[f"Data: {data}"] * bool(data), self._summary()])

    def _outline(self) -> Outline:
        return Outline(self._symbol, self._summary(), self._rows)

    def _text(self) -> str:
        return self._report(Style())

    def _report(self, style: Style) -> str:
        body = self._rows_table(style) if self._many else self._variables_table()
        return text.paragraphs(self._heading(), *body, *self._notes())

    def _notes(self) -> list[str]:
        return [correlation_note(self.transformation), *notes_on(self._samples)]

    def _variables_table(self) -> list[str]:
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
        return [text.table(columns, self.contributions[shown]), more]

    def _more_cells(self, shown: Any) -> dict[str, list[str]]:
        return {}

    def _rows_table(self, style: Style) -> list[str]:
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
        return [text.table(columns), rows_footer(rows, total, self.row_names, style)]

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

    def _record(self) -> Record:
        designs = {f: None for sample in self._samples for f in features_of(sample)}
        return {
            "method": self.method,
            "statistic": by_row(self.statistic, self.row_names),
            "contributions": by_variable(self.contributions, self.row_names, self.names),
            "shares": by_variable(self.shares, self.row_names, self.names),
            "components": by_variable(self.components, self.row_names, self.names),
            "correlations": by_variable(self.correlations, self.row_names, self.names),
            "p.value": by_row(self.pvalue, self.row_names),
            "df": None if self.df is None else np.array(self.df, dtype=float),
            "distribution": self.distribution,
            "approximate": self.approximate,
            "scale": self.scale,
            **self.transformation._shared_record(),
            **({"design": tuple(designs)} if designs else {}),
            **({} if self._cells is None else {"n_cells": by_row(self._cells, self.row_names)}),
        }

    def _check(self) -> Check:
        names = ["statistic", "contributions", "shares", "components", "correlations"]
        is_exact = self._is_classical() and not any(map(features_of, self._samples))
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
        x = np.asarray(self._recipe.points, float)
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

    direction: Floats
    _components: Floats
    _testable = False

    @property
    def components(self) -> Floats:
        return self._components

    def _picked(self, i: int) -> Self:
        direction = self.direction if self.direction.ndim == 1 else self.direction[i].copy()
        components = self._components[i].copy()
        return replace(self, _components=read_only(components), direction=read_only(direction))

    def _r_form(self) -> Record:
        x, v = (np.asarray(a, float) for a in (self._recipe.points, self._recipe.partners))
        return {"kind": "bilinear", "x": x, "v": v}

    def _columns(self) -> dict[str, Floats]:
        return {**super()._columns(), "direction": self.direction}

    def _record(self) -> Record:
        return {
            **super()._record(),
            "direction": by_variable(self.direction, self.row_names, self.names),
        }


def shares_of(contributions: Floats, statistic: Floats) -> Floats:
    shares = np.full(contributions.shape, np.nan)
    np.divide(contributions, statistic, out=shares, where=statistic != 0)
    return shares


def tidy_table(result: Partition, columns: dict[str, Any], terms: Names = ()) -> "pd.DataFrame":
    """Columns by variable, then the statistic and its test on every line."""
    whole = {"statistic": result.statistic, "p.value": result.pvalue}
    whole |= zip(("df", "df.residual"), result.df or (), strict=False)
    columns = columns | {
        k: np.asarray(v)[..., None] if result._many else v
        for k, v in whole.items()
        if v is not None
    }
    rows = row_labels(result.row_names, len(result.statistic)) if result._many else None
    return tidy(variable_frame(columns, terms or result.names, rows))


def both_sides(result: Partition) -> tuple[Table, Floats, Table]:
    """The scored rows, their centre, and the vectors that a bilinear form pairs them with."""
    recipe = result._recipe
    partners = recipe.partners
    if partners is None:
        partners = np.dot(recipe.direction or (), [sample.mean for sample in recipe.samples])[None]
    rows, others = (Table("x", a, single=len(a) == 1) for a in (recipe.points, partners))
    return rows, recipe.center(), others


def check_points(result: Partition) -> None:
    """Many scored rows are not copied, so their owner may have changed them since."""
    recipe = result._recipe
    if not isinstance(recipe.coefficients, tuple):  # contrasts of the means, and no scored row
        return
    if isinstance(result, BilinearPartition) and (
        result._cells is not None or result.transformation._sets
    ):
        fields = bilinear_fields(*both_sides(result), result.transformation, recipe.by_cells)
        w = fields["_components"]
    else:
        rows, transformation = Table("x", recipe.points), result.transformation
        w = components_of(rows, recipe.center(), transformation, recipe.by_cells)
        w = transformation._sets.lengths(w) if transformation._sets else w
    if not np.allclose(w, result.components, rtol=1e-6, atol=1e-6, equal_nan=True):
        raise modified("x")


def require_r_size(result: Partition) -> None:
    if result.transformation._is_too_wide:
        raise ValueError(
            f"an R script works with p x p matrices, so it takes at most {MOST_DENSE:,} variables; "
            "check a result from fewer, or export to .rds and compare in R"
        )


def r_input_of(result: Partition, *, refit: bool = False) -> Record:
    """What R needs to compute the partition anew."""
    form, recipe = result._r_form(), result._recipe
    require_r_size(result)
    samples = [r_input(sample, refit=refit) for sample in recipe.samples]
    check_points(result)
    options = {**r_options(result.transformation), "by_cells": recipe.by_cells}
    if len(samples) == 1 and recipe.weights[0] != 1:
        options["inflation"] = recipe.weights[0]
    return {**form, **options, "samples": samples}
