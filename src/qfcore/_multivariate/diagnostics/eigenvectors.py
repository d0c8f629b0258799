"""Whether groups share a principal component (Gnanadesikan, 1997, Section 6.3.2)."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np

from qfcore._base.errors import listing
from qfcore._base.names import numbered
from qfcore._base.options import as_count, as_number, check_flag
from qfcore._base.results.axes import (
    Axes,
    ByRowAndVariable,
    ByVariable,
)
from qfcore._base.results.report import Report, TextTable
from qfcore._base.results.result import Style, read_only, result_class
from qfcore._base.types import Floats, GroupsLike, Names, NanPolicy, VectorLike
from qfcore._multivariate.diagnostics.results import RowStatistics
from qfcore._multivariate.diagnostics.sizes import read_matrices
from qfcore._samples.groups import read_groups
from qfcore._samples.linalg.covariance import principal_axes, signed_columns
from qfcore._samples.sample import CovarianceLike, SampleLike
from qfcore._samples.tables.convert import values_for
from qfcore._samples.tables.table import Square

_TIED, _CLOSE = 1e-9, 1 / 3  # the gap to the nearest eigenvalue, over the larger of the two


@result_class
class EigenvectorDistances(RowStatistics):
    """`RowStatistics` in which a row is a group, and its statistic the book's δ².

    That is the squared distance of its unit eigenvector from `typical`, from 0 to 2.

    Attributes
    ----------
    typical : ndarray of shape (p,)
    vectors : ndarray of shape (groups, p)
        Each with the sign that puts it nearer to `typical`.
    eigenvalues : ndarray of shape (groups, p)
        All of each group's, descending. A vector means little if its own is close to another.
    """

    typical: ByVariable
    vectors: ByRowAndVariable
    eigenvalues: Annotated[Floats, Axes("row_names", "_components")]
    _note: str = ""

    def _report(self, style: Style) -> Report:
        columns = {"variable": self.names, "typical": [f"{v:.3f}" for v in self.typical]}
        return Report(super()._report(style), TextTable(columns, self.typical), self._note)

    @property
    def _components(self) -> Names:
        return numbered("PC", len(self.names))


def eigenvector_distances(
    data: SampleLike | None = None,
    groups: GroupsLike | None = None,
    *,
    matrices: Iterable[CovarianceLike] | Mapping[Any, CovarianceLike] | None = None,
    component: int = 1,
    typical: VectorLike | None = None,
    trim: float = 0.0,
    standardize: bool = False,
    nan_policy: NanPolicy = "raise",
) -> EigenvectorDistances:
    """How far each group's principal component is from a typical one, and in which variables.

    With x a group's unit eigenvector, the distance is the lesser of ``|x - typical|²`` and
    ``|x + typical|²``. If many groups of about one size share the component, `gamma_fit` of the
    result gives a line, and a group that does not stands above it (Gnanadesikan, 1997, Section
    6.3.2).

    Parameters
    ----------
    data : table of rows by variables
    groups : a label for each row, or the name of a column
    matrices : sequence or mapping of matrices, Samples or Moments
        The covariances, in place of `data` and `groups`. They may be robust or weighted.
    component : int
        Which eigenvector, from 1 for the largest eigenvalue.
    typical : vector, optional
        Of any length but 0. By default, the one with the greatest sum of squared cosines.
    trim : float
        The share of the groups, those farthest from it, that the default ignores.
    standardize : bool
        Whether the eigenvectors are those of the correlations.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    EigenvectorDistances

    See Also
    --------
    diagnostics.dispersion_sizes : Compares the sizes of the matrices.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.
    - Keramidas, E. M., Devlin, S. J. and Gnanadesikan, R. (1987). A graphical procedure for
      comparing the principal components of several covariance matrices. *Communications in
      Statistics - Simulation and Computation* 16, 161-191.

    Examples
    --------
    >>> found = qf.diagnostics.eigenvector_distances(qf.datasets.iris(), "species")
    >>> found.row_names[found.statistic.argmax()], found.names[found.contributions[0].argmax()]
    ('setosa', 'petal_length')
    """
    import pandas as pd

    check_flag(standardize, "standardize")
    if not 0 <= as_number(trim, "trim") <= 0.5:
        raise ValueError(f"trim must be from 0 to 0.5, not {trim}")
    if trim and typical is not None:
        raise ValueError("give typical or trim, not both")
    if matrices is not None and data is None and groups is None:
        labels, squares = read_matrices(matrices)
        n_omitted = sum(square.n_omitted for square in squares)
    elif matrices is None and data is not None and groups is not None:
        found = read_groups(data, groups, nan_policy, "eigenvector_distances")
        labels, n_omitted = list(found.values), found.sample.n_omitted
        squares = [sample._covariance() for sample in found.samples]
    else:
        raise ValueError("give either data and groups, or matrices")
    if (p := squares[0].p) < 2:
        raise ValueError("eigenvector_distances needs at least 2 variables")
    if (k := as_count(component, "component") - 1) >= p:
        raise ValueError(f"component must be from 1 to {p}, not {component}")

    axes = [principal_axes(square, standardize) for square in squares]
    values, vectors = np.array([a[0] for a in axes]), np.array([a[1][:, k] for a in axes])
    near = values[:, [j for j in (k - 1, k + 1) if 0 <= j < p]]
    own = values[:, [k]]
    gaps = (np.abs(near - own) / np.maximum(np.maximum(near, own), 1e-300)).min(axis=1)
    for j in np.flatnonzero(gaps < _TIED)[:1]:
        raise ValueError(
            f"eigenvalue {k + 1} of {squares[j].argument} equals another, so it has no one "
            "eigenvector; too few rows can be the cause"
        )
    axis = _typical(vectors, trim) if typical is None else _unit(typical, squares[0])
    vectors *= np.where(vectors @ axis < 0, -1, 1)[:, None]
    parts, close = (vectors - axis) ** 2, [str(labels[j]) for j in np.flatnonzero(gaps < _CLOSE)]
    note = (
        f"Note: in {listing(close)}, this eigenvalue is within a factor of 1.5 of another,\n"
        "so chance alone can turn its vector far."
    )
    return EigenvectorDistances(
        method=f"Distances of principal component {k + 1} from "
        + ("the typical one" if typical is None else "the given vector"),
        statistic=read_only(parts.sum(axis=1)),
        contributions=read_only(parts),
        typical=read_only(axis),
        vectors=read_only(vectors),
        eigenvalues=read_only(values),
        names=squares[0].variables,
        row_names=pd.Index(labels, tupleize_cols=False),
        n_omitted=n_omitted,
        _symbol="δ²",
        _note=note * bool(close),
    )


def _typical(vectors: Floats, trim: float) -> Floats:
    """Each step raises the sum of the kept squared cosines, so the loop ends."""
    kept, count, best = vectors, len(vectors) - int(trim * len(vectors) + 1e-9), -1.0
    while True:
        axis: Floats = signed_columns(np.linalg.svd(kept, full_matrices=False)[2][:1].T)[:, 0]
        kept = vectors[np.sort(np.argsort(-np.abs(vectors @ axis), kind="stable")[:count])]
        if (fit := float(np.sum((kept @ axis) ** 2))) <= best:
            return axis
        best = fit


def _unit(vector: VectorLike, variables: Square) -> Floats:
    values = values_for(vector, "typical", variables)
    if not values.any():
        raise ValueError("typical is all zeros, so it has no direction")
    return np.asarray(values / np.hypot.reduce(np.abs(values)))
