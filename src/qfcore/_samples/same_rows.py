"""Several tables about the same units, and the differences of two."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from qfcore._base.errors import input_error
from qfcore._base.messages import Option
from qfcore._base.names import common_names
from qfcore._base.options import omits
from qfcore._base.types import Names, NanPolicy
from qfcore._samples.design.design import AVAILABLE, FACTORS, OF_ROWS, PLAIN, Design, refuse_unless
from qfcore._samples.design.factors import Factors
from qfcore._samples.designed import usable_rows
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.moments.accumulator import accumulate_differences
from qfcore._samples.moments.moments import Moments, moments_from
from qfcore._samples.moments.summarize import accumulate_paired_collections
from qfcore._samples.sample import (
    Sample,
    read_sample,
    sample_of_table,
    sample_under,
    with_used_levels,
)
from qfcore._samples.tables.arrays import copy_if_small
from qfcore._samples.tables.chunks import gathered, lazy_schema
from qfcore._samples.tables.lazy import is_lazy
from qfcore._samples.tables.table import Table, no_rows_error, side_by_side


class Given(NamedTuple):
    """All the rows of an argument, unchecked, and what was said of them."""

    table: Table
    policy: NanPolicy
    design: Design = PLAIN
    factors: Factors | None = None


def read_together(
    user: str, nan_policy: NanPolicy, tables: Mapping[str, Any], honours: Names = ()
) -> list[Sample]:
    """Tables about the same units, by their arguments. Rows come in the order of the first's."""
    given = [given_rows(v, argument, nan_policy, user, honours) for argument, v in tables.items()]
    return joint_samples(given, nan_policy)


def given_rows(
    value: Any,
    argument: str,
    policy: NanPolicy,
    user: str,
    honours: Names,
    labels: Names = (),
    *,
    any_method: bool = False,
) -> Given:
    """`honours` has the features of a design that `user` allows for."""
    if not isinstance(value, Sample | Moments):
        if not (omits(policy) and policy == "available"):
            return Given(gathered(value, argument, labels=labels), policy)
        table = gathered(value, argument, labels=labels)
        if (np.isnan(table.values).any(axis=1) & ~np.isnan(table.values).all(axis=1)).any():
            refuse_unless(honours, (AVAILABLE,), user, argument)
        return Given(table, policy)
    sample = read_sample(
        value, argument, "raise", rows=user, labels=labels, factors=FACTORS in honours
    )
    if not any_method:
        sample._require_classical(user)
    refuse_unless(honours, sample._design.features, user, argument)
    return Given(sample._input_rows(), sample._nan_policy, sample._design, sample._factors)


def plain_rows(value: Any, argument: str, user: str) -> tuple[Table, bool]:
    """All the rows, unchecked, and whether incomplete ones are to be left out."""
    table, policy, design, _ = given_rows(value, argument, "raise", user, ())
    return table if design.counts is None else table.repeated(design.counts), policy != "raise"


def _paired(given: Sequence[Given]) -> tuple[list[Table], Design]:
    """The tables with their rows in one order, and all that any of them says of those."""
    first, said = given[0].table, PLAIN._asdict()
    for table, _, design, _ in given:
        order = table.order_to_match(first)
        if design.serial and order is not None and (np.diff(order) != 1).any():
            raise ValueError(
                f"{table.argument} is in time order, but {first.argument} has the same rows in "
                "another; sort them alike"
            )
        own = (design if order is None else design.only(order))._asdict()
        for name in "weights", "counts", "clusters":
            if own[name] is None:
                continue
            if said[name] is None:
                said |= {name: own[name]} | (
                    {"labels": own["labels"]} if name == "clusters" else {}
                )
                continue
            both = [d["labels"][d[name]] if name == "clusters" else d[name] for d in (said, own)]
            if not np.array_equal(*both):
                raise ValueError(
                    f"{first.argument} and {table.argument} are about the same rows, but have "
                    f"different {name}"
                )
        said["serial"] |= design.serial
    if said["serial"] and said["clusters"] is not None:
        raise input_error(("rows cannot have both clusters and ", Option("serial", True)))
    return [own.table.paired_with(first) for own in given], Design(**said)


def _is_plain(given: Sequence[Given]) -> bool:
    return not any(
        own.policy == "available"
        or own.factors
        or own.design.features
        or own.design.counts is not None
        for own in given
    )


def joint_samples(given: Sequence[Given], nan_policy: NanPolicy) -> list[Sample]:
    """A row that is incomplete in one table is left out of all. Only the first may keep any."""
    omit = omits(nan_policy) or any(own.policy != "raise" for own in given)
    tables, design = _paired(given)
    first = tables[0]
    if not _is_plain(given):
        policies: list[NanPolicy] = ["omit" if omit else "raise" for _ in given]
        if given[0].policy == "available":
            policies[0] = "available"
        used = np.logical_and.reduce(
            [usable_rows(t, design, policy) for t, policy in zip(tables, policies, strict=True)]
        )
        return [
            with_used_levels(sample_under(table, design, policy, used, own.factors))
            for table, policy, own in zip(tables, policies, given, strict=True)
        ]
    samples = [sample_of_table(table, omit, True) for table in tables]
    if not any(sample.n_omitted for sample in samples):
        return samples
    used = np.logical_and.reduce([sample._used_mask() for sample in samples])
    if (n := int(used.sum())) == 0:
        raise no_rows_error(first, len(used), False)
    return [sample._replace(n=n, n_omitted=len(used) - n, _used=used) for sample in samples]


def joined(samples: Sequence[Sample], argument: str, names: Names) -> Sample:
    """Samples that were read together, side by side."""
    table = side_by_side([sample._input_rows() for sample in samples], argument, names)
    if all(sample._used is None for sample in samples):
        return sample_of_table(table, True)  # any missing value has passed the policy
    first = samples[0]
    policy = max((sample._nan_policy for sample in samples), key=get_args(NanPolicy).index)
    return sample_under(table, first._design, policy, first._used)


def _designed_differences(x: Any, y: Any, nan_policy: NanPolicy) -> Sample:
    """A difference is missing where either of its cells is."""
    given = [
        given_rows(value, argument, nan_policy, "a paired test", OF_ROWS)
        for argument, value in (("x", x), ("y", y))
    ]
    (first, second), design = _paired(given)
    policy = max((own.policy for own in given), key=get_args(NanPolicy).index)
    for table in first, second:
        usable_rows(table, design, policy)
    names = common_names(first, second)
    first, second = first.ordered(names), second.ordered(names)
    with np.errstate(over="ignore"):  # reported as infinite
        values = first.values - second.values
    # What is left of equal differences is the rounding of the numbers subtracted.
    sizes = np.fmax.reduce(np.fmax(np.abs(first.values), np.abs(second.values)), initial=0)
    least, most = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    values = np.where((most - least <= 2 * ROUNDING * sizes) & ~np.isnan(values), most, values)
    argument = f"{first.argument} - {second.argument}"
    return sample_under(Table(argument, values, names, first.row_labels), design, policy)


def read_differences(x: Any, y: Any, nan_policy: NanPolicy) -> Sample:
    """The sample x - y of paired rows. Neither is copied whole."""
    omit, given = omits(nan_policy), []
    designed = [v for v in (x, y) if isinstance(v, Sample) and v._used is not None]
    if designed or nan_policy == "available":
        return _designed_differences(x, y, nan_policy)
    for argument, value in ("x", x), ("y", y):
        if isinstance(value, Sample | Moments):
            sample = read_sample(value, argument, "raise")
            if sample._data is None:
                raise input_error(
                    (Option("paired", True), " needs the rows of x and y"),
                    "with summaries, pass the Moments of the differences as x alone",
                )
            sample._require_classical("a paired test")
            omit |= sample._omits_missing
            value = sample._row_source()
        given.append(value)
    x, y = given
    if is_lazy(x) and is_lazy(y):
        first, second = lazy_schema(x, "x"), lazy_schema(y, "y")
        names = common_names(first, second)
        tally = accumulate_paired_collections(x, y, (first, second), names, omit)
        data, subtracted = x.copy(), y.copy()
    else:
        first, second = gathered(x, "x", in_blocks=True), gathered(y, "y", in_blocks=True)
        names = common_names(first, second)
        first, second = first.ordered(names), second.ordered(names).paired_with(first)
        tally = accumulate_differences(first, second, omit)
        data, subtracted = (
            Table(t.argument, copy_if_small(t.values), names) for t in (first, second)
        )
    head = Table(f"{first.argument} - {second.argument}", np.empty((0, first.p)), names)
    return Sample._from_moments(moments_from(tally, head), head, data, omit, subtracted)
