"""Exact linear dependencies, each among as few variables as possible."""

import numpy as np

from qfcore._base.results import text
from qfcore._base.types import Floats, Names
from qfcore._samples.linalg.covariance import NEGLIGIBLE_LOADING


def sparse_basis(null: Floats) -> Floats:
    """Rows with the span of `null` that each give one variable, with entry -1, by the others.

    The other variables of a row are linearly independent, so none can be left out of it. Later
    variables are explained by earlier ones where that is stable, as in R's ``alias``.
    """
    rows, pivots = null.copy(), []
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
    return np.asarray(rows[np.argsort(pivots)])


def subjects(basis: Floats) -> list[int]:
    """The variable that each row of `sparse_basis` explains."""
    own = (basis == -1) & (np.count_nonzero(basis, axis=0) == 1)
    return [int(np.flatnonzero(row)[-1]) for row in own]


def equation(coefficients: Floats, subject: int, names: Names) -> str:
    terms = []
    for j in np.flatnonzero(coefficients):
        size = text.number(abs(coefficients[j]))
        if j != subject:
            factor = "" if size == "1" else f"{size} "
            terms.append(
                f"{'+' if coefficients[j] > 0 else '-'} {factor}{text.printable(names[j])}"
            )
    right = " ".join([*terms, "+ constant"]).removeprefix("+ ")
    return f"{text.printable(names[subject])} = {right}"
