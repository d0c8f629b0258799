"""The values of which a result's exports are made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

# Numbers, text, None, arrays, `Labelled`, tuples of names, results, and lists and dicts of these.
Record = dict[str, Any]

# Gives R its input. It is the field `_script` of a result that otherwise has no need of its rows.
Script = Callable[[], Record]

NA_INTEGER = -(2**31)  # R's


class Labelled:
    """Values with labels for each axis, or None where an axis has none."""

    def __init__(self, values: Any, *labels: Sequence[Any] | None) -> None:
        self.values = np.asarray(values)
        self.labels = tuple(None if is_default_index(axis) else axis for axis in labels)


class Factor(Labelled):
    """A factor for R, whose values are positions in `levels`, or -1 where missing."""

    def __init__(self, codes: Any, levels: Sequence[str], labels: Sequence[Any] | None) -> None:
        super().__init__(np.atleast_1d(codes), labels)
        self.levels = levels


@dataclass
class Call:
    """A call for R to show: a function, and for each argument a number or a variable's name."""

    function: str
    arguments: dict[str, float | str]


def is_default_index(labels: Any) -> bool:
    """Return whether labels are Python's default 0, 1, ..., which R would replace by its own."""
    return getattr(labels, "step", None) == 1 and getattr(labels, "start", None) == 0


def row_labels(labels: Any, n: int) -> Any:
    """Return the labels of n rows for an export. Rows without any count from 1, as in R."""
    return range(1, n + 1) if labels is None or is_default_index(labels) else labels


class Check(NamedTuple):
    """What R needs to recompute a result, and what it then compares."""

    files: tuple[str, ...]  # the R sources in _io/write/r/ that the script includes
    function: str  # the R function that recomputes the result from `input`
    input: Record
    ours: Record  # qfcore's values, to compare with R's
    reads_ours: bool = False  # whether `function` also takes `ours`


def label_array(values: Any, axes: Sequence[Any]) -> Any:
    """Label an array of k axes with the last k label lists in `axes`. A number stays as it is."""
    n_axes = np.ndim(values)
    return Labelled(values, *axes[-n_axes:]) if n_axes else values


def present_attributes(result: object, *names: str) -> Record:
    """Return the named attributes of a result that are not None."""
    return {name: getattr(result, name) for name in names if getattr(result, name) is not None}
