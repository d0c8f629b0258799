"""From the arguments of a call to a `Batch`."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from qfcore._base.errors import counted, input_error, listing
from qfcore._base.messages import Option
from qfcore._base.names import common_names
from qfcore._base.results.records import is_counter
from qfcore._base.types import NanPolicy
from qfcore._partition.batch.batch import Batch
from qfcore._partition.batch.split import Split, by_codes, is_stack, numbered, read_long, read_stack
from qfcore._samples.scored import as_rows
from qfcore._samples.tables.arrays import copy_if_small
from qfcore._samples.tables.convert import as_point


def read_batch(x: Any, y: Any, by: Any, policy: NanPolicy, options: dict[str, Any]) -> Batch:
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
    if is_own and options["in_sample"] is None:
        options["in_sample"] = True
    if options.get("paired"):
        splits[1] = _paired_with(*splits)
    return Batch(
        splits[0],
        splits[-1] if is_distance or y is not None else None,
        labels,
        mu=None if point is None else point.ordered(names).values[0],
        **options,
    )


def _paired_with(x: Split, y: Split) -> Split:
    """y, with the rows of a stack in the order of x's. A long table's are paired test by test."""
    if x.order is None or y.order is None:
        if x.stack.shape[1] != y.stack.shape[1]:
            return y  # which the first test refuses
        first, second = (
            own.table._replace(values=np.empty((x.stack.shape[1], 0))) for own in (x, y)
        )
        if (order := second.order_to_match(first)) is None:
            return y
        return y._replace(
            table=y.table._replace(row_labels=first.row_labels), stack=y.stack[:, order]
        )
    has_gaps = any(
        len(order) < len(own.table.values) for own, order in ((x, x.order), (y, y.order))
    )
    if has_gaps and not np.array_equal(np.sort(x.order), np.sort(y.order)):
        raise ValueError(
            "by lacks labels in different rows of x and y, and leaving those out would shift the "
            "pairs; drop such rows from both"
        )
    return y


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
    stack = np.broadcast_to(copy_if_small(rows.values)[:, None], (k, 1, rows.p))
    own = rows.row_labels if hasattr(rows.row_labels, "equals") else None
    is_named = own is not None and (labels is None or not is_counter(own))
    split = Split(rows.head()._replace(single=True), reference.policy, stack)
    return split, own if is_named else None


def _of_long(given: dict[str, Any], by: Any, policy: NanPolicy) -> tuple[list[Split], Any]:
    if stacks := [argument for argument, value in given.items() if is_stack(value)]:
        raise ValueError(f"by= splits a table, but {stacks[0]} is a stack already")
    is_pair = isinstance(by, tuple) and len(by) == len(given) == 2 and all(map(np.ndim, by))
    each = by if is_pair else [by] * len(given)
    found = [read_long(v, k, own, policy) for (k, v), own in zip(given.items(), each, strict=True)]
    codes, labels = numbered([own for _, own in found])
    pairs = zip(found, codes, strict=True)
    return [by_codes(split, own, len(labels)) for (split, _), own in pairs], labels


def check_labels_meet(question: Batch, present: list[Any]) -> None:
    """`present` marks, for each argument, the tests in which it has rows."""
    if len(question.labels) == 0:
        raise ValueError(f"{question.x.table.argument} has no tests: no sample, or no label")
    if question.y and present[0].any() and present[1].any() and not (present[0] & present[1]).any():
        first, second = (listing(list(question.labels[own]), most=3) for own in present)
        raise input_error(
            (
                "no label of ",
                Option("by"),
                f" is in both tables: {question.x.table.argument} has {first}, and "
                f"{question.y.table.argument} has {second}",
            )
        )
