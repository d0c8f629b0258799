"""Variance inflation factors, the variables behind each, and exact linear dependencies."""

from functools import cached_property
from typing import Annotated

import numpy as np

from qfcore._base.messages import Option, Words, input_error, named
from qfcore._base.options import as_number, check_choice
from qfcore._base.results import text
from qfcore._base.results.axes import Axes, ByVariable, ByVariablePair, Exported, variable_frame
from qfcore._base.results.records import Check, Labelled, Record
from qfcore._base.results.report import Block, Report, Style, TextTable
from qfcore._base.results.result import Outline, read_only, result_class
from qfcore._base.types import DataFrame, Floats, Mask, Names, NanPolicy, SetsLike
from qfcore._orthogonal.base import CovarianceResult, read_data_or_matrix, source_fields
from qfcore._orthogonal.sds import solve_cos_square
from qfcore._orthogonal.transformations import METHODS, Transformation
from qfcore._partition.regrouping import read_set_members
from qfcore._samples.linalg.covariance import (
    ILL_CONDITIONED,
    NEGLIGIBLE_LOADING,
    correlation_spectrum,
    to_correlations,
    warn_ill_conditioned,
)
from qfcore._samples.sample import CovarianceLike, SampleLike
from qfcore._samples.tables.table import Square

_MAX_PRINTED_EQUATIONS = 10


@result_class
class Collinearity(CovarianceResult):
    """How collinear the variables are, and with which others.

    Attributes
    ----------
    vif : ndarray of shape (p,)
        Infinite for a variable in an exact dependency.
    matrix : ndarray of shape (p, p)
        The cos-max or cos-square matrix. The squares in a row sum to that variable's VIF.
        The row is NaN where that is infinite.
    groups : tuple of tuples of str
        The variables of each collinearity. No two overlap, so they can serve as ``rotation=``.
    dependencies : tuple of tuples of str
        The variables of each exact dependency; one alone is constant.
    null_vectors : ndarray of shape (len(dependencies), p)
        Their coefficients: ``data @ null_vectors.T`` has constant columns.
    gvif : dict of str to float, or None
        The generalised VIF of each of `sets`, and of each other variable.
    sets : dict of str to tuple of str, or None
        The variables behind each entry of `gvif`.
    eigenvalues, eigenvectors : ndarray
        Of the correlation matrix, from the largest. The vectors are columns.
    condition_indices : ndarray of shape (p,)
        The square root of the largest eigenvalue over each.
    names, method, n_omitted
    """

    vif: ByVariable
    matrix: ByVariablePair
    groups: tuple[Names, ...]
    null_vectors: Annotated[Floats, Axes(None, "names")]
    gvif: dict[str, float] | None
    sets: dict[str, Names] | None
    eigenvalues: Floats
    eigenvectors: Annotated[Floats, Axes("names", None)]
    method: str
    _kind: str  # the value of `method=`
    _dependents: list[int]  # the variable that each of `null_vectors` explains
    _vif_threshold: float
    _entry_threshold: float

    @property
    def dependencies(self) -> tuple[Names, ...]:
        return tuple(tuple(self.names[j] for j in np.flatnonzero(v)) for v in self.null_vectors)

    @cached_property
    def condition_indices(self) -> Exported[Floats]:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(self.eigenvalues > 0, self.eigenvalues[0] / self.eigenvalues, np.inf)
        return read_only(np.sqrt(ratios))

    def _group_numbers(self) -> list[int]:
        """Return the number of each variable's group, from 1; 0 if it is in none."""
        number = {name: k + 1 for k, group in enumerate(self.groups) for name in group}
        return [number.get(name, 0) for name in self.names]

    def to_frame(self) -> DataFrame:
        """Return each variable's VIF and the number of its group, from 1; 0 if it is in none."""
        return variable_frame({"vif": self.vif, "group": self._group_numbers()}, self.names)

    def _report(self, style: Style) -> Report:
        columns = {
            "variable": self.names,
            "VIF": [f"{vif:.2f}" if vif < 1e6 else f"{vif:.2e}" for vif in self.vif],
            "group": [number or "" for number in self._group_numbers()],
        }
        groups = [f"Group {k + 1}: {text.names(group)}" for k, group in enumerate(self.groups)]
        return Report(
            f"{self.method}\nLargest condition index: {self.condition_indices[-1]:.3g}",
            TextTable(columns, self.vif),
            "\n".join(groups) or f"No group has a VIF above {self._vif_threshold:g}.",
            self._equations(),
            self._sets_table(),
        )

    def _equations(self) -> Words:
        """Return the paragraph that prints each exact dependency as an equation."""
        if not self._dependents:
            return ""
        shown = zip(self.null_vectors, self._dependents[:_MAX_PRINTED_EQUATIONS], strict=False)
        lines = [_format_equation(vector, j, self.names) for vector, j in shown]
        more = len(self._dependents) - len(lines)
        remark = (f"\n  ... and {more:,} more; see ", Option("out", in_python=".dependencies"))
        n, p = self._sample.n if self._sample else None, len(self.names)
        cause = f" (some must be, with {n:,} rows of {p:,} variables)" if n and n <= p else ""
        return "\n  ".join([f"Exact dependencies{cause}:", *lines]), remark if more else ""

    def _sets_table(self) -> Block:
        """Return the table of generalised VIFs, if there are sets."""
        if self.gvif is None or self.sets is None:
            return ""
        gvif, df = np.array(list(self.gvif.values())), np.array(list(map(len, self.sets.values())))
        columns = {
            "set": list(self.gvif),
            "GVIF": text.numbers(gvif),
            "df": df.tolist(),
            "GVIF^(1/(2 df))": text.numbers(gvif ** (0.5 / df), 3),
        }
        return TextTable(columns)

    def _record(self) -> Record:
        return super()._record() | {
            "groups": list(self.groups),
            "dependencies": list(self.dependencies),
            "gvif": Labelled(list(self.gvif.values()), list(self.gvif)) if self.gvif else None,
        }

    def _check(self) -> Check:
        fields = ["vif", "eigenvalues"]
        if not self.dependencies:
            fields += ["matrix", "condition_indices"]
        check = self._r_check("check_collinearity", fields, method=self._kind)
        if self.sets and self.gvif and not self.dependencies:
            sets = [np.flatnonzero(np.isin(self.names, names)) + 1 for names in self.sets.values()]
            check.input["sets"], check.ours["gvif"] = sets, np.array(list(self.gvif.values()))
        return check

    def _outline(self) -> Outline:
        symbol = f"entry of the {self._kind} matrix"
        return Outline(symbol, groups=self._group_numbers(), threshold=self._entry_threshold)


def collinearity(
    data: SampleLike | None = None,
    *,
    corr: CovarianceLike | None = None,
    method: Transformation = "cos-max",
    vif_threshold: float = 10,
    entry_threshold: float = 0.5,
    sets: SetsLike | None = None,
    nan_policy: NanPolicy = "raise",
) -> Collinearity:
    """Find collinearities, and the variables that form each.

    The VIF of variable j is the sum of squares of row j of the cos-max or cos-square matrix,
    and the large entries of that row show its cause (Garthwaite et al., 2012, Section 4.1).
    Singular data are welcome: the result names their dependencies. In R: ``car::vif``.

    Parameters
    ----------
    data : table of rows by predictors, Sample or Moments
        With no column for the intercept.
    corr : array_like of shape (p, p)
        In place of `data`. A covariance matrix is scaled to correlations.
    method : {"cos-max", "cos-square"}
    vif_threshold, entry_threshold : float
        A variable with a VIF above the first is grouped with those whose entries in its row
        exceed the second in size; if none does, with those at least half the largest.
        Groups that overlap are joined.
    sets : mapping from a name to variables, optional
        Such as the dummy columns of a factor, for generalised VIFs (Fox and Monette, 1992).
    nan_policy : {"raise", "omit", "available"}

    Returns
    -------
    Collinearity

    See Also
    --------
    cos_max : The matrix that is read.
    corr_max : Takes the groups as `rotation`.

    References
    ----------
    - Garthwaite, P. H., Critchley, F., Anaya-Izquierdo, K. and Mubwandarikwa, E. (2012).
      Orthogonalization of vectors with minimal adjustment. *Biometrika* 99, 787-798.
    - Fox, J. and Monette, G. (1992). Generalized collinearity diagnostics. *Journal of the American
      Statistical Association* 87, 178-183.

    Examples
    --------
    >>> qf.collinearity(corr=qf.datasets.pitprops(), entry_threshold=0.8).groups
    (('topdiam', 'length'), ('moist', 'testsg'), ('ringtop', 'ringbut'))
    """
    check_choice(method, "method", METHODS)
    vif_limit = as_number(vif_threshold, "vif_threshold")
    entry_limit = as_number(entry_threshold, "entry_threshold")
    if vif_limit < 1 or entry_limit <= 0:
        first, second = named("vif_threshold"), named("entry_threshold")
        raise input_error((first, " must be at least 1, and ", second, " positive"))
    cov, sample = read_data_or_matrix({"data": data, "corr": corr}, nan_policy)
    members = {} if sets is None else read_set_members(sets, cov.variables)
    values, vectors = correlation_spectrum(cov, allow_singular=True)
    if 0 < ILL_CONDITIONED * values[0] < values[-1]:
        warn_ill_conditioned(cov)

    null_space, dependents = _sparse_basis(vectors[values == 0])
    in_dependency = null_space.any(axis=0)
    # For a variable outside every dependency, the pseudo-inverse gives the true 1 / (1 - R²).
    half = vectors[values > 0] / values[values > 0, None] ** 0.25
    matrix = half.T @ half
    if method == "cos-square" and not in_dependency.all():
        varying = np.ix_(cov.sd > 0, cov.sd > 0)
        varying_corr = Square("corr", to_correlations(cov).values[varying])
        matrix[varying] = solve_cos_square(varying_corr).matrix
    matrix[in_dependency] = np.nan
    vif = np.where(in_dependency, np.inf, (matrix**2).sum(axis=1))

    inflated = np.flatnonzero((vif_limit < vif) & (vif < np.inf)).tolist()
    links = [_linked_variables(matrix[j], j, entry_limit) for j in inflated] + list(null_space != 0)
    names, sd = np.array(cov.variables, dtype=object), np.where(cov.sd > 0, cov.sd, 1)
    signs = np.sign(vectors[np.arange(len(sd)), np.abs(vectors).argmax(axis=1)])
    return Collinearity(
        method=f"Collinearity, by the {method} transformation",
        vif=read_only(vif),
        matrix=read_only(matrix),
        groups=tuple(tuple(names[group]) for group in _merge_overlapping(links)),
        null_vectors=read_only(null_space / sd * sd[dependents, None]),
        gvif={k: _gvif(cov, matrix, columns) for k, columns in members.items()} or None,
        sets={k: tuple(names[columns]) for k, columns in members.items()} or None,
        eigenvalues=read_only(values[::-1]),
        eigenvectors=read_only((vectors.T * signs)[:, ::-1]),
        _kind=method,
        _dependents=dependents,
        _vif_threshold=vif_limit,
        _entry_threshold=entry_limit,
        **source_fields(cov, sample),
    )


def _linked_variables(row: Floats, j: int, limit: float) -> Mask:
    """Mark j, and those whose entries in its row exceed `limit`, or else half the largest."""
    sizes = np.abs(row)
    sizes[j] = 0
    # A collinearity spread over many variables leaves no single entry large.
    linked = sizes > (limit if sizes.max() > limit else sizes.max() / 2)
    linked[j] = True
    return np.asarray(linked)


def _merge_overlapping(links: list[Mask]) -> list[Mask]:
    """Return the unions of overlapping sets of two or more variables, in order of their first."""
    groups: list[Mask] = []
    for link in links:
        disjoint = [group for group in groups if not (group & link).any()]
        overlapping = [group for group in groups if (group & link).any()]
        groups = [*disjoint, np.logical_or.reduce([link, *overlapping])]
    return sorted((group for group in groups if group.sum() > 1), key=lambda g: int(g.argmax()))


def _gvif(cov: Square, matrix: Floats, columns: list[int]) -> float:
    """Return the generalised VIF of `columns`, from the cos-max or cos-square `matrix`."""
    rows = matrix[columns]
    if np.isnan(rows).any():
        return np.inf
    corr = to_correlations(cov.only(columns)).values
    # det(R_11) det(R_22) / det(R) is det(R_11) det((R⁻¹)_11).
    return float(np.linalg.det(corr @ rows @ rows.T))


def _sparse_basis(null_space: Floats) -> tuple[Floats, list[int]]:
    """Recombine null vectors so that each gives one variable, with entry -1, by the others.

    The other variables of a row are linearly independent, so none can be left out of it. Later
    variables are explained by earlier ones where that is stable, as in R's ``alias``. Also return
    the variable that each row explains.
    """
    rows, pivots = null_space.copy(), []
    for k in range(len(rows)):
        sizes = np.abs(rows[k:]).max(axis=0)
        j = int(np.flatnonzero(sizes >= 0.01 * sizes.max())[-1])
        best = k + int(np.abs(rows[k:, j]).argmax())
        rows[[k, best]] = rows[[best, k]]
        pivot_row = rows[k] / -rows[k, j]
        rows += np.outer(rows[:, j], pivot_row)
        rows[k] = pivot_row
        pivots.append(j)
    rows[np.abs(rows) <= NEGLIGIBLE_LOADING] = 0
    return rows[np.argsort(pivots)], sorted(pivots)


def _format_equation(coefficients: Floats, dependent: int, names: Names) -> str:
    """Write a dependency as an equation, such as ``total = 2 a - b + constant``."""
    terms = []
    for j in np.flatnonzero(coefficients):
        if j != dependent:
            sign, size = "+" if coefficients[j] > 0 else "-", text.number(abs(coefficients[j]))
            factor = "" if size == "1" else f"{size} "
            terms.append(f"{sign} {factor}{text.printable(names[j])}")
    right = " ".join([*terms, "+ constant"]).removeprefix("+ ")
    return f"{text.printable(names[dependent])} = {right}"
