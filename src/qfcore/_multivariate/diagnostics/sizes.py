"""Measures of the size of contrast vectors and of dispersion matrices."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from qfcore._base.errors import SingularCovarianceError, counted
from qfcore._base.names import common_names, position_of
from qfcore._base.options import as_count, check_choice, check_flag
from qfcore._base.results.result import read_only
from qfcore._base.types import Floats, Variable
from qfcore._multivariate.diagnostics.results import RowStatistics, form_fields
from qfcore._partition.transformation import transformation_of
from qfcore._samples.arguments import read_covariance
from qfcore._samples.linalg.covariance import correlation_spectrum
from qfcore._samples.same_rows import plain_rows
from qfcore._samples.sample import CovarianceLike, Sample, SampleLike, sample_of_table
from qfcore._samples.tables.table import Square, Table


def contrast_sizes(
    contrasts: SampleLike,
    compounding: Literal["identity", "inverse", "diagonal", "component"]
    | CovarianceLike = "identity",
    *,
    n_shortest: int | None = None,
    shortest_by: Literal["identity", "inverse"] = "identity",
    subset: Sequence[Variable] | None = None,
    component: int | None = None,
    standardize: bool = False,
) -> RowStatistics:
    """The squared length x' A x of each vector (Gnanadesikan, 1997, eq. 89), for `gamma_fit`.

    Parameters
    ----------
    contrasts : table of vectors by variables
    compounding : {"identity", "inverse", "diagonal", "component"}, or a matrix
        A. With S the sums of products of the vectors, the names stand for I (the book's A1),
        the inverse of S (A2 to A5), that of its diagonal (A6 to A9), and a a' for one of its
        eigenvectors (A10).
    n_shortest : int, optional
        Form S from only so many of the shortest vectors.
    shortest_by : {"identity", "inverse"}
        The compounding that decides which those are.
    subset : sequence of labels or positions, optional
        Or form S from these vectors.
    component : int, optional
        Which eigenvector, from 1 for the largest eigenvalue.
    standardize : bool
        Whether that is an eigenvector of the correlations.

    Returns
    -------
    RowStatistics

    See Also
    --------
    diagnostics.contrast_vectors : Makes the vectors.
    gamma_fit : Finds the sizes that stand out.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> qf.diagnostics.contrast_sizes([[3, 4], [1, 0]]).statistic
    array([25.,  1.])
    """
    table, omit = plain_rows(contrasts, "contrasts", "contrast_sizes")
    table.check_finite(allow_nan=omit)  # here, as there is no nan_policy to advise
    sample = sample_of_table(table, omit, True)
    x, p = table.values, table.p
    kind = compounding if isinstance(compounding, str) else "given"
    if isinstance(compounding, str):
        check_choice(kind, "compounding", ("identity", "inverse", "diagonal", "component"))
    check_flag(standardize, "standardize")
    if kind != "component" and (component is not None or standardize):
        raise ValueError("component and standardize apply only to compounding='component'")
    if kind in ("identity", "given") and (n_shortest is not None or subset is not None):
        raise ValueError("n_shortest and subset apply only to a compounding made from the vectors")

    chosen = x[_chosen(sample, n_shortest, shortest_by, subset)]
    chosen = chosen[~np.isnan(chosen).any(axis=1)]
    scatter = Square("the sums of products of the contrasts", chosen.T @ chosen, table.names)
    sd = np.sqrt(scatter.values.diagonal())
    if (kind == "diagonal" or standardize) and not sd.all():
        correlation_spectrum(scatter)  # which names the variable
    if kind == "inverse":
        factor = _inverse_factor(scatter, len(chosen))
    elif kind == "component":
        k = as_count(1 if component is None else component, "component")
        if k > p:
            raise ValueError(f"component must be from 1 to {p}, not {k}")
        scale = sd if standardize else np.ones(p)
        factor = np.linalg.eigh(scatter.values / scale / scale[:, None])[1][:, [-k]].T / scale
    elif kind == "given":
        factor = given_factor(compounding, table, "compounding")
    else:
        factor = np.diag(1 / sd) if kind == "diagonal" else np.eye(p)
    return RowStatistics(
        method=f"Sizes of contrast vectors ({kind} compounding)",
        names=table.variables,
        row_names=table.row_labels,
        n_omitted=sample.n_omitted,
        **form_fields(x, factor, sd),
    )


def _chosen(
    sample: Sample,
    n_shortest: int | None,
    by: Literal["identity", "inverse"],
    subset: Sequence[Any] | None,
) -> Any:
    check_choice(by, "shortest_by", ("identity", "inverse"))
    table, n = sample._expanded_rows(), sample.n or 0
    if subset is not None:
        if n_shortest is not None:
            raise ValueError("give n_shortest or subset, not both")
        labels = tuple(
            map(str, range(len(table.values)) if table.row_labels is None else table.row_labels)
        )
        members = [subset] if isinstance(subset, str) else subset
        return sorted({position_of(member, labels, "subset") for member in members})
    if n_shortest is None:
        return slice(None)
    if (count := as_count(n_shortest, "n_shortest")) > n:
        raise ValueError(f"n_shortest is {count}, but there are only {counted(n, 'vector')}")
    return np.argsort(contrast_sizes(sample, by).statistic, kind="stable")[:count]


def _inverse_factor(scatter: Square, n: int) -> Floats:
    if n < scatter.p:
        raise SingularCovarianceError(
            f"an inverse for {scatter.p} variables needs that many vectors, not {n}"
        )
    return transformation_of(scatter, None).matrix


def given_factor(matrix: Any, variables: Table | Square, argument: str) -> Floats:
    square = read_covariance(matrix, argument)
    return factor_of(square.ordered(common_names(variables, square)))


def factor_of(square: Square) -> Floats:
    """F with F'F equal to the matrix, and a row of zeros for each rank that it lacks."""
    values, vectors = correlation_spectrum(square, allow_singular=True)
    return np.asarray(np.sqrt(values)[:, None] * vectors * np.sqrt(square.values.diagonal()))


def read_matrices(matrices: Any) -> tuple[list[Any], list[Square]]:
    """The labels of a sequence or mapping, and its matrices with their variables in one order."""
    named = dict(matrices if isinstance(matrices, Mapping) else enumerate(matrices))
    squares = [read_covariance(value, f"matrices[{key!r}]") for key, value in named.items()]
    if not squares:
        raise ValueError("matrices is empty")
    order = common_names(*squares)
    return list(named), [square.ordered(order)._replace(names=order) for square in squares]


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
    labels, squares = read_matrices(matrices)
    p, names = squares[0].p, squares[0].variables
    factor = (
        np.eye(p) if compounding is None else given_factor(compounding, squares[0], "compounding")
    )
    roots = [factor_of(square) for square in squares]
    parts = matrix = None
    if measure == "trace":
        sd = np.sqrt(np.mean([square.values.diagonal() for square in squares], axis=0))
        fields = form_fields(np.vstack(roots), factor, sd)
        parts, matrix = (
            read_only(fields["contributions"].reshape(-1, p, p).sum(axis=1)),
            fields["matrix"],
        )
        sizes = parts.sum(axis=1)
    else:
        names, sizes = ("size",), np.array([_geometric_mean(root, factor) for root in roots])
    return RowStatistics(
        method=f"Sizes of dispersion matrices ({measure})",
        statistic=read_only(sizes),
        contributions=parts,
        matrix=matrix,
        names=names,
        row_names=pd.Index(labels),
        n_omitted=sum(square.n_omitted for square in squares),
        _symbol="size",
    )


def _geometric_mean(root: Floats, factor: Floats) -> float:
    root, factor = root[root.any(axis=1)], factor[factor.any(axis=1)]
    rank = min(len(root), len(factor))
    if rank == 0:
        return 0.0
    if len(root) == len(factor) == root.shape[1]:  # exact however the variables are scaled
        return float(np.exp(2 * (np.linalg.slogdet(root)[1] + np.linalg.slogdet(factor)[1]) / rank))
    values = np.linalg.svd(root @ factor.T, compute_uv=False)
    positive = values[values > 1e-14 * values[0]]
    return float(np.exp(2 * np.log(positive).mean())) if len(positive) else 0.0
