"""The options `rotation` and `sets`, which regroup the variables before they get contributions.

A rotation becomes an orthogonal matrix with names for its rows.

A set has one contribution. It is whitened within itself before the corr-max transformation, and its
squares are summed. Recoding a set then only rotates its components, which changes no sum.
"""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.errors import singular_error
from qfcore._base.messages import input_error, listing, named
from qfcore._base.names import as_names, common_names, default_names, variable_position
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Names, Positions
from qfcore._samples.design.design import positions_by_code
from qfcore._samples.design.factors import Factors, indicator_names
from qfcore._samples.tables.convert import as_table
from qfcore._samples.tables.table import Table

_TOLERANCE = 1e-8
_ROTATION = named("rotation")
_SETS = named("sets")


class Rotation(NamedTuple):
    matrix: Floats
    names: Names


def as_rotation(rotation: Any, labels: Names | None, p: int) -> Rotation | None:
    """Parse the option `rotation` for p variables named `labels`. None if it rotates nothing."""
    if rotation is None:
        return None
    variables = labels or default_names(p)
    if _is_matrix(rotation, p):
        matrix, names = _read_rows(rotation, "rotation", labels, p)
        if len(matrix) != p:
            raise input_error((_ROTATION, f" must be {p} x {p}, not {len(matrix)} x {p}"))
        matrix = _require_orthogonal(matrix, "rotation")
    elif groups := _read_groups(rotation):
        matrix, names = _matrix_from_groups(groups, variables)
    else:
        return None

    names = [
        name or _combination_name(row, variables) or f"rotated{i + 1}"
        for i, (row, name) in enumerate(zip(matrix, names, strict=True))
    ]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        problem = f" gives more than one component the name {listing(repeated)}"
        raise input_error((_ROTATION, problem))
    return Rotation(matrix, tuple(names))


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _is_matrix(rotation: Any, p: int) -> bool:
    """Return whether the option `rotation` is a matrix, and not groups of names or positions."""
    if hasattr(rotation, "columns") or hasattr(rotation, "dims"):
        return True
    if isinstance(rotation, np.ndarray):
        return rotation.dtype.kind == "f" or _is_matrix(rotation.tolist(), p)
    if not isinstance(rotation, Sequence) or not all(map(_is_collection, rotation)):
        return False
    entries = [entry for row in rotation for entry in row]
    if not entries or not all(isinstance(entry, numbers.Real) for entry in entries):
        return False
    if not all(isinstance(entry, numbers.Integral) for entry in entries):
        return True
    # Whole numbers may be positions, but not so many that the groups would have to overlap.
    return len(entries) == p * p or (len(rotation) > 2 and len(entries) == len(rotation) ** 2 > p)


def _read_groups(rotation: Any) -> list[tuple[Any, Any]]:
    """Return the option `rotation` as pairs: variables to combine, and their contrasts or None."""
    if isinstance(rotation, Mapping):
        groups = list(rotation.items())
    else:
        items = list(rotation) if _is_collection(rotation) else [rotation]
        one_group = len(items) > 0 and not any(map(_is_collection, items))
        groups = [(rotation, None)] if one_group else [(group, None) for group in items]
    for group, _ in groups:
        # A set has no order, and the order fixes the signs.
        if not _is_collection(group) or isinstance(group, set | frozenset):
            problem = (
                " must be an orthogonal matrix, or tuples of variables such as "
                f"[('a', 'b'), ('c', 'd')], but it has {group!r}"
            )
            raise input_error((_ROTATION, problem), kind=TypeError)
    return groups


def _matrix_from_groups(
    groups: list[tuple[Any, Any]], variables: Names
) -> tuple[Floats, list[str]]:
    """Return the rotation matrix, with a block for each group, and its rows' names ("" if none)."""
    matrix, names = np.eye(len(variables)), [""] * len(variables)
    used: set[int] = set()
    for group, contrasts in groups:
        where = [variable_position(member, variables, "rotation") for member in group]
        members = tuple(variables[j] for j in where)
        if len(where) < 2:
            problem = "a group in ", _ROTATION, f" needs two or more variables, not {members}"
            raise input_error(problem)
        for j in where:
            if j in used:
                raise input_error((_ROTATION, f" has {variables[j]!r} more than once"))
            used.add(j)
        block, row_names = _group_matrix(contrasts, members)
        matrix[np.ix_(where, where)] = block
        for j, row, name in zip(where, block, row_names, strict=True):
            names[j] = name or _combination_name(row, members)
    return matrix, names


def _group_matrix(contrasts: Any, members: Names) -> tuple[Floats, list[str]]:
    """Return the rotation of one group of variables, and its rows' given names ("" if none)."""
    d = len(members)
    argument = f"the rotation of {members}"
    if contrasts is None:
        # The sum, then Helmert's contrasts: a - b, a + b - 2c, ...
        rows, names = np.tri(d, k=-1) - np.diag(np.arange(d)), [""] * d
        rows[0] = 1
    elif isinstance(contrasts, Mapping) and all(map(_is_collection, contrasts.values())):
        rows = _read_rows(list(contrasts.values()), argument, members, d)[0]
        names = [str(name) for name in contrasts]
    else:
        rows, names = _read_rows(contrasts, argument, members, d)
    if len(rows) == d - 1:
        # Appendix B: a full set of contrasts is completed by the mean.
        rows, names = np.vstack([rows, np.ones(d)]), [*names, ""]
    if len(rows) != d:
        raise ValueError(f"{argument} needs {d - 1} contrasts or {d} rows, not {len(rows)}")
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return _require_orthogonal(rows / np.where(lengths > 0, lengths, 1), argument), names


def _read_rows(
    value: Any, argument: str, variables: Names | None, p: int
) -> tuple[Floats, list[str]]:
    """Read a matrix. Return it with columns ordered as `variables`, and its row names or ""."""
    table = as_table(value, argument, vector_is_row=True)
    table.check_finite()
    if table.p != p:
        raise ValueError(f"{argument} must have {p} columns, one for each variable, not {table.p}")
    common_names(Table("what it rotates", np.empty((0, p)), variables), table)
    labels = [] if table.row_labels is None else list(table.row_labels)
    if not labels or not all(isinstance(label, str) for label in labels):
        labels = [""] * len(table.values)
    return np.array(table.ordered(variables).values), labels


def _require_orthogonal(matrix: Floats, argument: str) -> Floats:
    """Return the matrix, made orthogonal to rounding. Raise if it is not nearly so already."""
    products = np.clip(matrix, -1e100, 1e100) @ np.clip(matrix, -1e100, 1e100).T
    error = products - np.eye(len(matrix))
    i, j = sorted(divmod(int(np.abs(error).argmax()), len(matrix)))
    if abs(error[i, j]) > _TOLERANCE:
        fault = (
            f"row {i} has length {np.sqrt(products[i, i]):.9g}, not 1"
            if i == j
            else f"rows {i} and {j} have the inner product {products[i, j]:.3g}, not 0"
        )
        raise ValueError(f"{argument} is not orthogonal: {fault}")
    if abs(error[i, j]) > 1e-14:
        # One Newton step, so that contributions still sum to the statistic to rounding.
        matrix = matrix - error @ matrix / 2
    return np.ascontiguousarray(matrix)


def _combination_name(row: Floats, variables: Names) -> str:
    """Return a name such as ``a+b-2c`` if the row is a multiple of small integers, or else ""."""
    used = np.flatnonzero(np.abs(row) > _TOLERANCE)
    multiples = row[used] / np.abs(row[used]).min()
    integers = np.rint(multiples).astype(int)
    if len(used) > 8 or np.abs(integers).max() > 20 or np.abs(multiples - integers).max() > 1e-6:
        return ""
    terms = []
    for j, k in zip(used, integers, strict=True):
        factor = "" if abs(k) == 1 else f"{abs(k)}{'' if variables[j][:1].isalpha() else '*'}"
        terms.append(f"{'+' if k > 0 else '-'}{factor}{variables[j]}")
    return "".join(terms).removeprefix("+")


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
        """Return the norm of each set's components in `w`. A set of one keeps its sign."""
        return np.where(self.sizes == 1, w[..., self.firsts], np.sqrt(self.sum(w * w)))


def read_set_members(
    sets: Any, variables: Names, factors: Factors | None = None
) -> dict[str, list[int]]:
    """Map each set's name to its variables' positions. Each other factor or variable is a set."""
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
