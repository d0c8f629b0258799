"""Comparisons of dispersion matrices by size and direction (Gnanadesikan, 1997, Section 6.3.2)."""

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Annotated, Any, Literal

import numpy as np

from qfcore._base.messages import input_error, listing, named
from qfcore._base.names import common_names, numbered_names
from qfcore._base.options import as_count, as_number, check_choice, check_flag
from qfcore._base.results.axes import Axes, ByRowAndVariable, ByVariable
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import read_only, result_class
from qfcore._base.types import Floats, GroupsLike, Names, NanPolicy, VectorLike
from qfcore._multivariate.diagnostics.results import RowStatistics
from qfcore._multivariate.linalg import covariance_factor, partition_form, read_covariance_factor
from qfcore._samples.arguments import read_covariance
from qfcore._samples.groups import read_groups
from qfcore._samples.linalg.covariance import principal_axes, signed_columns
from qfcore._samples.sample import CovarianceLike, SampleLike
from qfcore._samples.tables.convert import values_by_variable
from qfcore._samples.tables.table import Square

_TIED_GAP, _CLOSE_GAP = 1e-9, 1 / 3  # the gap to the nearest eigenvalue, over the larger of the two


def _read_matrices(matrices: Any) -> tuple[list[Any], list[Square]]:
    """Return the keys or positions of `matrices`, and the matrices with variables in one order."""
    by_label = dict(matrices if isinstance(matrices, Mapping) else enumerate(matrices))
    squares = [read_covariance(value, f"matrices[{key!r}]") for key, value in by_label.items()]
    if not squares:
        raise ValueError("matrices is empty")
    order = common_names(*squares)
    return list(by_label), [square.ordered(order)._replace(names=order) for square in squares]


def dispersion_sizes(
    matrices: Iterable[CovarianceLike] | Mapping[Any, CovarianceLike],
    measure: Literal["trace", "geometric"] = "trace",
    *,
    compounding: CovarianceLike | None = None,
) -> RowStatistics:
    """The size of each of several dispersion matrices (Gnanadesikan, 1997, Section 6.3.2).

    If they have equal degrees of freedom and differ only by chance, `gamma_fit` gives a line.

    Parameters
    ----------
    matrices : sequence or mapping of matrices or Moments
    measure : {"trace", "geometric"}
        The sum of the eigenvalues of S A, or the geometric mean of those that are not zero.
        The trace is partitioned among the variables.
    compounding : matrix, optional
        A; by default the identity.

    Returns
    -------
    RowStatistics

    See Also
    --------
    diagnostics.eigenvector_distances : Compares their directions.
    diagnostics.box_m : A formal test.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> qf.diagnostics.dispersion_sizes([[[1, 0], [0, 4]]], "geometric").statistic
    array([2.])
    """
    import pandas as pd

    check_choice(measure, "measure", ("trace", "geometric"))
    labels, squares = _read_matrices(matrices)
    p, names = squares[0].p, squares[0].variables
    factor = np.eye(p)
    if compounding is not None:
        factor = read_covariance_factor(compounding, squares[0], "compounding")
    roots = [covariance_factor(square) for square in squares]
    contributions = matrix = None
    if measure == "trace":
        sd = np.sqrt(np.mean([square.values.diagonal() for square in squares], axis=0))
        by_root = partition_form(np.vstack(roots), factor, sd)
        contributions = read_only(by_root.reshape(-1, p, p).sum(axis=1))
        sizes, matrix = contributions.sum(axis=1), read_only(factor.T @ factor)
    else:
        names, sizes = ("size",), np.array([_geometric_mean(root, factor) for root in roots])
    return RowStatistics(
        method=f"Sizes of dispersion matrices ({measure})",
        statistic=read_only(sizes),
        contributions=contributions,
        matrix=matrix,
        names=names,
        row_names=pd.Index(labels),
        n_omitted=sum(square.n_omitted for square in squares),
        _symbol="size",
    )


def _geometric_mean(root: Floats, factor: Floats) -> float:
    """Return the geometric mean of the nonzero eigenvalues of (root' root) (factor' factor)."""
    root, factor = root[root.any(axis=1)], factor[factor.any(axis=1)]
    rank = min(len(root), len(factor))
    if rank == 0:
        return 0.0
    if len(root) == len(factor) == root.shape[1]:  # exact however the variables are scaled
        return float(np.exp(2 * (np.linalg.slogdet(root)[1] + np.linalg.slogdet(factor)[1]) / rank))
    values = np.linalg.svd(root @ factor.T, compute_uv=False)
    positive = values[values > 1e-14 * values[0]]
    return float(np.exp(2 * np.log(positive).mean())) if len(positive) else 0.0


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
    eigenvalues: Annotated[Floats, Axes("row_names", "_pc_names")]
    _note: str = ""

    def _report(self, style: Style) -> Report:
        columns = {"variable": self.names, "typical": [f"{v:.3f}" for v in self.typical]}
        return Report(super()._report(style), TextTable(columns, self.typical), self._note)

    @property
    def _pc_names(self) -> Names:
        return numbered_names("PC", len(self.names))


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
        raise input_error((named("trim"), f" must be from 0 to 0.5, not {trim}"))
    if trim and typical is not None:
        raise input_error(("give ", named("typical"), " or ", named("trim"), ", not both"))
    if matrices is not None and data is None and groups is None:
        labels, squares = _read_matrices(matrices)
        n_omitted = sum(square.n_omitted for square in squares)
    elif matrices is None and data is not None and groups is not None:
        grouped = read_groups(data, groups, nan_policy, "eigenvector_distances")
        labels, n_omitted = list(grouped.values), grouped.sample.n_omitted
        squares = [sample._covariance() for sample in grouped.samples]
    else:
        raise input_error(("give either data and groups, or ", named("matrices")))
    if (p := squares[0].p) < 2:
        raise ValueError("eigenvector_distances needs at least 2 variables")
    if (k := as_count(component, "component") - 1) >= p:
        raise input_error((named("component"), f" must be from 1 to {p}, not {component}"))

    axes = [principal_axes(square, standardize) for square in squares]
    values, vectors = np.array([a[0] for a in axes]), np.array([a[1][:, k] for a in axes])
    chosen, neighbours = values[:, [k]], values[:, [j for j in (k - 1, k + 1) if 0 <= j < p]]
    larger = np.maximum(np.maximum(neighbours, chosen), 1e-300)
    gaps = (np.abs(neighbours - chosen) / larger).min(axis=1)
    if tied := list(compress(squares, gaps < _TIED_GAP)):
        raise ValueError(
            f"eigenvalue {k + 1} of {tied[0].argument} equals another, so it has no one "
            "eigenvector; too few rows can be the cause"
        )
    if typical is None:
        axis = _typical_axis(vectors, trim)
    else:
        axis = values_by_variable(typical, "typical", squares[0])
        if not axis.any():
            raise input_error((named("typical"), " is all zeros, so it has no direction"))
        axis = axis / np.hypot.reduce(np.abs(axis))
    vectors *= np.where(vectors @ axis < 0, -1, 1)[:, None]
    contributions = (vectors - axis) ** 2
    close = list(map(str, compress(labels, gaps < _CLOSE_GAP)))
    note = (
        f"Note: in {listing(close)}, this eigenvalue is within a factor of 1.5 of another,\n"
        "so chance alone can turn its vector far."
    )
    target = "the typical one" if typical is None else "the given vector"
    return EigenvectorDistances(
        method=f"Distances of principal component {k + 1} from {target}",
        statistic=read_only(contributions.sum(axis=1)),
        contributions=read_only(contributions),
        typical=read_only(axis),
        vectors=read_only(vectors),
        eigenvalues=read_only(values),
        names=squares[0].variables,
        row_names=pd.Index(labels, tupleize_cols=False),
        n_omitted=n_omitted,
        _symbol="δ²",
        _note=note if close else "",
    )


def _typical_axis(vectors: Floats, trim: float) -> Floats:
    """Return the axis nearest to unit vectors by squared cosines, trimming the farthest share."""
    n_kept = len(vectors) - int(trim * len(vectors) + 1e-9)
    kept, best = vectors, -1.0
    while True:  # each step raises the sum of the kept squared cosines, so the loop ends
        axis: Floats = signed_columns(np.linalg.svd(kept, full_matrices=False)[2][:1].T)[:, 0]
        kept = vectors[np.sort(np.argsort(-np.abs(vectors @ axis), kind="stable")[:n_kept])]
        if (fit := float(np.sum((kept @ axis) ** 2))) <= best:
            return axis
        best = fit
