"""Sets of variables that have one contribution each.

Each set is whitened within itself before the corr-max transformation, and its squares are summed.
Recoding a set then only rotates its components, which changes no sum.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.names import as_names, position_of
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Names, Positions
from qfcore._partition.rotation import Rotation
from qfcore._samples.design.design import positions_by_code
from qfcore._samples.design.factors import Factors, indicators_of


@saved_as("sets")
class Sets(NamedTuple):
    """A variable that is in no set is one of its own."""

    names: Names
    codes: Positions  # the set of each variable

    @property
    def sizes(self) -> Positions:
        return np.bincount(self.codes)

    @property
    def firsts(self) -> Positions:
        """A variable of each set."""
        return np.unique(self.codes, return_index=True)[1]

    def members(self) -> list[Positions]:
        return positions_by_code(self.codes)

    def larger(self) -> list[Positions]:
        return [where for where in self.members() if len(where) > 1]

    def sum(self, values: Floats, axis: int = -1) -> Floats:
        """Over the members that have a value; NaN if none has."""
        ordered = np.take(values, np.argsort(self.codes, kind="stable"), axis)
        starts, absent = np.cumsum(self.sizes) - self.sizes, np.isnan(ordered)
        ordered[absent] = 0
        sums = np.add.reduceat(ordered, starts, axis)
        sums[np.logical_and.reduceat(absent, starts, axis)] = np.nan
        return sums

    def lengths(self, w: Floats) -> Floats:
        """Of each set's components. A set of one keeps its sign."""
        return np.where(self.sizes == 1, w[..., self.firsts], np.sqrt(self.sum(w * w)))


def members_of(sets: Any, variables: Names, factors: Factors | None = None) -> dict[str, list[int]]:
    """Each set's positions, with a set of its own for every other factor and variable."""
    if not isinstance(sets, Mapping) or not all(
        isinstance(members, Iterable) and not isinstance(members, str) for members in sets.values()
    ):
        raise TypeError("sets must map names to lists of variables, as in {'site': ['b', 'c']}")
    at = {name: j for j, name in enumerate(variables)}
    coded = {name: [at[k] for k in own] for name, own in indicators_of(factors or {}).items()}
    for name, where in coded.items():
        if not where:
            raise SingularCovarianceError(f"the factor {name!r} has one level; drop it", [name])
    indicators = {j for where in coded.values() for j in where}

    has_digits = any(map(str.isdigit, variables))

    def positions(member: Any) -> list[int]:
        if str(member) in coded:
            return coded[str(member)]
        # `position_of` would search all the names for each of thousands of members.
        is_position = np.issubdtype(type(member), np.integer) and not has_digits
        j = int(member) if is_position and 0 <= member < len(variables) else at.get(str(member))
        j = position_of(member, variables, "sets") if j is None else j
        if j in indicators:
            raise ValueError(f"sets has the indicator {variables[j]!r}; name its whole factor")
        return [j]

    found = [(str(k), [j for m in v for j in positions(m)]) for k, v in sets.items()]
    used = {j for _, where in found for j in where}
    rule = "each of sets must have a variable, and no variable may occur twice"
    if empty := [name for name, where in found if not where]:
        raise ValueError(f"{rule}, but {empty[0]!r} is empty")
    if len(used) < len(listed := [j for _, where in found for j in where]):
        raise ValueError(f"{rule}, but {variables[np.bincount(listed).argmax()]!r} does")
    found += [(name, where) for name, where in coded.items() if where[0] not in used]
    found += [(name, [j]) for name, j in at.items() if j not in used and j not in indicators]
    as_names([name for name, _ in found], "sets, with the variables outside them,")
    return dict(sorted(found, key=lambda item: min(item[1])))


def as_sets(
    sets: Any, variables: Names, factors: Factors | None, rotation: Rotation | None
) -> Sets | None:
    members = members_of({} if sets is None else sets, variables, factors)
    if tuple(members) == variables and all(variables[v[0]] == k for k, v in members.items()):
        return None
    names, codes = [], np.empty(len(variables), np.intp)
    for k, (name, where) in enumerate(members.items()):
        codes[where], is_plain = k, len(where) == 1 and variables[where[0]] == name
        turned = [j for j in where if rotation and abs(rotation.matrix[j, j] - 1) > 1e-12]
        if turned and not is_plain:
            raise ValueError(
                f"{variables[turned[0]]!r} is in both rotation and the set {name!r}; a set needs "
                "no rotation, as its coding does not matter"
            )
        names.append(rotation.names[where[0]] if rotation and is_plain else name)
    return Sets(as_names(names, "sets, with the rotated variables,"), codes)
