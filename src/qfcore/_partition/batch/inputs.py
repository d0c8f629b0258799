"""From the arguments of a call to a `Batch`."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from qfcore._base.messages import Option, counted, input_error, listing, named
from qfcore._base.names import common_names
from qfcore._base.results.records import is_default_index
from qfcore._base.types import Mask, NanPolicy
from qfcore._partition.batch.batch import Batch
from qfcore._partition.batch.split import (
    Split,
    factorize_labels,
    is_stack,
    read_long,
    read_stack,
    split_by_codes,
)
from qfcore._samples.new_rows import read_new_rows
from qfcore._samples.tables.arrays import copy_if_small
from qfcore._samples.tables.convert import as_point


def read_batch(x: Any, y: Any, by: Any, policy: NanPolicy, options: dict[str, Any]) -> Batch:
    """Read the arguments of a call. `options` are fields of `Batch`, as the caller gave them."""
    is_distance, options = options.get("is_distance", False), copy_options(options)
    is_self = is_distance and (y is None or y is x)
    arguments = {"x": x}
    if y is not None and not is_self:
        arguments["reference" if is_distance else "y"] = y
    if by is None:
        splits, labels = _read_stacks(arguments, policy, is_distance)
    else:
        splits, labels = _read_long_tables(arguments, by, policy)

    tables, mu = [split.table for split in splits], options.pop("mu", None)
    point = None if mu is None else as_point(mu, "mu", tables[0].p)
    if is_distance:  # the reference sets the order of the variables
        tables.reverse()
    if point is not None and not np.isscalar(mu):  # one number for all variables has no order
        tables.append(point)
    names = common_names(*tables)
    splits = [split.ordered(names) for split in splits]
    if is_self and options["in_sample"] is None:
        options["in_sample"] = True
    if options.get("paired"):
        splits[1] = _align_pairs(*splits)
    second = splits[-1] if is_distance or y is not None else None
    mu = None if point is None else point.ordered(names).values[0]
    return Batch(splits[0], second, labels, mu=mu, **options)


def _align_pairs(x: Split, y: Split) -> Split:
    """Return y with a stack's rows in the order of x's. Long tables are paired test by test."""
    if x.order is None or y.order is None:
        if x.stack.shape[1] != y.stack.shape[1]:
            return y  # which the first test refuses
        no_cells = np.empty((x.stack.shape[1], 0))
        first, second = x.table._replace(values=no_cells), y.table._replace(values=no_cells)
        if (order := second.order_to_match(first)) is None:
            return y
        table = y.table._replace(row_labels=first.row_labels)
        return y._replace(table=table, stack=y.stack[:, order])
    has_unlabelled = len(x.order) < len(x.table.values) or len(y.order) < len(y.table.values)
    if has_unlabelled and not np.array_equal(np.sort(x.order), np.sort(y.order)):
        problem = " lacks labels in different rows of x and y, and leaving those out would shift "
        raise input_error((named("by"), problem + "the pairs"), "drop such rows from both")
    return y


def copy_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return a copy that can be read repeatedly, whatever the caller does with the originals."""
    return {k: copy.deepcopy(list(v) if isinstance(v, Iterator) else v) for k, v in options.items()}


def _read_stacks(
    arguments: dict[str, Any], policy: NanPolicy, is_distance: bool
) -> tuple[list[Split], Any]:
    """Return a split for each argument of a call without `by`, and the labels of the tests."""
    stacks = {k: read_stack(v, k, policy) for k, v in arguments.items() if is_stack(v)}
    if is_distance and "x" not in stacks:
        stacks = {"x": _rows_as_stack(arguments["x"], *stacks["reference"])} | stacks
    for argument in arguments.keys() - stacks.keys():
        advice = "reshape x into one table" if is_distance else "see numpy.broadcast_to"
        raise input_error(
            f"{next(iter(stacks))} is a stack of samples, so {argument} must have the shape "
            "(tests, rows, variables) too",
            f"for one {argument} in every test, {advice}",
        )
    splits, both = [split for split, _ in stacks.values()], " and ".join(stacks)
    if (k := len(splits[0].stack)) != len(splits[-1].stack):
        raise ValueError(f"{both} must have as many tests, not {k:,} and {len(splits[-1].stack):,}")
    labels = [index for _, index in stacks.values() if index is not None]
    if labels and not labels[0].equals(labels[-1]):
        raise ValueError(f"{both} differ in the labels of their tests, or in their order")
    return splits, labels[0] if labels else range(k)


def _rows_as_stack(x: Any, reference: Split, labels: Any) -> tuple[Split, Any]:
    """Read one row, or a row for each reference, as a stack. Return it and any labels of tests."""
    rows, k = read_new_rows(x, "x", reference.table), len(reference.stack)
    if not rows.single and len(rows.values) != k:
        raise ValueError(
            f"reference is a stack of {counted(k, 'sample')}, so x must be one row, a row for "
            f"each, or a stack of rows; but it has {counted(len(rows.values), 'row')}"
        )
    stack = np.broadcast_to(copy_if_small(rows.values)[:, None], (k, 1, rows.p))
    index = rows.row_labels if hasattr(rows.row_labels, "equals") else None
    is_named = index is not None and (labels is None or not is_default_index(index))
    split = Split(rows.schema()._replace(single=True), reference.policy, stack)
    return split, index if is_named else None


def _read_long_tables(
    arguments: dict[str, Any], by: Any, policy: NanPolicy
) -> tuple[list[Split], Any]:
    """Return each argument's rows split by their labels in `by`, and the labels of the tests."""
    if stacks := [argument for argument, value in arguments.items() if is_stack(value)]:
        raise input_error((Option("by"), f" splits a table, but {stacks[0]} is a stack already"))
    is_pair = isinstance(by, tuple) and len(by) == len(arguments) == 2 and all(map(np.ndim, by))
    pairs = zip(arguments.items(), by if is_pair else [by] * len(arguments), strict=True)
    tables = [read_long(value, argument, its_by, policy) for (argument, value), its_by in pairs]
    codes, labels = factorize_labels([row_labels for _, row_labels in tables])
    splits = [split_by_codes(split, codes[k], len(labels)) for k, (split, _) in enumerate(tables)]
    return splits, labels


def check_labels_meet(batch: Batch, has_rows: list[Mask]) -> None:
    """Raise if there is no test, or two tables share no label. See `Batch.has_rows`."""
    x, y = batch.x.table.argument, batch.splits[-1].table.argument
    if len(batch.labels) == 0:
        raise ValueError(f"{x} has no tests: no sample, or no label")
    if batch.y and has_rows[0].any() and has_rows[1].any() and not np.logical_and(*has_rows).any():
        first, second = (listing(list(batch.labels[mask]), most=3) for mask in has_rows)
        problem = f" is in both tables: {x} has {first}, and {y} has {second}"
        raise input_error(("no label of ", Option("by"), problem))
