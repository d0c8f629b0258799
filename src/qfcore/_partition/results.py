"""A statistic, split into the contributions of the variables."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from qfcore._base import text
from qfcore._base.convert import Floats, Names
from qfcore._base.errors import counted
from qfcore._base.machine import require_memory
from qfcore._base.options import as_position
from qfcore._base.result import (
    Labelled,
    Result,
    data_frame,
    read_only,
    result_class,
    row_labels,
    tidy,
    variable_frame,
)
from qfcore._base.samples import Size
from qfcore._partition.null import Null
from qfcore._partition.recipe import Recipe
from qfcore._partition.scoring import Signs, signed_roots
from qfcore._partition.transformation import CorrMax

if TYPE_CHECKING:
    import pandas as pd

_PRINTED_ROWS = 10


@result_class
class Partition(Result):
    """A statistic and the contribution of each variable to it.

    The shapes are those for one row. With many, `statistic`, `pvalue`, `contributions`,
    `shares` and `components` gain a first axis.

    Attributes
    ----------
    statistic : float
    contributions : ndarray of shape (p,)
        They sum to the statistic. In a quadratic form they are ``scale * components**2``.
    shares : ndarray of shape (p,)
        The contributions over the statistic; NaN where that is zero.
    components : ndarray of shape (p,)
        The signed w of Garthwaite and Koch (2016), in standard deviations.
    correlations : ndarray of shape (p,)
        Of each variable with its component. Near 1, a contribution is that variable's alone.
    names : tuple of str
    pvalue : float or None
    df : tuple of float, or None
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
    _symbol: str = "Q"
    _sizes: tuple[Size, ...] = ()
    _null: Null | None = None
    _recipe: Recipe
    _testable: ClassVar[bool] = True

    @property
    @abstractmethod
    def components(self) -> Floats: ...

    @property
    def _vectors(self) -> Floats:
        """The components of each form that the statistic sums."""
        return self.components

    @property
    def names(self) -> Names:
        return self.transformation.names

    @property
    def correlations(self) -> Floats:
        return self.transformation.correlations.diagonal()

    @cached_property
    def shares(self) -> Floats:
        require_memory(self.contributions.nbytes, "the shares")
        return read_only(shares_of(self.contributions, np.asarray(self.statistic)[..., None]))

    @cached_property
    def pvalue(self) -> Any:
        if self._null is None:
            return None
        pvalue = self._null.pvalue(self.statistic)
        return read_only(pvalue) if self._many else float(pvalue)

    @property
    def df(self) -> tuple[float, ...] | None:
        return None if self._null is None else self._null.df

    @property
    def distribution(self) -> str | None:
        return None if self._null is None else self._null.distribution

    @property
    def approximate(self) -> bool:
        return self._null is not None and self._null.approximate

    @property
    def n_omitted(self) -> int:
        return sum(size.n_omitted for size in self._sizes)

    @property
    def _many(self) -> bool:
        return self.contributions.ndim == 2

    @property
    def _rows(self) -> Any:
        """Labels or numbers for the rows; None if there is only one."""
        if not self._many:
            return None
        return range(len(self.statistic)) if self.row_names is None else self.row_names

    def row(self, position: int) -> Self:
        """The result for one of many rows, counted from 0."""
        if not self._many:
            raise ValueError("this result is already that of one row")
        i = as_position(position, "position", len(self.statistic))
        return replace(
            self,
            statistic=float(self.statistic[i]),
            contributions=read_only(np.array(self.contributions[i], dtype=float)),
            row_names=None,
            _recipe=self._recipe.row(i),
            **self._row_fields(i),
        )

    @abstractmethod
    def _row_fields(self, i: int) -> dict[str, Any]: ...

    def to_frame(self) -> "pd.DataFrame":
        """For one row, a line for each variable. For many, each row's contributions."""
        if self._many:
            return data_frame(np.asarray(self.contributions, float), self.row_names, self.names)
        return variable_frame(self._columns(), self.names)

    def _tidy(self) -> "pd.DataFrame":
        return self._tidy_table(self._columns())

    def _tidy_table(self, columns: dict[str, Any], terms: Names = ()) -> "pd.DataFrame":
        """Columns by variable, then the statistic and its test on every line."""
        whole = {"statistic": self.statistic, "p.value": self.pvalue}
        whole |= zip(("df", "df.residual"), self.df or (), strict=False)
        columns = columns | {
            k: np.asarray(v)[..., None] if self._many else v
            for k, v in whole.items()
            if v is not None
        }
        rows = row_labels(self.row_names, len(self.statistic)) if self._many else None
        return tidy(variable_frame(columns, terms or self.names, rows))

    def _columns(self) -> dict[str, Floats]:
        return {
            "contribution": self.contributions,
            "share": self.shares,
            "component": self.components,
            "correlation": self.correlations,
        }

    def _data_name(self) -> str:
        return " and ".join(size.describe() for size in self._sizes)

    def _summary(self) -> str:
        """The line that gives the statistic."""
        undefined = self._null is None and self._testable and any(s.estimator for s in self._sizes)
        lacking = "; the p-value is undefined for such estimates" if undefined else ""
        if self._many:
            source = f", p-values from {self._null.describe()}" if self._null else ""
            return f"{self._symbol} of {counted(len(self.statistic), 'row')}{source}{lacking}"
        line = f"{self._symbol} = {text.number(self.statistic)}"
        if self._null:
            pvalue = text.probability(self.pvalue)
            line += f", p {'' if pvalue[0] == '<' else '= '}{pvalue} ({self._null.describe()})"
        return line + lacking

    def _heading(self) -> str:
        data = f"Data: {self._data_name()}\n" if self._sizes else ""
        return f"{self.method}\n{data}{self._summary()}"

    def _text(self) -> str:
        return self._report(range(min(np.size(self.statistic), _PRINTED_ROWS)))

    def _report(self, rows: Any) -> str:
        """Of many rows, those at these positions are shown."""
        body = self._rows_table(rows) if self._many else [self._variables_table()]
        return text.paragraphs(self._heading(), *body, self.transformation._correlation_note())

    def _variables_table(self) -> str:
        return text.table(
            {
                "variable": self.names,
                "contribution": text.numbers(self.contributions),
                "share": text.percentages(self.shares),
                "component": text.numbers(self.components, 3),
                "correlation ": self.transformation._correlation_cells(),
            },
            self.contributions,
        )

    def _rows_table(self, rows: Any) -> list[str]:
        shown = [self.row(i) for i in rows]
        if not shown:
            return []
        cells = [row._row_cells() for row in shown]
        columns = {
            "row": [self._rows[i] for i in rows],
            self._symbol: text.numbers([row.statistic for row in shown]),
            **{head: [line[head] for line in cells] for head in cells[0]},
        }
        more = self._n_listed() - len(shown)
        return [text.table(columns), f"... and {more:,} more; see .row(i)" if more else ""]

    def _n_listed(self) -> int:
        return len(self.statistic)

    def _row_cells(self) -> dict[str, str]:
        """This row's line in the table of many."""
        cells = {"p-value": text.probability(self.pvalue)} if self._null else {}
        if np.isnan(self.shares).any():
            return {**cells, "largest": "", "share": ""}
        j = int(self.shares.argmax())
        return {**cells, "largest": self.names[j], "share": f"{self.shares[j]:.1%}"}

    def _by_row(self, values: Any) -> Any:
        return Labelled(values, self.row_names) if self._many and values is not None else values

    def _by_variable(self, values: Floats) -> Labelled:
        return Labelled(values, *[self.row_names] * (values.ndim - 1), self.names)

    def _record(self) -> dict[str, Any]:
        variables = self.transformation.variables
        return {
            "method": self.method,
            "statistic": self._by_row(self.statistic),
            "contributions": self._by_variable(self.contributions),
            "shares": self._by_variable(self.shares),
            "components": self._by_variable(self.components),
            "correlations": self._by_variable(self.correlations),
            "p.value": self._by_row(self.pvalue),
            "df": None if self.df is None else np.array(self.df, dtype=float),
            "distribution": self.distribution,
            "approximate": self.approximate,
            "scale": self.scale,
            "cov": Labelled(self.transformation.cov, variables, variables),
            "rotation": self.transformation._labelled_rotation(),
            "n_omitted": self.n_omitted,
        }


@result_class
class QuadraticPartition(Partition):
    _signs: Signs

    @cached_property
    def components(self) -> Floats:
        return read_only(signed_roots(self.contributions, self._signs, self.scale))

    def _row_fields(self, i: int) -> dict[str, Any]:
        return {"_signs": self._signs[i].copy()}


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

    def _row_fields(self, i: int) -> dict[str, Any]:
        direction = self.direction if self.direction.ndim == 1 else self.direction[i].copy()
        return {
            "_components": read_only(self._components[i].copy()),
            "direction": read_only(direction),
        }

    def _columns(self) -> dict[str, Floats]:
        return {**super()._columns(), "direction": self.direction}

    def _record(self) -> dict[str, Any]:
        return {**super()._record(), "direction": self._by_variable(self.direction)}


def shares_of(contributions: Floats, statistic: Floats) -> Floats:
    shares = np.full(contributions.shape, np.nan)
    np.divide(contributions, statistic, out=shares, where=statistic != 0)
    return shares


def check_partition(result: object) -> None:
    if hasattr(result, "compute"):
        raise TypeError("result is lazy; pass result.compute(), or one row as result.row(i)")
    if not isinstance(result, Partition):
        raise TypeError(
            "result must come from partition, hotelling, manova, mahalanobis or discriminant, "
            f"not be a {type(result).__name__}"
        )
