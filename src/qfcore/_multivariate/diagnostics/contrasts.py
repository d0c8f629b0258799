"""Contrast vectors of a two-level factorial, and their sizes (Gnanadesikan, 1997, 6.3.1).

The basic factors are those that form a full factorial. Any factor or effect is a signed product of
them, and its word is a pair: an integer with a bit for each one in the product, and the sign.
"""

import itertools
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.messages import Option, counted, input_error, named
from qfcore._base.names import variable_position
from qfcore._base.options import as_count, check_choice, check_flag
from qfcore._base.results.axes import data_frame
from qfcore._base.types import DataFrame, Floats, Variable
from qfcore._multivariate.diagnostics.results import RowStatistics, quadratic_form_fields
from qfcore._multivariate.linalg import read_covariance_factor
from qfcore._partition.transformation import transformation_of
from qfcore._samples.linalg.covariance import correlation_spectrum
from qfcore._samples.paired import InputRows, paired_samples, read_plain_rows
from qfcore._samples.sample import CovarianceLike, Sample, SampleLike, sample_from_table
from qfcore._samples.tables.table import Square, Table

_LETTERS = "ABCDEFGHJKLMNOPQRSTUVWXYZ"  # I is the identity

_Word = tuple[int, int]


def contrast_vectors(responses: SampleLike, factors: SampleLike | None = None) -> DataFrame:
    """The n - 1 orthonormal contrasts of a two-level factorial (Gnanadesikan, 1997, eq. 85 to 88).

    Where there is no effect, they have the covariance of the responses.

    Parameters
    ----------
    responses : table of 2^k runs by variables
    factors : table of runs by factors, optional
        Each has two numeric levels, and together they form a full factorial or a regular
        fraction. By default the runs are in standard order: (1), a, b, ab, c, ...

    Returns
    -------
    pandas.DataFrame
        One row for each effect, named by its shortest alias.

    See Also
    --------
    diagnostics.contrast_sizes : Measures them.
    linear_hypothesis : A formal test, given an estimate of error.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> qf.diagnostics.contrast_vectors([1, 3, 1, 7])
          x1
    A    4.0
    B    2.0
    A:B  2.0
    """
    inputs = {"responses": responses} | ({} if factors is None else {"factors": factors})
    tables = [read_plain_rows(value, name, "contrast_vectors")[0] for name, value in inputs.items()]
    for table in tables:
        table.check_finite(nan_advice="contrasts need every run")
    samples = paired_samples([InputRows(table, "raise") for table in tables], "raise")
    runs = samples[0]._expanded_rows()
    n, p = runs.values.shape
    if n < 2 or n & (n - 1):
        raise ValueError(f"a two-level factorial has 2, 4, 8, ... runs, not {n:,}")
    if factors is None:
        order, words = np.arange(n), {_LETTERS[k]: (1 << k, 1) for k in range(n.bit_length() - 1)}
    else:
        order, words = _standard_order(samples[1]._expanded_rows())
    ordered = np.empty((n, p))
    ordered[order] = runs.values - runs.values[0]
    effects, aliases = _yates(ordered) / np.sqrt(n), _shortest_aliases(words, n)
    rows = [sign * effects[bits] for bits, (_, sign) in aliases.items()]
    return data_frame(rows, [name for name, _ in aliases.values()], runs.variables)


def _yates(x: Floats) -> Floats:
    """Return the total and every contrast of rows in standard order, by Yates's algorithm."""
    for _ in range(len(x).bit_length() - 1):
        x = np.vstack([x[1::2] + x[::2], x[1::2] - x[::2]])
    return x


def _standard_order(factors: Table) -> tuple[NDArray[np.int_], dict[str, _Word]]:
    """Return each run's position in standard order, and each factor's word, by its name."""
    n, names = len(factors.values), factors.variables
    high = factors.values == factors.values.max(axis=0)
    positions, n_cells = np.zeros(n, int), 1
    for name, column, is_high in zip(names, factors.values.T, high.T, strict=True):
        if (n_levels := len(np.unique(column))) != 2:
            raise ValueError(f"factor {name!r} has {counted(n_levels, 'level')}, not 2")
        # A factor is basic if it splits every cell of the basic factors before it.
        if len(np.unique(positions + n_cells * is_high)) == 2 * n_cells:
            positions, n_cells = positions + n_cells * is_high, 2 * n_cells
    signs = np.zeros(high.shape)
    signs[positions] = 2 * high - 1
    products = _yates(signs) / n
    if n_cells != n or (np.abs(products).max(axis=0) != 1).any():
        raise ValueError(
            "factors must be a full two-level factorial or a regular fraction, without replicates"
        )
    bits = np.abs(products).argmax(axis=0)
    return positions, {names[j]: (int(b), int(products[b, j])) for j, b in enumerate(bits)}


def _shortest_aliases(words: dict[str, _Word], n: int) -> dict[int, tuple[str, int]]:
    """Map the bits of each of the n - 1 effects to its shortest name, such as A:B, and its sign."""
    aliases: dict[int, tuple[tuple[str, ...], int]] = {0: ((), 1)}
    frontier = [0]
    while len(aliases) < n:  # breadth first, so an effect is first reached by its shortest name
        n_known = len(aliases)
        for old, (name, (bits, sign)) in itertools.product(frontier, words.items()):
            aliases.setdefault(old ^ bits, ((*aliases[old][0], name), aliases[old][1] * sign))
        frontier = list(aliases)[n_known:]
    return {bits: (":".join(names), sign) for bits, (names, sign) in aliases.items() if bits}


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
    table, omit = read_plain_rows(contrasts, "contrasts", "contrast_sizes")
    table.check_finite(allow_nan=omit)  # here, as there is no nan_policy to advise
    sample = sample_from_table(table, omit, True)
    x, p = table.values, table.p
    kind = compounding if isinstance(compounding, str) else "given"
    if isinstance(compounding, str):
        check_choice(kind, "compounding", ("identity", "inverse", "diagonal", "component"))
    check_flag(standardize, "standardize")
    if kind != "component" and (component is not None or standardize):
        options = named("component"), " and ", named("standardize")
        raise input_error((*options, " apply only to ", Option("compounding", "component")))
    if kind in ("identity", "given") and (n_shortest is not None or subset is not None):
        options = named("n_shortest"), " and ", named("subset")
        raise input_error((*options, " apply only to a compounding made from the vectors"))

    chosen = x[_choose_vectors(sample, n_shortest, shortest_by, subset)]
    chosen = chosen[~np.isnan(chosen).any(axis=1)]
    scatter = Square("the sums of products of the contrasts", chosen.T @ chosen, table.names)
    sd = scatter.sd
    if (kind == "diagonal" or standardize) and not sd.all():
        correlation_spectrum(scatter)  # raises for a variable that is all zeros, and names it
    if kind == "inverse":
        if len(chosen) < p:
            raise SingularCovarianceError(
                f"an inverse for {p} variables needs that many vectors, not {len(chosen)}"
            )
        factor = transformation_of(scatter, None).matrix
    elif kind == "component":
        if (k := as_count(1 if component is None else component, "component")) > p:
            raise input_error((named("component"), f" must be from 1 to {p}, not {k}"))
        scale = sd if standardize else np.ones(p)
        factor = np.linalg.eigh(scatter.values / scale / scale[:, None])[1][:, [-k]].T / scale
    elif kind == "given":
        factor = read_covariance_factor(compounding, table, "compounding")
    else:
        factor = np.diag(1 / sd) if kind == "diagonal" else np.eye(p)
    method = f"Sizes of contrast vectors ({kind} compounding)"
    return RowStatistics(method=method, **quadratic_form_fields(sample, x, factor, sd))


def _choose_vectors(
    sample: Sample, n_shortest: int | None, shortest_by: Any, subset: Sequence[Variable] | None
) -> Any:
    """Index the vectors that give the sums of products: a subset, the shortest, or all."""
    check_choice(shortest_by, "shortest_by", ("identity", "inverse"))
    table, n = sample._expanded_rows(), sample.n or 0
    if subset is not None:
        if n_shortest is not None:
            raise input_error(("give ", named("n_shortest"), " or ", named("subset"), ", not both"))
        labels = range(len(table.values)) if table.row_labels is None else table.row_labels
        names, members = tuple(map(str, labels)), [subset] if isinstance(subset, str) else subset
        return sorted({variable_position(member, names, "subset") for member in members})
    if n_shortest is None:
        return slice(None)
    if (count := as_count(n_shortest, "n_shortest")) > n:
        problem = f" is {count}, but there are only {counted(n, 'vector')}"
        raise input_error((named("n_shortest"), problem))
    return np.argsort(contrast_sizes(sample, shortest_by).statistic, kind="stable")[:count]
