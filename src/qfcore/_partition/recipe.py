"""How a statistic depends on its samples, which is what the bootstrap needs to redo it."""

from collections.abc import Sequence
from typing import NamedTuple

from qfcore._base.convert import Floats
from qfcore._base.samples import Estimate, Size


class Recipe(NamedTuple):
    """A form in the vectors ``point + sum of coefficient * sample mean``.

    Its covariance is the sum of ``weight * sample covariance``. A quadratic form pairs each
    vector with itself, and a bilinear one pairs it with ``sum of direction * sample mean``.
    """

    samples: tuple[Estimate, ...]
    weights: tuple[float, ...]
    coefficients: tuple[float, ...] | Floats  # or a row for each vector, whose forms are summed
    points: Floats  # one row for each vector; if many, they may have the caller's own dtype
    direction: tuple[float, ...] | None = None
    partners: Floats | None = None  # in place of a direction: one row, or one for each vector

    @property
    def is_sum(self) -> bool:
        return not isinstance(self.coefficients, tuple) and len(self.coefficients) > 1

    def tables(self) -> list[Floats]:
        """The rows of those samples that have them."""
        return [rows for sample in self.samples if (rows := sample.rows()) is not None]

    def row(self, i: int) -> "Recipe":
        def pick(rows: Floats) -> Floats:
            return rows[[i if len(rows) > 1 else 0]].astype(float, copy=False)

        partners = None if self.partners is None else pick(self.partners)
        return self._replace(points=pick(self.points), partners=partners)


def require_tables(recipe: Recipe, sizes: Sequence[Size], user: str) -> list[Floats]:
    """The rows of every sample, for a method that computes the classical moments anew."""
    for sample, size in zip(recipe.samples, sizes, strict=True):
        if size.estimator:
            raise ValueError(
                f"{sample.argument} has moments by the method {size.estimator.method!r}, but "
                f"{user} can repeat only the classical estimate; for that, pass the rows to keep"
            )
        if sample.data is None:
            raise ValueError(
                f"{sample.argument} was given as Moments, or in chunks; {user} needs its rows"
            )
    return recipe.tables()


def given_recipe(center: Floats, cov: Floats, points: Floats, partners: Floats | None) -> Recipe:
    """For a form in a centre and a covariance that came from no sample."""
    known = Estimate("cov", center, cov, None)
    return Recipe((known,), (1.0,), (-1.0,), points, partners=partners)


def pooling_weights(n1: int, n2: int) -> tuple[float, float]:
    return (n1 - 1) / (n1 + n2 - 2), (n2 - 1) / (n1 + n2 - 2)
