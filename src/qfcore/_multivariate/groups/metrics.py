"""The distances that `classify` uses (Gnanadesikan, 1997, Sections 4.2.1 and 4.2.3)."""

from typing import Any, Literal, NamedTuple

import numpy as np

from qfcore._base.messages import Option, input_error, named
from qfcore._base.options import as_count
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Positions
from qfcore._ext import rows as core
from qfcore._multivariate.groups.coordinates import discriminant_axes
from qfcore._partition.transformation import transformation_of
from qfcore._samples.groups import GroupedSample

MetricName = Literal["pooled", "separate", "quadratic", "coordinates", "shift", "shift-scale"]


@saved_as("metric")
class Metric(NamedTuple):
    """A row's score for group k is |maps[k] (row - centers[k])|² + offsets[k]."""

    maps: Floats  # a matrix for each group, or one for all
    centers: Floats
    offsets: Floats

    def nearest_two(self, x: Floats) -> Positions:
        """Return the groups of each row's lowest and next lowest score; -1 for a row with NaN."""
        nearest = np.full((len(x), 2), -1, np.intp)
        if len(self.maps) == 1:
            origin, matrix = np.median(self.centers, axis=0), self.maps[0].T
            rows, centers = (x - origin) @ matrix, (self.centers - origin) @ matrix
            core.nearest_two(rows, centers, self.offsets, nearest)
            return nearest
        lowest, score = np.full((len(x), 2), np.inf), np.empty(len(x))
        for k, offset in enumerate(self.offsets):
            core.distances(x, self.centers[k], self.maps[k], score)
            score += offset
            # Group k takes second place, and then swaps with the first where it beats that too.
            second = np.flatnonzero(score < lowest[:, 1])
            first = second[score[second] < lowest[second, 0]]
            lowest[second, 1], nearest[second, 1] = score[second], k
            lowest[first], nearest[first] = lowest[first, ::-1], nearest[first, ::-1]
        return nearest

    def squared_components(self, x: Floats, groups: Positions) -> Floats:
        """Return the terms that sum to the squared distance of each row i from ``groups[i]``."""
        z = x - self.centers[groups]
        if len(self.maps) == 1:
            return np.asarray((z @ self.maps[0].T) ** 2)
        order = np.argsort(groups, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            z[members] = z[members] @ self.maps[groups[members[0]]].T
        return np.asarray(z**2)


def fit_metric(
    grouped: GroupedSample, name: str, n_coordinates: int | None, rotation: Any, sets: Any
) -> Metric:
    """Estimate the metric that `classify` calls `name` from the groups, with equal priors."""
    centers, offsets = grouped.means, np.zeros(len(grouped.levels))
    if name in ("separate", "quadratic"):
        covs = grouped.group_covariances()
        maps = np.array([transformation_of(cov, rotation, sets).matrix for cov in covs])
        if name == "quadratic":
            offsets = -2 * np.linalg.slogdet(maps)[1]  # the log determinants of the covariances
        return Metric(maps, centers, offsets)
    if name == "coordinates":
        axes = discriminant_axes(grouped)[1].T
        count = len(axes) if n_coordinates is None else as_count(n_coordinates, "n_coordinates")
        if count > len(axes):
            problem = named("n_coordinates"), f" must be from 1 to {len(axes)}, not {count}"
            raise input_error(problem)
        return Metric(axes[None, :count], centers, offsets)

    matrix = transformation_of(grouped.within(), rotation, sets).matrix
    if name == "pooled":
        return Metric(matrix[None], centers, offsets)
    if grouped.schema.p < (min_variables := 2 if name == "shift" else 3):
        raise input_error((Option("metric", name), f" needs at least {min_variables} variables"))
    # Generalised least squares on a constant, and then on the centroid, as projections.
    matrix = _project_out(matrix, matrix.sum(axis=1))
    if name == "shift":
        return Metric(matrix[None], centers, offsets)
    profiles = centers - centers[:, :1]
    for level, profile in zip(grouped.levels, profiles, strict=True):
        if not profile.any():
            raise ValueError(f"the mean of group {level!r} is flat, so it has no shape to scale")
    maps = np.array([_project_out(matrix, matrix @ profile) for profile in profiles])
    return Metric(maps, centers, offsets)


def _project_out(matrix: Floats, direction: Floats) -> Floats:
    """Return the part of each column that is orthogonal to a direction."""
    unit = direction / np.linalg.norm(direction)
    return np.asarray(matrix - np.outer(unit, unit @ matrix))
