"""Variable names, and matching several inputs by them."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from qfcore._base.errors import counted, listing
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
    return numbered("x", p)


def numbered(prefix: str, count: int) -> Names:
    return tuple(f"{prefix}{k + 1}" for k in range(count))


def as_names(labels: Iterable[Any], argument: str) -> Names:
    if not isinstance(labels, Iterable):
        raise TypeError(f"{argument} must be a list of names, not {labels!r}")
    names = tuple(map(str, labels))
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(f"{argument} has more than one variable named {listing(repeated)}")
    return names


def positions(own: Names | None, names: Names | None) -> list[int] | None:
    """Where each of `names` stands in `own`; None if no reordering is needed."""
    if own is None or names is None or own == names:
        return None
    where = {name: j for j, name in enumerate(own)}
    return [where[name] for name in names]


def plain_name(text: str) -> str:
    """What is left of a name without its letter case and stray spaces."""
    return unicodedata.normalize("NFKC", " ".join(text.split())).casefold()


def match_name(name: str, names: Sequence[str], fault: str) -> str:
    """The one of `names` that someone means by `name`, whatever its case and stray spaces."""
    if name in names:
        return name
    found = [other for other in names if plain_name(other) == plain_name(name)]
    if len(found) != 1:
        raise ValueError(f"{fault} {name!r}; choose from {listing(found or names, 'or', 30)}")
    return found[0]


def position_of(member: object, variables: Names, argument: str) -> int:
    """A variable that was given by its name or its position."""
    if str(member) in variables:
        return variables.index(str(member))
    # Where names are themselves integers, a position could be mistaken for one.
    by_position = isinstance(member, int | np.integer) and not any(map(str.isdigit, variables))
    if (
        by_position
        and not isinstance(member, bool)
        and 0 <= (position := int(str(member))) < len(variables)
    ):
        return position
    raise ValueError(f"{argument} names {member!r}, but the variables are {listing(variables)}")


def names_rows(row_labels: Any, names: Names | None) -> bool:
    """Whether the labels of a table's rows are the names of several variables."""
    if row_labels is None or names is None or not len(row_labels) == len(names) > 1:
        return False
    return all(isinstance(label, str) for label in row_labels) and set(row_labels) == set(names)


def common_names(*inputs: Named) -> Names | None:
    """Check that the inputs have the same variables. The first with names sets their order."""
    lead = None
    reordered = None
    for item in inputs:
        if item.names is None:
            continue
        if lead is None:
            lead = item
        elif item.names != lead.names:
            _check_same_variables(lead, item)
            reordered = item

    p = inputs[0].p
    for item in inputs:
        if (
            lead
            and item.names is None
            and names_rows(getattr(item, "row_labels", None), lead.names)
        ):
            raise ValueError(f"{item.argument} has the variables in its rows; transpose it")
        if item is not inputs[0] and item.p != p:
            raise ValueError(
                f"{inputs[0].argument} has {counted(p, 'variable')}, "
                f"but {item.argument} has {item.p}"
            )
        if lead and reordered and item.names is None:
            raise ValueError(
                f"{lead.argument} and {reordered.argument} list the variables in different orders, "
                f"so the order of {item.argument}, which has no names, is ambiguous; give it names"
            )
    return lead.names if lead else None


def _check_same_variables(a: Named, b: Named) -> None:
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


def side_by_side_names(sets: Sequence[Names], prefix: str = "") -> Names:
    """All of them; if any repeats, each has the number of its set in front."""
    names = tuple(name for own in sets for name in own)
    if len(set(names)) == len(names):
        return names
    return tuple(f"{prefix}{j + 1}.{name}" for j, own in enumerate(sets) for name in own)


def combination_name(weights: Iterable[float], names: Names) -> str:
    """A weighted sum as a formula, with the positive terms first."""
    terms = sorted(zip(weights, names, strict=True), key=lambda term: term[0] < 0)
    parts = (
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):.4g} '}{name}"
        for weight, name in terms
        if weight
    )
    return " ".join(parts).removeprefix("+ ")
