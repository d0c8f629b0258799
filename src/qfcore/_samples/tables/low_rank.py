"""A covariance matrix of many variables from few rows, without its p x p entries."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats

MOST_DENSE = 2000  # of more variables, no p x p array is made unless it is asked for


@saved_as("low rank")
class LowRank(NamedTuple):
    """The matrix ``diag(diagonal) + factor' factor``. The diagonal is positive."""

    diagonal: Floats
    factor: Floats

    @property
    def variances(self) -> Floats:
        return np.asarray(self.diagonal + np.einsum("rj,rj->j", self.factor, self.factor))

    def only(self, variables: Any) -> "LowRank":
        return LowRank(self.diagonal[variables], self.factor[:, variables])

    def dense(self) -> Floats:
        p = len(self.diagonal)
        require_memory(8 * p * p, f"the covariance matrix of {p:,} variables")
        values = self.factor.T @ self.factor
        values.flat[:: p + 1] += self.diagonal
        return values


def weighted_sum(parts: Sequence[LowRank], weights: Sequence[float]) -> LowRank:
    pairs = list(zip(weights, parts, strict=True))
    return LowRank(
        np.sum([weight * part.diagonal for weight, part in pairs], axis=0),
        np.vstack([np.sqrt(weight) * part.factor for weight, part in pairs]),
    )
