"""The contrasts of a two-level factorial."""

import itertools

import numpy as np
from numpy.typing import NDArray

from qfcore._base.errors import counted
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import DataFrame, Floats
from qfcore._samples.same_rows import Given, joint_samples, plain_rows
from qfcore._samples.sample import SampleLike
from qfcore._samples.tables.table import Table

_LETTERS = "ABCDEFGHJKLMNOPQRSTUVWXYZ"  # I is the identity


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
    given = {"responses": responses} | ({} if factors is None else {"factors": factors})
    tables = [plain_rows(value, name, "contrast_vectors")[0] for name, value in given.items()]
    for table in tables:
        table.check_finite(nan_advice="contrasts need every run")
    tables = [
        sample._expanded_rows()
        for sample in joint_samples([Given(table, "raise") for table in tables], "raise")
    ]
    n, p = tables[0].values.shape
    if n < 2 or n & (n - 1):
        raise ValueError(f"a two-level factorial has 2, 4, 8, ... runs, not {n:,}")
    if factors is None:
        places, words = np.arange(n), {_LETTERS[k]: (1 << k, 1) for k in range(n.bit_length() - 1)}
    else:
        places, words = _standard_order(tables[1])
    ordered = np.empty((n, p))
    ordered[places] = tables[0].values - tables[0].values[0]
    effects, aliases = _yates(ordered) / np.sqrt(n), _aliases(words, n)
    rows = [sign * effects[word] for word, (_, sign) in aliases.items()]
    labels = [name for name, _ in aliases.values()]
    return data_frame(rows, labels, tables[0].variables)


def _yates(x: Floats) -> Floats:
    for _ in range(len(x).bit_length() - 1):
        x = np.vstack([x[1::2] + x[::2], x[1::2] - x[::2]])
    return x


def _standard_order(factors: Table) -> tuple[NDArray[np.int_], dict[str, tuple[int, int]]]:
    """Each run's place; and each factor as a signed product of basic ones, which are bits."""
    n, names = len(factors.values), factors.variables
    high = factors.values == factors.values.max(axis=0)
    places, n_cells = np.zeros(n, int), 1
    for name, column, is_high in zip(names, factors.values.T, high.T, strict=True):
        if len(np.unique(column)) != 2:
            raise ValueError(
                f"factor {name!r} has {counted(len(np.unique(column)), 'level')}, not 2"
            )
        if len(np.unique(places + n_cells * is_high)) == 2 * n_cells:
            places, n_cells = places + n_cells * is_high, 2 * n_cells
    signs = np.zeros(high.shape)
    signs[places] = 2 * high - 1
    products = _yates(signs) / n
    if n_cells != n or (np.abs(products).max(axis=0) != 1).any():
        raise ValueError(
            "factors must be a full two-level factorial or a regular fraction, without replicates"
        )
    words = np.abs(products).argmax(axis=0)
    return places, {names[j]: (int(w), int(products[w, j])) for j, w in enumerate(words)}


def _aliases(words: dict[str, tuple[int, int]], n: int) -> dict[int, tuple[str, int]]:
    """Breadth first, so that each product of factors is first reached by its shortest name."""
    found: dict[int, tuple[tuple[str, ...], int]] = {0: ((), 1)}
    frontier = [0]
    while len(found) < n:
        known = len(found)
        for old, (name, (word, sign)) in itertools.product(frontier, words.items()):
            found.setdefault(old ^ word, ((*found[old][0], name), found[old][1] * sign))
        frontier = list(found)[known:]
    return {word: (":".join(names), sign) for word, (names, sign) in found.items() if word}
