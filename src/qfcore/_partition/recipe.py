"""How a statistic depends on its samples, which is what the bootstrap needs to redo it."""

from typing import NamedTuple

from qfcore._base.convert import Floats
from qfcore._base.samples import Estimate


class Recipe(NamedTuple):
    """A form in the vectors ``point + sum of coefficient * sample mean``.

    Its covariance is the sum of ``weight * sample covariance``. A quadratic form pairs each
    vector with itself, and a bilinear one pairs it with ``sum of direction * sample mean``.
    """

    samples: tuple[Estimate, ...]
    weights: tuple[float, ...]
    coefficients: tuple[float, ...]
    points: Floats  # one row for each vector
    direction: tuple[float, ...] | None = None


def pooling_weights(n1: int, n2: int) -> tuple[float, float]:
    return (n1 - 1) / (n1 + n2 - 2), (n2 - 1) / (n1 + n2 - 2)
