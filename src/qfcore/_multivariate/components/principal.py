"""Principal components, linear and polynomial (Gnanadesikan, 1997, Sections 2.2.1 and 2.4.2).

Terms are the variables, with their products and powers up to a degree. Axes are a triple: the
components' variances, their loadings, and the scale by which each term is first divided.
"""

import math
from collections import Counter
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Annotated, Any

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import input_error, named
from qfcore._base.names import numbered_names
from qfcore._base.options import as_count, check_flag
from qfcore._base.pickling import State
from qfcore._base.results import text
from qfcore._base.results.axes import Axes, ByVariable, data_frame
from qfcore._base.results.records import Check, Labelled, Record, Script, present_attributes
from qfcore._base.results.report import Report, Style, TextTable, matrix_table
from qfcore._base.results.result import Outline, Result, read_only, result_class, script_input
from qfcore._base.types import DataFrame, Floats, Names, NanPolicy
from qfcore._ext.spectrum import rank_tolerance
from qfcore._partition.scoring import compute_shares
from qfcore._samples.arguments import read_covariance, read_rows
from qfcore._samples.base import r_input
from qfcore._samples.linalg.covariance import principal_axes, signed_columns
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.new_rows import read_matched_rows
from qfcore._samples.robust.shared import check_scales
from qfcore._samples.sample import (
    CovarianceLike,
    Sample,
    SampleLike,
    read_sample,
    sample_from_table,
)
from qfcore._samples.tables.table import MAX_DENSE, LowRank, Table

_PRINTED_COMPONENTS = 20  # of wide data
_Spectrum = tuple[Floats, Floats, Floats]  # the axes, as from `principal_axes`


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
    variances: Annotated[Floats, Axes("_pc_names")]
    loadings: Annotated[Floats, Axes("names", "_pc_names")]
    center: ByVariable
    scale: ByVariable
    names: Names
    degree: int
    _schema: Table  # of the variables, without their products
    _scores_or_sample: Table | Sample | None  # a sample, if its rows would have to be gathered
    _total_variance: float | None = None  # if the components may not hold all of it
    _script: Script | None = None
    _tidy_columns = {"estimate": "loadings"}

    @cached_property
    def _scores(self) -> Table | None:
        """The scores with their row labels. A sample's rows are gathered at first use."""
        if not isinstance(source := self._scores_or_sample, Sample):
            return source
        source._verified_rows()  # raises if they have been modified
        return _score_rows(source._expanded_rows(), self.center, self.scale, self.loadings)

    def _scores_if_computed(self) -> Table | None:
        """Return the scores, or None if there are no rows or they are yet to be gathered."""
        source = self._scores_or_sample
        return vars(self).get("_scores") if isinstance(source, Sample) else source

    def __getstate__(self) -> State:
        return Result.__getstate__(replace(self, _scores_or_sample=self._scores_if_computed()))

    @property
    def scores(self) -> Floats | None:
        return None if self._scores is None else self._scores.values

    @property
    def row_names(self) -> Any:
        return None if self._scores is None else self._scores.row_labels

    @property
    def proportions(self) -> Floats:
        total = self._total_variance or self.variances.sum()
        return compute_shares(self.variances, np.asarray(total))

    @property
    def _pc_names(self) -> Names:
        return numbered_names("PC", len(self.variances))

    def transform(self, x: SampleLike) -> Floats:
        """Return the scores of new rows of the original variables."""
        rows = read_matched_rows(x, self._schema)
        scores = (_monomials(rows, self.degree).values - self.center) / self.scale @ self.loadings
        return np.asarray(scores[0] if rows.single else scores)

    def equation(self, component: int = -1) -> str:
        """Return the surface on which a component has its mean; by default the last, flattest."""
        loadings = self.loadings[:, component]
        coefficients = loadings / self.scale
        shown = np.flatnonzero(np.abs(loadings) > 1e-9)  # the others are only rounding
        terms = " ".join(f"{coefficients[j]:+.4g} {self.names[j]}" for j in shown)
        return f"{terms} = {float(coefficients @ self.center):.4g}"

    def to_frame(self) -> DataFrame:
        """Return the loadings, with their labels."""
        return data_frame(self.loadings, list(self.names), self._pc_names)

    def _report(self, style: Style) -> Report:
        count, p = len(self.variances), len(self.names)
        is_wide = p > 100 and (self._total_variance or self.variances[-1] == 0 or count < p)
        n_shown = _PRINTED_COMPONENTS if is_wide else count
        columns = {
            "component": self._pc_names[:n_shown],
            "variance": [text.number(v) for v in self.variances[:n_shown]],
            "share": text.percentages(self.proportions[:n_shown]),
        }
        if is_wide:
            footer = f"The first {n_shown} of {count:,} components; see .variances"
            return Report(self.method, TextTable(columns), footer if count > n_shown else "")
        loadings = matrix_table("loading", self.names, self._pc_names, self.loadings)
        flattest = f"Flattest: {text.printable(self.equation())}" if self.degree > 1 else ""
        return Report(self.method, TextTable(columns), loadings, flattest)

    def _record(self) -> Record:
        table = self._scores_if_computed()
        scores = Labelled(table.values, table.row_labels, self._pc_names) if table else None
        return super()._record() | {"scores": scores}

    def _check(self) -> Check:
        if len(self.names) > MAX_DENSE:
            return super()._check()
        ours = present_attributes(self, "variances", "loadings", "scale")
        if self.center.any():
            ours["center"] = self.center
        inputs = script_input(self._script)
        return Check(("samples", "components"), "check_principal", inputs, ours, reads_ours=True)

    def _outline(self) -> Outline:
        return Outline(axes=self._pc_names)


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
        raise input_error(("give either data or ", named("cov")))
    if cov is not None:
        if degree > 1:
            raise input_error(("a degree above 1 needs the rows of data, not ", named("cov")))
        sample, matrix = None, read_covariance(cov, "cov")
        center, variables = read_only(np.zeros(matrix.p)), Table("cov", matrix.values, matrix.names)
        axes, total_variance = principal_axes(matrix, standardize), None
    else:
        sample, variables = _read_terms(data, degree, nan_policy)
        center, axes, total_variance = _decompose(sample, standardize)
    variances, loadings, scale = map(read_only, axes)
    rows = None if sample is None else sample._rows_in_memory()
    ungathered = sample if sample and sample._has_rows else None
    title = f"Principal components of the {'correlations' if standardize else 'covariances'}"

    def script() -> Record:
        if sample is None:
            source = {"mean": center, "cov": matrix.values}
        else:
            source = r_input(sample._without_rows() if rows is None else sample)
        return {"sample": source, "standardize": bool(standardize)}

    return PrincipalComponents(
        method=f"{title}, to degree {degree}" if degree > 1 else title,
        variances=variances,
        loadings=loadings,
        center=center,
        scale=scale,
        names=(variables if sample is None else sample._schema).variables,
        degree=degree,
        n_omitted=matrix.n_omitted if sample is None else sample.n_omitted,
        _schema=variables.schema(),
        _scores_or_sample=_score_rows(rows, center, scale, loadings) if rows else ungathered,
        _total_variance=total_variance,
        _script=script,
    )


def _read_terms(data: Any, degree: int, nan_policy: NanPolicy) -> tuple[Sample, Table]:
    """Return a sample of the terms up to a degree, and the schema of the variables themselves."""
    if degree == 1:
        sample = read_sample(data, "data", nan_policy, matrix="pass it as cov=")
        sample = sample._with_small_rows_gathered()
        if isinstance(data, Sample) and (rows := sample._rows_in_memory()):
            sample._check_unchanged(rows)
        return sample, sample._schema
    sample = read_rows(data, "a degree above 1", nan_policy)
    k = math.comb(len(sample.names) + degree, degree) - 1
    if (n := sample.n or 0) <= k:
        raise ValueError(
            f"any {n} rows lie on some surface of degree {degree}, which has {k:,} terms"
        )
    terms = _monomials(sample._expanded_rows(), degree)
    return sample_from_table(terms, sample.n_omitted > 0), sample._schema


def _decompose(sample: Sample, standardize: bool) -> tuple[Floats, _Spectrum, float | None]:
    """Return the centre, the axes and, for shrunk wide data, the total variance (else None)."""
    n, design = sample.n or 0, sample._used_design()
    is_wide = 1 < n < len(sample.names) and sample.method == "classical" and sample._has_rows
    if is_wide and not design.incomplete:
        return *_axes_from_rows(sample._used_rows(), design.shares(n), standardize), None
    center, cov = sample.moments.mean, sample._covariance(compact=True)
    if cov.low_rank:
        return center, *_axes_from_low_rank(cov.low_rank, standardize)
    return center, principal_axes(cov, standardize), None


def _score_rows(rows: Table, center: Floats, scale: Floats, loadings: Floats) -> Table:
    """Return the principal component scores of rows of terms, with their row labels."""
    scores = (rows.values - center) / scale @ loadings
    return Table("scores", read_only(scores), None, rows.row_labels)


def _monomials(rows: Table, degree: int) -> Table:
    """Return a column for each variable, and for each of their products and powers to a degree."""
    if degree == 1:
        return rows
    (n, p), names = rows.values.shape, rows.variables
    require_memory(24 * n * math.comb(p + degree, degree), f"the terms of degree {degree}")
    terms = [t for d in range(1, degree + 1) for t in combinations_with_replacement(range(p), d)]
    # Within each degree, products come before pure powers, as in the book.
    terms.sort(key=lambda term: (len(term), -len(set(term))))
    labels = [
        "*".join(f"{names[j]}^{k}" if k > 1 else names[j] for j, k in Counter(term).items())
        for term in terms
    ]
    with np.errstate(over="ignore"):  # reported as infinite
        values = np.column_stack([rows.values[:, term].prod(axis=1, dtype=float) for term in terms])
    return rows._replace(values=values, names=tuple(labels), precision=None)


def _axes_from_rows(table: Table, shares: Floats, standardize: bool) -> tuple[Floats, _Spectrum]:
    """Return the mean and axes of fewer rows than variables, whose weights `shares` sum to 1."""
    (n, p), x = table.values.shape, table.values
    table.check_finite()
    with np.errstate(over="ignore", invalid="ignore"):  # `check_scales` reports it
        z = x - x[0]
        z -= (offset := shares @ z)
    mean, max_deviation = x[0] + offset, np.abs(z).max(axis=0)
    varying = ~(max_deviation <= 2 * ROUNDING * np.abs(mean))
    check_scales(np.where(varying, max_deviation, 0 if standardize else 1), table)
    z *= np.sqrt(shares / (shares @ (1 - shares)))[:, None] * varying
    sd = np.sqrt(np.einsum("ij,ij->j", z, z))
    standardized = z / np.where(varying, sd, 1)
    # Rank is judged on the correlations, and at the precision that the data came in.
    spectrum, noise = np.linalg.eigvalsh(standardized @ standardized.T), 0.0
    if table.precision is not None:
        rounding = np.hypot(mean, sd) * table.precision / np.where(varying, sd, np.inf)
        noise = float(rounding @ rounding) / (n - 1)
    rank = min(np.count_nonzero(spectrum > max(rank_tolerance(n) * spectrum[-1], noise)), n - 1)
    # With its longest rows first, a matrix of mixed scales keeps its small singular values.
    order = np.arange(p) if standardize else np.argsort(-sd, kind="stable")
    z, scale = (standardized, sd) if standardize else (z, np.ones(p))
    left, values, _ = np.linalg.svd(z.T[order], full_matrices=p <= MAX_DENSE)
    vectors, variances = np.empty(left.shape), np.zeros(left.shape[1])
    vectors[order], variances[:rank] = left, values[:rank] ** 2
    n_axes = p if p <= MAX_DENSE else n - 1
    return read_only(mean), (variances[:n_axes], signed_columns(vectors[:, :n_axes]), scale)


def _axes_from_low_rank(cov: LowRank, standardize: bool) -> tuple[_Spectrum, float]:
    """Return a shrinkage estimate's axes (n - 1 for very many variables) and total variance."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    n, p = cov.factor.shape
    scale = np.sqrt(cov.variances) if standardize else np.ones(p)
    scaled = LowRank(cov.diagonal / scale**2, cov.factor / scale)
    if p <= MAX_DENSE:
        values, vectors = np.linalg.eigh(scaled.dense())
    elif standardize:  # its diagonal part is then a multiple of the identity
        vectors, values, _ = np.linalg.svd(scaled.factor.T, full_matrices=False)
        values, vectors = (values**2 + scaled.diagonal[0])[-2::-1], vectors[:, -2::-1]
    else:

        def multiply(v: Floats) -> Floats:
            return np.asarray(scaled.diagonal * v + scaled.factor @ v @ scaled.factor)

        start: Any = np.random.default_rng(0).standard_normal(p)
        operator: Any = LinearOperator((p, p), multiply, dtype=float)
        values, vectors = eigsh(operator, n - 1, which="LA", v0=start)
    axes = values[::-1].copy(), signed_columns(vectors[:, ::-1]), scale
    return axes, float(scaled.variances.sum())
