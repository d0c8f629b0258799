"""How a statistic depends on its samples, which is what the bootstrap needs to redo it."""

from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

import numpy as np

from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.moments.moments import Moments, new_moments, pooled_noise
from qfcore._samples.sample import Sample
from qfcore._samples.tables.arrays import is_small
from qfcore._samples.tables.table import Square

Whiten = Callable[[Floats], Floats]  # from covariances to their transposed corr-max matrices


class MomentStatistic(Protocol):
    """A statistic that is some other function of one sample's moments, such as a regression's."""

    def terms(self, means: Floats, covs: Floats, whiten: Whiten) -> Floats:
        """Return the signed roots of the contributions, as stack x vectors x variables.

        `covs` have the divisor n.
        """

    def influence(self, z: Floats, matrix: Floats) -> Floats:
        """Approximate the influence of each centred row of z on the signed roots of `terms`.

        `matrix` is the sample's corr-max matrix. The result is rows x vectors x variables.
        """


@saved_as("recipe")
class StatisticSpec(NamedTuple):
    """A form in the vectors ``point + sum of coefficient * sample mean``.

    Its covariance is the sum of ``weight * sample covariance``. A quadratic form pairs each
    vector with itself, and a bilinear one pairs it with ``sum of direction * sample mean``.
    """

    samples: tuple[Sample, ...]
    weights: tuple[float, ...]
    coefficients: tuple[float, ...] | Floats  # or a row for each vector, whose forms are summed
    points: Floats  # one row for each vector; if many, they may have the caller's own dtype
    direction: tuple[float, ...] | None = None
    partners: Floats | None = None  # in place of a direction: one row, or one for each vector
    origin: Literal["data", "given", "monitor"] = "data"  # of the moments; only data resample
    by_cells: bool = False  # whether a point with missing cells is scored on the others
    form: MomentStatistic | None = (
        None  # replaces that formula; `points` then have the shape of its terms
    )
    is_picked_late: bool = False  # whether `row` copied its point from the caller's own array

    @property
    def may_have_changed(self) -> bool:
        """Whether the caller could have modified `points` since they were scored."""
        return self.is_picked_late or not is_small(self.points.nbytes)

    @property
    def has_contrasts(self) -> bool:
        """Whether each vector has its own row of coefficients, as the contrasts of MANOVA do."""
        return not isinstance(self.coefficients, tuple)

    @property
    def is_sum(self) -> bool:
        """Whether the statistic is a sum of several quadratic forms."""
        return self.has_contrasts and len(self.coefficients) > 1

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(sample.n or 0 for sample in self.samples)

    @property
    def magnitude(self) -> Floats | None:
        """The size of a float64 with each variable's rounding error; None if that is negligible."""
        noise = pooled_noise([sample._moments for sample in self.samples], self.weights)
        return None if noise is None else noise / ROUNDING

    def center(self) -> Floats:
        """Return the centre that is subtracted from each of `points`."""
        return np.asarray(-np.dot(self.coefficients, [sample.mean for sample in self.samples]))

    def row(self, i: int) -> "StatisticSpec":
        """Return the spec of vector i alone."""

        def pick(rows: Floats) -> Floats:
            return rows[[i if len(rows) > 1 else 0]].astype(float, copy=False)

        partners = None if self.partners is None else pick(self.partners)
        return self._replace(
            points=pick(self.points), partners=partners, is_picked_late=self.may_have_changed
        )


def spec_of_given_covariance(
    center: Floats, cov: Square, points: Floats, partners: Floats | None, by_cells: bool
) -> StatisticSpec:
    """Return the spec of a form whose centre and covariance came from no sample."""
    known = new_moments(Moments, cov.names, None, 0, center, 0.0, cov.low_rank or cov.values, None)
    samples = (Sample._from_moments(known, known._schema("cov")),)
    return StatisticSpec(
        samples, (1.0,), (-1.0,), points, partners=partners, origin="given", by_cells=by_cells
    )
