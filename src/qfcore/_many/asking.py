"""From the arguments of a call to a `Question`."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from qfcore._common.errors import counted, listing
from qfcore._common.names import common_names
from qfcore._common.types import NanPolicy
from qfcore._many.question import Question
from qfcore._many.split import Split, by_codes, is_stack, numbered, read_long, read_stack
from qfcore._results.records import is_counter
from qfcore._samples.scored import as_rows
from qfcore._tables.arrays import kept
from qfcore._tables.convert import as_point
from qfcore._tables.lazy import is_lazy


def question_of(x: Any, y: Any, by: Any, policy: NanPolicy, options: dict[str, Any]) -> Question:
    """`options` are fields of the question, as the caller gave them."""
    is_distance, options = options.get("is_distance", False), settled(options)
    is_own = is_distance and (y is None or y is x)
    given = {"x": x} | ({} if y is None or is_own else {"reference" if is_distance else "y": y})
    splits, labels = (
        _of_stacks(given, policy, is_distance) if by is None else _of_long(given, by, policy)
    )

    heads, mu = [own.table for own in splits], options.pop("mu", None)
    point = None if mu is None else as_point(mu, "mu", heads[0].p)
    # A reference sets the order of the variables. One number for all of them has none.
    names = common_names(
        *(heads[::-1] if is_distance else heads),
        *([] if point is None or np.isscalar(mu) else [point]),
    )
    splits = [own.ordered(names) for own in splits]
    if is_distance and options["in_sample"] is None:
        options["in_sample"] = is_own or _are_same(*splits)
    return Question(
        splits[0],
        splits[-1] if is_distance or y is not None else None,
        labels,
        mu=None if point is None else point.ordered(names).values[0],
        **options,
    )


def settled(options: dict[str, Any]) -> dict[str, Any]:
    """A copy that can be read again and again, whatever the caller does with the originals."""
    return {k: copy.deepcopy(list(v) if isinstance(v, Iterator) else v) for k, v in options.items()}


def _of_stacks(
    given: dict[str, Any], policy: NanPolicy, is_distance: bool
) -> tuple[list[Split], Any]:
    found = {k: read_stack(v, k, policy) for k, v in given.items() if is_stack(v)}
    if is_distance and "x" not in found:
        found = {"x": _row_for_each(given["x"], *found["reference"])} | found
    for argument in given.keys() - found.keys():
        advice = "reshape x into one table" if is_distance else "see numpy.broadcast_to"
        raise ValueError(
            f"{next(iter(found))} is a stack of samples, so {argument} must have the shape "
            f"(tests, rows, variables) too; for one {argument} in every test, {advice}"
        )
    splits, both = [split for split, _ in found.values()], " and ".join(found)
    if (k := len(splits[0].stack)) != len(splits[-1].stack):
        raise ValueError(f"{both} must have as many tests, not {k:,} and {len(splits[-1].stack):,}")
    labels = [own for _, own in found.values() if own is not None]
    if labels and not labels[0].equals(labels[-1]):
        raise ValueError(f"{both} differ in the labels of their tests, or in their order")
    return splits, labels[0] if labels else range(k)


def _row_for_each(x: Any, reference: Split, labels: Any) -> tuple[Split, Any]:
    rows, k = as_rows(x, "x", reference.table), len(reference.stack)
    if not rows.single and len(rows.values) != k:
        raise ValueError(
            f"reference is a stack of {counted(k, 'sample')}, so x must be one row, a row for "
            f"each, or a stack of rows; but it has {counted(len(rows.values), 'row')}"
        )
    stack = np.broadcast_to(kept(rows.values)[:, None], (k, 1, rows.p))
    own = rows.row_labels if hasattr(rows.row_labels, "equals") else None
    is_named = own is not None and (labels is None or not is_counter(own))
    return Split(
        rows.head()._replace(single=True), reference.policy, stack
    ), own if is_named else None


def _of_long(given: dict[str, Any], by: Any, policy: NanPolicy) -> tuple[list[Split], Any]:
    if stacks := [argument for argument, value in given.items() if is_stack(value)]:
        raise ValueError(f"by= splits a table, but {stacks[0]} is a stack already")
    is_pair = isinstance(by, tuple) and len(by) == len(given) == 2 and all(map(np.ndim, by))
    each = by if is_pair else [by] * len(given)
    found = [read_long(v, k, own, policy) for (k, v), own in zip(given.items(), each, strict=True)]
    codes, labels = numbered([own for _, own in found])
    return [
        by_codes(split, own, len(labels)) for (split, _), own in zip(found, codes, strict=True)
    ], labels


def check_labels_meet(question: Question, present: list[Any]) -> None:
    """`present` marks, for each argument, the tests in which it has rows."""
    if len(question.labels) == 0:
        raise ValueError(f"{question.x.table.argument} has no tests: no sample, or no label")
    if question.y and present[0].any() and present[1].any() and not (present[0] & present[1]).any():
        first, second = (listing(list(question.labels[own]), most=3) for own in present)
        raise ValueError(
            f"no label of by= is in both tables: {question.x.table.argument} has {first}, and "
            f"{question.y.table.argument} has {second}"
        )


def _are_same(x: Split, reference: Split) -> bool:
    """Whether every test scores the rows of its own reference, in any order."""
    if reference.method != "classical" or not np.array_equal(x.starts(), reference.starts()):
        return False
    if is_lazy(x.stack) and is_lazy(reference.stack):
        return bool(x.stack.name == reference.stack.name)
    k = len(x.starts()) - 1
    for start, stop in (0, min(k, 1)), *((i, min(i + 256, k)) for i in range(1, k, 256)):
        (a, bounds), (b, _) = (own.block(start, stop) for own in (x, reference))
        if not np.array_equal(a, b, equal_nan=True):
            tests = np.repeat(np.arange(stop - start), np.diff(bounds))
            a, b = (own[np.lexsort([*own.T, tests])] for own in (a, b))
            if not np.array_equal(a, b, equal_nan=True):
                return False
    return True
