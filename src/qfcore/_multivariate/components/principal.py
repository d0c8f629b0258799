"""Principal components, linear and polynomial (Gnanadesikan, 1997, Sections 2.2.1 and 2.4.2)."""

import itertools
import math
from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.names import numbered
from qfcore._base.options import as_count, check_flag
from qfcore._base.pickling import State
from qfcore._base.results import text
from qfcore._base.results.axes import (
    Axes,
    ByVariable,
)
from qfcore._base.results.records import Check, Labelled, Record, Script, attributes
from qfcore._base.results.report import Report, TextTable, matrix_table
from qfcore._base.results.result import (
    Outline,
    Result,
    Style,
    read_only,
    result_class,
    script_input,
)
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import DataFrame, Floats, Names, NanPolicy
from qfcore._multivariate.components.wide import PrincipalAxes, axes_of_rows, axes_of_shrunk
from qfcore._partition.results import shares_of
from qfcore._samples.arguments import read_covariance, read_rows
from qfcore._samples.linalg.covariance import principal_axes
from qfcore._samples.r_input import r_input
from qfcore._samples.sample import CovarianceLike, Sample, SampleLike, read_sample, sample_of_table
from qfcore._samples.scored import matched_rows
from qfcore._samples.tables.low_rank import MOST_DENSE
from qfcore._samples.tables.table import Table

_PRINTED = 20


@result_class
class PrincipalComponents(Result):
    """Uncorrelated combinations of k terms, in order of their variance.

    Of over 2,000 variables and fewer rows, there are only n - 1 components, not k.

    Attributes
    ----------
    variances, proportions : ndarray of shape (k,)
        A variance is exactly zero where the terms are linearly dependent.
    loadings : ndarray of shape (k, k)
        A unit column for each component, whose largest entry is positive.
    center, scale : ndarray of shape (k,)
        The scores are ``(terms - center) / scale @ loadings``.
    scores : ndarray of shape (n, k), or None
        None without rows. Over 1 MB of chunks or of a Dask collection is gathered at first use;
        until then, an export or a pickle has no scores.
    names : tuple of str
        Of the terms: the variables, then any products and powers.
    degree : int
    row_names : pandas.Index or None
    """

    method: str
    variances: Annotated[Floats, Axes("_axes")]
    loadings: Annotated[Floats, Axes("names", "_axes")]
    center: ByVariable
    scale: ByVariable
    names: Names
    degree: int
    n_omitted: int
    _variables: Table
    _scored: Table | Sample | None  # the scores; or a sample whose rows would have to be gathered
    _total: float | None = None  # variance, if the components do not hold all of it
    _script: Script | None = None
    _tidy_columns = {"estimate": "loadings"}

    @cached_property
    def _scores(self) -> Table | None:
        if not isinstance(self._scored, Sample):
            return self._scored
        self._scored._verified_rows()
        return _scores_of(self._scored._expanded_rows(), self.center, self.scale, self.loadings)

    def _scores_at_hand(self) -> Table | None:
        return vars(self).get("_scores") if isinstance(self._scored, Sample) else self._scored

    def __getstate__(self) -> State:
        return Result.__getstate__(replace(self, _scored=self._scores_at_hand()))

    @property
    def scores(self) -> Floats | None:
        return None if self._scores is None else self._scores.values

    @property
    def row_names(self) -> Any:
        return None if self._scores is None else self._scores.row_labels

    @property
    def proportions(self) -> Floats:
        return shares_of(self.variances, np.asarray(self._total or self.variances.sum()))

    @property
    def _axes(self) -> Names:
        return numbered("PC", len(self.variances))

    def transform(self, x: SampleLike) -> Floats:
        """The scores of new rows of the original variables."""
        rows = matched_rows(x, self._variables)
        scores = (_expanded(rows, self.degree).values - self.center) / self.scale @ self.loadings
        return np.asarray(scores[0] if rows.single else scores)

    def equation(self, component: int = -1) -> str:
        """The surface on which a component has its mean; by default the last, the flattest."""
        coefficients = self.loadings[:, component] / self.scale
        constant = float(coefficients @ self.center)
        # Terms that are only rounding beside the others.
        shown = np.abs(self.loadings[:, component]) > 1e-9
        terms = [
            f"{c:+.4g} {name}"
            for c, name, keep in zip(coefficients, self.names, shown, strict=True)
            if keep
        ]
        return f"{' '.join(terms)} = {constant:.4g}"

    def to_frame(self) -> DataFrame:
        """The loadings, with their labels."""
        return data_frame(self.loadings, list(self.names), self._axes)

    def _report(self, style: Style) -> Report:
        if len(self.names) > 100 and (
            self._total or self.variances[-1] == 0 or len(self.variances) < len(self.names)
        ):
            first = f"The first {_PRINTED} of {len(self.variances):,} components; see .variances"
            rest = first * (len(self.variances) > _PRINTED)
            return Report(self.method, self._sizes(_PRINTED), rest)
        flattest = f"Flattest: {text.printable(self.equation())}" * (self.degree > 1)
        return Report(
            self.method,
            self._sizes(None),
            matrix_table("loading", self.names, self._axes, self.loadings),
            flattest,
        )

    def _sizes(self, most: int | None) -> TextTable:
        sizes = {
            "component": self._axes[:most],
            "variance": [text.number(v) for v in self.variances[:most]],
            "share": text.percentages(self.proportions[:most]),
        }
        return TextTable(sizes)

    def _record(self) -> Record:
        scores = self._scores_at_hand()
        labelled = scores and Labelled(scores.values, scores.row_labels, self._axes)
        return super()._record() | {"scores": labelled}

    def _check(self) -> Check:
        if len(self.names) > MOST_DENSE:
            return super()._check()
        ours = attributes(
            self, "variances", "loadings", "scale", *["center"] * bool(self.center.any())
        )
        given = script_input(self._script)
        return Check(("samples", "components"), "check_principal", given, ours, reads_ours=True)

    def _outline(self) -> Outline:
        return Outline(axes=self._axes)


def principal_components(
    data: SampleLike | None = None,
    *,
    cov: CovarianceLike | None = None,
    standardize: bool = False,
    degree: int = 1,
    nan_policy: NanPolicy = "raise",
) -> PrincipalComponents:
    """The eigenvectors of a covariance or correlation matrix. In R: ``prcomp``, up to sign.

    With a `degree` above 1 they are those of the variables together with their products, and a
    component of no variance is a curved surface that holds the data. Powers of a variable that is
    far from zero are nearly collinear of themselves, so centre such a one first.

    Parameters
    ----------
    data : table of rows by variables, Sample or Moments
        A robust estimate gives robust components.
    cov : array_like of shape (p, p)
        A covariance or correlation matrix, in place of `data`. The centre is then zero.
    standardize : bool
        Whether each term is scaled to unit variance.
    degree : int
    nan_policy : {"raise", "omit", "available"}

    Returns
    -------
    PrincipalComponents

    See Also
    --------
    diagnostics.scree : How many components are larger than chance.
    whiten : Components that stay close to the variables.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> circle = [[5, 0], [0, 5], [-5, 0], [3, 4], [4, -3], [-3, -4], [-4, 3]]
    >>> qf.principal_components(circle, degree=2).equation()
    '+0.7071 x1^2 +0.7071 x2^2 = 17.68'
    """
    check_flag(standardize, "standardize")
    degree = as_count(degree, "degree")
    if (data is None) == (cov is None):
        raise ValueError("give either data or cov")
    sample: Sample | None = None
    total = None
    if cov is not None and degree == 1:
        matrix = read_covariance(cov, "cov")
        center, variables = read_only(np.zeros(matrix.p)), Table("cov", matrix.values, matrix.names)
        axes, head, n_omitted = principal_axes(matrix, standardize), variables, matrix.n_omitted
    else:
        if cov is not None:
            raise ValueError("a degree above 1 needs the rows of data, not cov")
        if degree == 1:
            sample = read_sample(
                data, "data", nan_policy, matrix="pass it as cov="
            )._with_small_rows_gathered()
            if isinstance(data, Sample) and (given_table := sample._rows_in_memory()):
                sample._check_unchanged(given_table)
            variables = sample._schema
        else:
            given = read_rows(data, "a degree above 1", nan_policy)
            sample, variables = _terms(given, degree), given._schema
        (center, axes, total), head = _axes_of(sample, standardize), sample._schema
        n_omitted = sample.n_omitted
    variances, loadings, scale = map(read_only, axes)
    table = None if sample is None else sample._rows_in_memory()
    scored = sample if sample and sample._has_rows else None
    kind = "correlations" if standardize else "covariances"

    def script() -> Record:
        held = sample if sample is None or table is not None else sample._without_rows()
        given = r_input(held) if held else {"mean": center, "cov": matrix.values}
        return {"sample": given, "standardize": bool(standardize)}

    return PrincipalComponents(
        method=f"Principal components of the {kind}" + f", to degree {degree}" * (degree > 1),
        variances=variances,
        loadings=loadings,
        center=center,
        scale=scale,
        names=head.variables,
        degree=degree,
        n_omitted=n_omitted,
        _total=total,
        _script=script,
        _variables=variables.head(),
        _scored=scored if table is None else _scores_of(table, center, scale, loadings),
    )


def _axes_of(sample: Sample, standardize: bool) -> tuple[Floats, PrincipalAxes, float | None]:
    """The centre, the axes, and the total variance if theirs may be less."""
    n, design = sample.n or 0, sample._used_design()
    is_wide = 1 < n < len(sample.names) and sample.method == "classical" and sample._has_rows
    if is_wide and not design.incomplete:
        center, axes = axes_of_rows(sample._used_rows(), design.shares(n), standardize)
        return read_only(center), axes, None
    center, cov = sample.moments.mean, sample._covariance(True)
    if cov.low_rank:
        total, axes = axes_of_shrunk(cov.low_rank, standardize)
        return center, axes, total
    return center, principal_axes(cov, standardize), None


def _scores_of(rows: Table, center: Floats, scale: Floats, loadings: Floats) -> Table:
    return Table(
        "scores", read_only((rows.values - center) / scale @ loadings), None, rows.row_labels
    )


def _terms(sample: Sample, degree: int) -> Sample:
    k = math.comb(len(sample.names) + degree, degree) - 1
    if (sample.n or 0) <= k:
        raise ValueError(
            f"any {sample.n} rows lie on some surface of degree {degree}, which has {k:,} terms"
        )
    return sample_of_table(_expanded(sample._expanded_rows(), degree), sample.n_omitted > 0)


def _expanded(rows: Table, degree: int) -> Table:
    """Within each degree, products come before pure powers, as in the book."""
    if degree == 1:
        return rows
    (n, p), names = rows.values.shape, rows.variables
    require_memory(24 * n * math.comb(p + degree, degree), f"the terms of degree {degree}")
    terms = [
        term
        for d in range(1, degree + 1)
        for term in itertools.combinations_with_replacement(range(p), d)
    ]
    terms.sort(key=lambda term: (len(term), -len(set(term))))
    labels = [
        "*".join(names[j] + f"^{k}" * (k > 1) for j, k in Counter(term).items()) for term in terms
    ]
    with np.errstate(over="ignore"):  # reported as infinite
        values = np.column_stack([rows.values[:, term].prod(axis=1, dtype=float) for term in terms])
    return rows._replace(values=values, names=tuple(labels), precision=None)
