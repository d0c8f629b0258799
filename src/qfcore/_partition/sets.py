"""Sets of variables that have one contribution each.

Each set is whitened within itself before the corr-max transformation, and its squares are summed.
Recoding a set then only rotates its components, which changes no sum.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.errors import singular_error
from qfcore._base.messages import input_error, named
from qfcore._base.names import as_names, variable_position
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Names, Positions
from qfcore._partition.rotation import Rotation
from qfcore._samples.design.design import positions_by_code
from qfcore._samples.design.factors import Factors, indicator_names

_SETS = named("sets")


@saved_as("sets")
class Sets(NamedTuple):
    """The set that each variable belongs to. A variable that is in no set is one of its own."""

    names: Names
    codes: Positions  # the set of each variable

    @property
    def sizes(self) -> Positions:
        return np.bincount(self.codes)

    @property
    def firsts(self) -> Positions:
        """The position of the first variable of each set."""
        return np.unique(self.codes, return_index=True)[1]

    def members(self) -> list[Positions]:
        return positions_by_code(self.codes)

    def non_singletons(self) -> list[Positions]:
        """Return the positions of the members of each set that has more than one."""
        return [where for where in self.members() if len(where) > 1]

    def sum(self, values: Floats, axis: int = -1) -> Floats:
        """Sum each set's values along an axis, skipping NaN; NaN if all are."""
        ordered = np.take(values, np.argsort(self.codes, kind="stable"), axis)
        starts, absent = np.cumsum(self.sizes) - self.sizes, np.isnan(ordered)
        ordered[absent] = 0
        sums = np.add.reduceat(ordered, starts, axis)
        sums[np.logical_and.reduceat(absent, starts, axis)] = np.nan
        return sums

    def lengths(self, w: Floats) -> Floats:
        """Return the length of each set's components. A set of one keeps its sign."""
        return np.where(self.sizes == 1, w[..., self.firsts], np.sqrt(self.sum(w * w)))


def read_set_members(
    sets: Any, variables: Names, factors: Factors | None = None
) -> dict[str, list[int]]:
    """Return each set's positions by name, with a set for every other factor and variable."""
    if not isinstance(sets, Mapping) or not all(
        isinstance(members, Iterable) and not isinstance(members, str) for members in sets.values()
    ):
        problem = " must map names to lists of variables, as in {'site': ['b', 'c']}"
        raise input_error((_SETS, problem), kind=TypeError)
    index = {name: j for j, name in enumerate(variables)}
    by_factor = {
        name: [index[k] for k in columns]
        for name, columns in indicator_names(factors or {}).items()
    }
    for name, where in by_factor.items():
        if not where:
            raise singular_error(f"the factor {name!r} has one level", "drop it", [name])
    indicators = {j for where in by_factor.values() for j in where}
    has_digits = any(map(str.isdigit, variables))

    def positions(member: Any) -> list[int]:
        if str(member) in by_factor:
            return by_factor[str(member)]
        # `variable_position` would search all the names for each of thousands of members.
        is_position = np.issubdtype(type(member), np.integer) and not has_digits
        j = int(member) if is_position and 0 <= member < len(variables) else index.get(str(member))
        j = variable_position(member, variables, "sets") if j is None else j
        if j in indicators:
            fault = _SETS, f" has the indicator {variables[j]!r}"
            raise input_error(fault, "name its whole factor")
        return [j]

    groups = [(str(k), [j for m in v for j in positions(m)]) for k, v in sets.items()]
    used = {j for _, where in groups for j in where}
    rule = "each of ", _SETS, " must have a variable, and no variable may occur twice"
    if empty := [name for name, where in groups if not where]:
        raise input_error((*rule, f", but {empty[0]!r} is empty"))
    if len(used) < len(listed := [j for _, where in groups for j in where]):
        raise input_error((*rule, f", but {variables[np.bincount(listed).argmax()]!r} does"))
    groups += [(name, where) for name, where in by_factor.items() if where[0] not in used]
    groups += [(name, [j]) for name, j in index.items() if j not in used and j not in indicators]
    as_names([name for name, _ in groups], "sets, with the variables outside them,")
    return dict(sorted(groups, key=lambda item: min(item[1])))


def as_sets(
    sets: Any, variables: Names, factors: Factors | None, rotation: Rotation | None
) -> Sets | None:
    """Parse the option `sets`, adding the factors. Return None if every variable stands alone."""
    members = read_set_members({} if sets is None else sets, variables, factors)
    if tuple(members) == variables and all(variables[v[0]] == k for k, v in members.items()):
        return None
    names, codes = [], np.empty(len(variables), np.intp)
    for k, (name, where) in enumerate(members.items()):
        codes[where], is_lone = k, len(where) == 1 and variables[where[0]] == name
        rotated = [j for j in where if rotation and abs(rotation.matrix[j, j] - 1) > 1e-12]
        if rotated and not is_lone:
            both = named("rotation"), f" and the set {name!r}"
            remedy = "a set needs no rotation, as its coding does not matter"
            raise input_error((f"{variables[rotated[0]]!r} is in both ", *both), remedy)
        names.append(rotation.names[where[0]] if rotation and is_lone else name)
    return Sets(as_names(names, "sets, with the rotated variables,"), codes)
