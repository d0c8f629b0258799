"""Intervals for combinations of means that hold together (Gnanadesikan, 1997, Section 5.2.1)."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np

from qfcore._base.errors import listing
from qfcore._base.names import as_names, combination_name
from qfcore._base.options import as_level, check_choice
from qfcore._base.results import text
from qfcore._base.results.axes import (
    Axes,
    NotExported,
)
from qfcore._base.results.records import is_counter
from qfcore._base.results.report import Report, TextTable
from qfcore._base.results.result import Outline, Result, Style, read_only, result_class
from qfcore._base.results.tidy import variable_frame
from qfcore._base.types import DataFrame, Floats, MatrixLike, Names
from qfcore._multivariate.groups.largest_root import largest_root
from qfcore._multivariate.groups.manova import Manova
from qfcore._partition.results import check_partition
from qfcore._partition.t_squared import HotellingTest, error_of_estimate
from qfcore._samples.design.design import refuse_unless
from qfcore._samples.tables.convert import as_table
from qfcore._samples.tables.table import Table

_PRINTED = 60


@result_class
class SimultaneousIntervals(Result):
    """Confidence intervals that all hold together. It unpacks as ``low, high``.

    Attributes
    ----------
    estimate, standard_errors, low, high : ndarray
        Of shape (combinations,) for a T² test, and else (contrasts, combinations).
    multiplier : float, or ndarray
        How many standard errors each end is from its estimate. Where two samples' covariances are
        not pooled, Bonferroni's method gives each combination its own, as Welch's test does.
    names : tuple of str
        Of the combinations.
    contrasts : tuple of str, or None
    level : float
    approximate : bool
        Whether the level is approximate even for normal data.
    """

    method: str
    estimate: Annotated[Floats, Axes("contrasts", "names")]
    standard_errors: Annotated[Floats, Axes("contrasts", "names")]
    multiplier: float | Floats
    names: Names
    contrasts: NotExported[Names | None]
    level: float
    approximate: bool
    n_omitted: int
    _data: str
    _tells_omitted = True

    @property
    def low(self) -> Annotated[Floats, Axes("contrasts", "names")]:
        return self.estimate - self.multiplier * self.standard_errors

    @property
    def high(self) -> Annotated[Floats, Axes("contrasts", "names")]:
        return self.estimate + self.multiplier * self.standard_errors

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.low, self.high))

    def _columns(self) -> dict[str, Floats]:
        ends = {"low": self.low, "high": self.high}
        return {"estimate": self.estimate, "std.error": self.standard_errors, **ends}

    def to_frame(self) -> DataFrame:
        """One line for each combination, or for each contrast and combination."""
        frame = variable_frame(self._columns(), self.names, self.contrasts, "combination")
        return frame.rename_axis(["contrast", "combination"]) if self.contrasts else frame

    def _outline(self) -> Outline:
        lines = [f"{c}: {name}" for c in self.contrasts or () for name in self.names]
        return Outline(summary=f"{100 * self.level:.10g}% joint interval", rows=lines or self.names)

    def _report(self, style: Style) -> Report:
        lines = self._outline().rows
        values = np.array([column.ravel()[:_PRINTED] for column in self._columns().values()])
        # Each line has its own units, and decimals enough for its standard error.
        cells = [text.numbers(line, 3, like=line[1]) for line in values.T]
        columns = zip(
            ("estimate", "std. error", "low", "high"), zip(*cells, strict=True), strict=True
        )
        reach = dict.fromkeys(f"{end:.4g}" for end in np.percentile(self.multiplier, [0, 100]))
        return Report(
            f"{self.method}\nData: {self._data}\n"
            f"Each reaches {' to '.join(reach)} standard errors from its estimate",
            TextTable([("combination", lines[:_PRINTED]), *columns]),
            f"The first {_PRINTED} of {len(lines):,}; see .to_frame()" * (len(lines) > _PRINTED),
        )


def simultaneous_intervals(
    test: HotellingTest | Manova,
    combinations: MatrixLike | None = None,
    *,
    contrasts: MatrixLike | None = None,
    level: float = 0.95,
    method: Literal["roy", "bonferroni"] = "roy",
) -> SimultaneousIntervals:
    """Intervals for the means behind a test, or for combinations of them, that all hold together.

    Each is an estimate, plus and minus a multiple of its standard error. By Roy's method that
    multiple is (ν c)^(1/2), where ν is the error's degrees of freedom and c the critical value of
    the largest root; for a T² test it is the root of the critical T², and for one variable it is
    Scheffé's. Those intervals hold for every combination and contrast at once, even ones that the
    data suggested. The book gives no formula, and cites Roy and Bose (1953).

    Parameters
    ----------
    test : a result of `hotelling`, `manova` or `linear_hypothesis`
        The intervals are of its mean or difference of means; of contrasts between its groups; or
        of C B U. Only those of `hotelling` allow for a design or a robust estimate.
    combinations : matrix, or mapping, optional
        A row of weights on the variables for each combination. Or with names,
        ``{"gap": [1, -1, 0]}`` or ``{"gap": {"a": 1, "b": -1}}``. By default, each variable alone.
    contrasts : matrix, or mapping, optional
        Likewise on the groups, where weights must sum to 0 and the default is every pair; or on the
        rows of C, where it is each row alone.
    level : float
    method : {"roy", "bonferroni"}
        Bonferroni's intervals are shorter for a short list, but it must be chosen beforehand.

    Returns
    -------
    SimultaneousIntervals

    See Also
    --------
    effect_size : One distance for all the variables.
    bootstrap : Intervals for the contributions.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.
    - Roy, S. N. and Bose, R. C. (1953). Simultaneous confidence interval estimation. *Annals of
      Mathematical Statistics* 24, 513-536.

    Examples
    --------
    >>> notes = qf.datasets.banknotes().iloc[:100, 1:]
    >>> found = qf.diagnostics.simultaneous_intervals(qf.hotelling(notes), {"left": 1, "right": -1})
    >>> found.names, found.low.round(2), found.high.round(2)
    (('left - right',), array([0.11]), array([0.33]))
    """
    from scipy import special

    check_choice(method, "method", ("roy", "bonferroni"))
    level = as_level(level)
    if not isinstance(test, HotellingTest | Manova):
        if hasattr(test, "n_singular"):
            check_partition(test)  # which says how to choose one of many
        raise TypeError(
            "test must come from hotelling, manova or linear_hypothesis, "
            f"not be a {type(test).__name__}"
        )
    variables, labels = test.transformation.variables, None
    names, a = _weights(combinations, "combinations", variables)
    if isinstance(test, HotellingTest):
        if contrasts is not None:
            raise ValueError("contrasts apply only to manova and linear_hypothesis")
        (cov, df, own_df), q = error_of_estimate(test, a), 1
        estimate, spread = a @ test.estimate, np.ones(())
    else:
        refuse_unless((), test._design, "simultaneous_intervals", "test")
        df, own_df, q = test.df_error, test.df_error, test.df_hypothesis
        labels, rows, spread = _contrasted(test, contrasts)
        cov, estimate = test.error / df, rows @ a.T

    if method == "roy":
        multiplier = np.sqrt(df * largest_root(len(variables), q, df, level))
    else:
        multiplier = -special.stdtrit(own_df, (1 - level) / (2 * estimate.size))
    is_approximate = isinstance(test, HotellingTest) and bool(test.approximate)
    errors = np.multiply.outer(spread, np.sqrt(np.maximum(((a @ cov) * a).sum(axis=1), 0)))
    return SimultaneousIntervals(
        method=f"{100 * level:.10g}% simultaneous intervals{', approximately,' * is_approximate} "
        f"by {method.title()}'s method",
        estimate=read_only(estimate),
        standard_errors=read_only(errors),
        multiplier=read_only(multiplier) if np.ndim(multiplier) else float(multiplier),
        names=names,
        contrasts=labels,
        level=level,
        approximate=is_approximate,
        n_omitted=test.n_omitted,
        _data=test._data_name(),
    )


def _contrasted(test: Manova, contrasts: Any) -> tuple[Names, Floats, Floats]:
    """Their names, their estimates, and their standard errors for a variable of unit variance."""
    if not test.levels:
        if test._tested is None:
            raise ValueError("this test came from a pickle without its estimates; compute it again")
        names, c = _weights(contrasts, "contrasts", test._tested.names)
        return names, c @ test._tested.estimates, np.linalg.norm(c @ test._tested.root, axis=1)
    recipe, identity = test._spec, np.eye(len(test.levels))
    if contrasts is None:
        pairs = itertools.combinations(identity, 2)
        contrasts = np.array([later - earlier for earlier, later in pairs])
    names, c = _weights(contrasts, "contrasts", test.levels)
    for k in np.flatnonzero(np.abs(c.sum(axis=1)) > 1e-9 * np.abs(c).sum(axis=1))[:1]:
        raise ValueError(
            f"a contrast's weights must sum to 0, but those of {names[k]!r} give {c[k].sum():g}"
        )
    means = np.array([sample.mean for sample in recipe.samples])
    return names, c @ (means - means[0]), np.sqrt(c**2 @ (1 / np.array(recipe.sizes)))


def _weights(given: Any, argument: str, terms: Names) -> tuple[Names, Floats]:
    """A name and a row of weights for each combination of the terms."""
    if given is None:
        return terms, np.eye(len(terms))
    if (
        isinstance(given, Mapping)
        and given
        and all(_is_row(*item, terms) for item in given.items())
    ):
        own = [dict(row.items()) if hasattr(row, "items") else [row] for row in given.values()]
        return as_names(given, argument), np.vstack([_weights(r, argument, terms)[1] for r in own])
    table: Table = as_table(given, argument, vector_is_row=True)
    table.check_finite()
    if len(table.values) == 0 or (table.names is None and table.p != len(terms)):
        raise ValueError(
            f"{argument} needs a column for each of {text.names(terms)}, "
            f"but has the shape {table.values.shape}"
        )
    if unknown := [name for name in table.names or () if name not in terms]:
        raise ValueError(f"{argument} names {unknown[0]!r}, which is not {listing(terms, 'or')}")
    weights = np.zeros((len(table.values), len(terms)))
    weights[:, list(map(terms.index, table.names or terms))] = table.values
    if not weights.any(axis=1).all():
        raise ValueError(f"{argument} has a row whose weights are all 0")
    if table.row_labels is None or is_counter(table.row_labels):
        return tuple(combination_name(row, terms) for row in weights), weights
    return tuple(map(str, table.row_labels)), weights


def _is_row(key: object, value: Any, terms: Names) -> bool:
    """Whether an entry of a mapping is a named combination, and not the weights of one term."""
    return hasattr(value, "items") or (np.ndim(value) == 1 and str(key) not in terms)
