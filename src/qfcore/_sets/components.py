"""Principal components, linear and polynomial (Gnanadesikan, 1997, Sections 2.2.1 and 2.4.2)."""

import itertools
import math
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base import text
from qfcore._base.axes import matched_rows, numbered, optional, variables_of
from qfcore._base.complete import whole_table
from qfcore._base.convert import Floats, Names, is_lazy
from qfcore._base.covariance import principal_axes
from qfcore._base.inputs import Table
from qfcore._base.machine import require_memory
from qfcore._base.moments import Moments, NanPolicy
from qfcore._base.names import default_names
from qfcore._base.options import as_count, check_flag
from qfcore._base.result import Labelled, Result, data_frame, long_table, read_only, result_class
from qfcore._base.streams import is_chunked
from qfcore._partition.results import shares_of
from qfcore._robust.estimate import moments

if TYPE_CHECKING:
    import pandas as pd


@result_class
class PrincipalComponents(Result):
    """Uncorrelated combinations of k terms, in order of their variance.

    Attributes
    ----------
    variances, proportions : ndarray of shape (k,)
        A variance is exactly zero where the terms are linearly dependent.
    loadings : ndarray of shape (k, k)
        A unit column for each component, whose largest entry is positive.
    center, scale : ndarray of shape (k,)
        The scores are ``(terms - center) / scale @ loadings``.
    scores : ndarray of shape (n, k), or None
        None unless a table was given.
    names : tuple of str
        Of the terms: the variables, then any products and powers.
    degree : int
    row_names : pandas.Index or None
    """

    method: str
    variances: Floats
    loadings: Floats
    center: Floats
    scale: Floats
    scores: Floats | None
    names: Names
    degree: int
    row_names: Any
    _variables: Table

    @property
    def proportions(self) -> Floats:
        return shares_of(self.variances, self.variances.sum())

    @property
    def _axes(self) -> Names:
        return numbered("PC", len(self.variances))

    def transform(self, x: Any) -> Floats:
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

    def to_frame(self) -> "pd.DataFrame":
        """The loadings, with their labels."""
        return data_frame(self.loadings, list(self.names), self._axes)

    def _tidy(self) -> "pd.DataFrame":
        return long_table(self.loadings, ("term", self.names), ("with", self._axes))

    def _text(self) -> str:
        sizes = {
            "component": self._axes,
            "variance": [text.number(v) for v in self.variances],
            "share": text.percentages(self.proportions),
        }
        flattest = f"Flattest: {text.printable(self.equation())}" * (self.degree > 1)
        return text.paragraphs(
            self.method,
            text.table(sizes),
            text.matrix("loading", self.names, self._axes, self.loadings),
            flattest,
        )

    def _record(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "variances": Labelled(self.variances, self._axes),
            "loadings": Labelled(self.loadings, self.names, self._axes),
            "center": Labelled(self.center, self.names),
            "scale": Labelled(self.scale, self.names),
            "scores": optional(self.scores, self.row_names, self._axes),
            "degree": self.degree,
        }


def principal_components(
    data: Any, *, standardize: bool = False, degree: int = 1, nan_policy: NanPolicy = "raise"
) -> PrincipalComponents:
    """The eigenvectors of a covariance or correlation matrix. In R: ``prcomp``, up to sign.

    With a `degree` above 1 they are those of the variables together with their products, and a
    component of no variance is a curved surface that holds the data. Powers of a variable that is
    far from zero are nearly collinear of themselves, so centre such a one first.

    Parameters
    ----------
    data : table of rows by variables, or Moments
        Robust moments give robust components.
    standardize : bool
        Whether each term is scaled to unit variance.
    degree : int
    nan_policy : {"raise", "omit"}

    Returns
    -------
    PrincipalComponents

    Examples
    --------
    >>> circle = [[5, 0], [0, 5], [-5, 0], [3, 4], [4, -3], [-3, -4], [-4, 3]]
    >>> qf.principal_components(circle, degree=2).equation()
    '+0.7071 x1^2 +0.7071 x2^2 = 17.68'
    """
    check_flag(standardize, "standardize")
    degree, rows, terms = as_count(degree, "degree"), None, None
    if degree > 1 or not (isinstance(data, Moments) or is_lazy(data) or is_chunked(data)):
        rows = whole_table(data, "a degree above 1")
        rows.check_finite(allow_nan=True)
        if degree > 1:
            k = math.comb(rows.p + degree, degree) - 1
            if (n := int((~np.isnan(rows.values).any(axis=1)).sum())) <= k:
                raise ValueError(
                    f"any {n} rows lie on some surface of degree {degree}, which has {k:,} terms"
                )
        data = terms = _expanded(rows, degree)
    found = moments(data, nan_policy=nan_policy)
    mean, cov = found._parts("the covariance matrix of data")
    variances, loadings, scale = map(read_only, principal_axes(cov, standardize))
    matrix = "correlations" if standardize else "covariances"
    return PrincipalComponents(
        method=f"Principal components of the {matrix}" + f", to degree {degree}" * (degree > 1),
        variances=variances,
        loadings=loadings,
        center=found.mean,
        scale=scale,
        scores=None if terms is None else read_only((terms.values - found.mean) / scale @ loadings),
        names=found.names,
        degree=degree,
        row_names=rows and rows.row_labels,
        _variables=variables_of((rows or mean)._replace(argument="data")),
    )


def _expanded(rows: Table, degree: int) -> Table:
    """Within each degree, products come before pure powers, as in the book."""
    if degree == 1:
        return rows
    (n, p), names = rows.values.shape, rows.names or default_names(rows.p)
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
    return rows._replace(values=values, names=tuple(labels))
