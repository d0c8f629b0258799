"""Distances from groups (Gnanadesikan, 1997, Sections 4.2.1 and 4.2.3), and the nearest two."""

from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from qfcore._base.options import as_count
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats
from qfcore._ext import rows as core
from qfcore._multivariate.groups.coordinates import separating_axes
from qfcore._partition.transformation import transformation_of
from qfcore._samples.groups import Grouped

MetricName = Literal["pooled", "separate", "quadratic", "coordinates", "shift", "shift-scale"]
METRICS = get_args(MetricName)
FULL_RANK = METRICS[:3]

Codes = NDArray[np.intp]


@saved_as("metric")
class Metric(NamedTuple):
    """A row's score for group k is |maps[k] (row - centers[k])|² + offsets[k]."""

    maps: Floats  # one for each group, or one for all
    centers: Floats
    offsets: Floats

    def nearest_two(self, x: Floats) -> Codes:
        found = np.full((len(x), 2), -1, np.intp)
        if len(self.maps) == 1:
            origin, turned = np.median(self.centers, axis=0), self.maps[0].T
            core.nearest_two(
                (x - origin) @ turned, (self.centers - origin) @ turned, self.offsets, found
            )
            return found
        least, score = np.full((len(x), 2), np.inf), np.empty(len(x))
        for k, offset in enumerate(self.offsets):
            core.distances(x, self.centers[k], self.maps[k], score)
            score += offset
            placed = np.flatnonzero(score < least[:, 1])
            best = placed[score[placed] < least[placed, 0]]
            least[placed, 1], found[placed, 1] = score[placed], k
            least[best], found[best] = least[best, ::-1], found[best, ::-1]
        return found

    def squares(self, x: Floats, groups: Codes) -> Floats:
        """The squared components of each row's distance from one group of its own."""
        z = x - self.centers[groups]
        if len(self.maps) == 1:
            return np.asarray((z @ self.maps[0].T) ** 2)
        order = np.argsort(groups, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            z[members] = z[members] @ self.maps[groups[members[0]]].T
        return np.asarray(z**2)


def metric_of(
    found: Grouped, name: str, n_coordinates: int | None, rotation: Any, sets: Any
) -> Metric:
    g, p = len(found.levels), found.head.p
    centers, offsets = found.means, np.zeros(g)
    if name in ("separate", "quadratic"):
        maps = np.array(
            [transformation_of(cov, rotation, sets).matrix for cov in found.own_covariances()]
        )
        return Metric(
            maps, centers, -2 * np.linalg.slogdet(maps)[1] if name == "quadratic" else offsets
        )
    if name == "coordinates":
        axes = separating_axes(found)[1]
        count = axes.shape[1] if n_coordinates is None else as_count(n_coordinates, "n_coordinates")
        if count > axes.shape[1]:
            raise ValueError(f"n_coordinates must be from 1 to {axes.shape[1]}, not {count}")
        return Metric(axes.T[None, :count], centers, offsets)

    matrix = transformation_of(found.within(), rotation, sets).matrix
    if name == "pooled":
        return Metric(matrix[None], centers, offsets)
    if p < (least := 2 if name == "shift" else 3):
        raise ValueError(f"metric={name!r} needs at least {least} variables")
    # Generalised least squares on a constant, and then on the centroid, as projections.
    matrix = _without(matrix, matrix.sum(axis=1))
    if name == "shift":
        return Metric(matrix[None], centers, offsets)
    profiles = centers - centers[:, :1]
    for level, profile in zip(found.levels, profiles, strict=True):
        if not profile.any():
            raise ValueError(f"the mean of group {level!r} is flat, so it has no shape to scale")
    return Metric(np.array([_without(matrix, matrix @ row) for row in profiles]), centers, offsets)


def _without(matrix: Floats, direction: Floats) -> Floats:
    unit = direction / np.linalg.norm(direction)
    return np.asarray(matrix - np.outer(unit, unit @ matrix))
