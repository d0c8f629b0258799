"""Variable names, and matching several inputs by them."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from qfcore._base.messages import counted, input_error, listing
from qfcore._base.types import Names


class Named(Protocol):
    """An input with one entry for each variable."""

    @property
    def argument(self) -> str: ...
    @property
    def names(self) -> Names | None: ...
    @property
    def p(self) -> int: ...


@lru_cache(maxsize=64)
def default_names(p: int) -> Names:
    return numbered_names("x", p)


def numbered_names(prefix: str, count: int) -> Names:
    return tuple(f"{prefix}{k + 1}" for k in range(count))


def as_names(labels: Iterable[Any], argument: str) -> Names:
    """Return labels as text, and raise if any repeats."""
    if not isinstance(labels, Iterable):
        raise TypeError(f"{argument} must be a list of names, not {labels!r}")
    names = tuple(map(str, labels))
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(f"{argument} has more than one variable named {listing(repeated)}")
    return names


def reorder_indices(names: Names | None, wanted: Names | None) -> list[int] | None:
    """Return where each of `wanted` stands in `names`, or None if no reordering is needed."""
    if names is None or wanted is None or names == wanted:
        return None
    position = {name: j for j, name in enumerate(names)}
    return [position[name] for name in wanted]


def normalize_name(text: str) -> str:
    """Return a name without its letter case and stray spaces, for loose matching."""
    return unicodedata.normalize("NFKC", " ".join(text.split())).casefold()


def match_name(name: str, names: Sequence[str], problem: str) -> str:
    """Find `name` in `names`, ignoring case and stray spaces. `problem` starts any error's text."""
    if name in names:
        return name
    matches = [other for other in names if normalize_name(other) == normalize_name(name)]
    if len(matches) == 1:
        return matches[0]
    raise input_error(f"{problem} {name!r}", f"choose from {listing(matches or names, 'or', 30)}")


def variable_position(member: object, variables: Names, argument: str) -> int:
    """Return the position of a variable that the user gave by name or by position."""
    if str(member) in variables:
        return variables.index(str(member))
    # Where names are themselves integers, a position could be mistaken for one.
    by_position = isinstance(member, int | np.integer) and not any(map(str.isdigit, variables))
    if by_position and str(member).isdigit() and int(str(member)) < len(variables):
        return int(str(member))
    raise ValueError(f"{argument} names {member!r}, but the variables are {listing(variables)}")


def rows_are_variables(row_labels: Any, names: Names | None) -> bool:
    """Return whether a table's row labels are the names of several variables, as if transposed."""
    if row_labels is None or names is None or not len(row_labels) == len(names) > 1:
        return False
    return all(isinstance(label, str) for label in row_labels) and set(row_labels) == set(names)


def common_names(*inputs: Named) -> Names | None:
    """Return the names of the first input that has any, and raise unless all inputs agree.

    An input without names must have the same number of variables, in an unambiguous order.
    """
    first = reordered = None
    for item in inputs:
        if item.names is None:
            continue
        if first is None:
            first = item
        elif item.names != first.names:
            _check_same_variables(first, item)
            reordered = item

    p = inputs[0].p
    for item in inputs:
        row_labels = getattr(item, "row_labels", None) if item.names is None else None
        if first and row_labels is not None and rows_are_variables(row_labels, first.names):
            raise input_error(f"{item.argument} has the variables in its rows", "transpose it")
        if item is not inputs[0] and item.p != p:
            raise ValueError(
                f"{inputs[0].argument} has {counted(p, 'variable')}, "
                f"but {item.argument} has {item.p}"
            )
        if first and reordered and item.names is None:
            raise input_error(
                f"{first.argument} and {reordered.argument} list the variables in different "
                f"orders, so the order of {item.argument}, which has no names, is ambiguous",
                "give it names",
            )
    return first.names if first else None


def _check_same_variables(a: Named, b: Named) -> None:
    """Raise unless two inputs have the same names of variables, in whatever order."""
    differences = []
    for one, other in ((a, b), (b, a)):
        known = set(other.names or ())
        if extra := [name for name in one.names or () if name not in known]:
            differences.append(f"only {one.argument} has {listing(extra)}")
    if differences:
        raise ValueError(
            f"{a.argument} and {b.argument} must have the same variables, "
            f"but {', and '.join(differences)}"
        )


def concatenate_names(sets: Sequence[Names], prefix: str = "") -> Names:
    """Return the names of all sets. If any repeats, each gets the number of its set in front."""
    names = tuple(name for members in sets for name in members)
    if len(set(names)) == len(names):
        return names
    return tuple(f"{prefix}{j + 1}.{name}" for j, members in enumerate(sets) for name in members)


def combination_name(weights: Iterable[float], names: Names) -> str:
    """Return a weighted sum of variables as a formula, with the positive terms first."""
    terms = sorted(zip(weights, names, strict=True), key=lambda term: term[0] < 0)
    parts = (
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):.4g} '}{name}"
        for weight, name in terms
        if weight
    )
    return " ".join(parts).removeprefix("+ ")
