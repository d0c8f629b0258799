"""What methods ask of a sample, beside its public attributes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qfcore._base.results.records import Labelled, Record
from qfcore._base.types import Floats, Mask, NanPolicy
from qfcore._samples.design.design import PLAIN, refuse_unless
from qfcore._samples.design.factors import Factors
from qfcore._samples.held import (
    design_of,
    features_of,
    moments_of,
    policy_of,
    unchanged_rows,
    whole_table,
    why_no_rows,
)
from qfcore._samples.moments.moments import Moments, as_matrix, covariance_of, factors_in
from qfcore._samples.sample import Sample, changed, read_sample, sample_of_moments, sample_under
from qfcore._samples.tables.arrays import is_small
from qfcore._samples.tables.table import Square, Table

AS_ROWS = "this method needs the rows that it came from"


def read_rows(
    data: Any,
    user: str,
    nan_policy: NanPolicy,
    argument: str = "data",
    matrix: str | None = AS_ROWS,
) -> Sample:
    """For a method that works on plain rows: it knows no other estimate, and no design."""
    sample = read_sample(data, argument, nan_policy, rows=user, matrix=matrix)
    require_classical(sample, user)
    refuse_unless((), features_of(sample), user, argument)
    return sample


def read_covariance(value: Any, argument: str, *, for_partition: bool = False) -> Square:
    """A matrix, or that of a sample. A partition takes one that is compact, or has factors."""
    if isinstance(value, Sample | Moments):
        sample = read_sample(value, argument, "raise", factors=for_partition)
        return covariance_of(sample.moments, argument, for_partition)
    return as_matrix(value, argument)


def factors_of(value: Any) -> Factors:
    """Of any argument."""
    if isinstance(value, Sample):
        return value._factors or {}
    return factors_in(value) if isinstance(value, Moments) else {}


def uses_cells(nan_policy: NanPolicy, *values: Any) -> bool:
    """Whether rows are to be scored on the cells that they have, as the call or a sample says."""
    return nan_policy == "available" or any(isinstance(v, Sample) and v._available for v in values)


def require_classical(sample: Sample, user: str) -> None:
    if sample.method != "classical":
        raise ValueError(
            f"{user} works from the rows alone, so it cannot honour the method {sample.method!r} "
            f"of {sample._head.argument}; pass the rows to keep"
        )


def known_size(sample: Sample, advice: str = "") -> int:
    if sample.n is None:
        raise ValueError(
            f"{sample._head.argument} needs its sample size, as in Moments(mean, cov, n){advice}"
        )
    return sample.n


def sample_covariance(sample: Sample, compact: bool = False) -> Square:
    what = f"the covariance matrix of {sample._head.argument}"
    return covariance_of(moments_of(sample), what, compact)


def is_repeated(sample: Sample) -> bool:
    return sample._design.counts is not None


def has_rows(sample: Sample) -> bool:
    return sample._data is not None


def brings_rows(value: Any) -> bool:
    """Whether an argument can give its rows, for a method that does without them otherwise."""
    return has_rows(value) if isinstance(value, Sample) else not isinstance(value, Moments)


def table_in_memory(sample: Sample) -> Table | None:
    """All the rows, if they need no gathering."""
    if not isinstance(sample._data, Table) or sample._subtracted is not None:
        return None
    return sample._data if sample._design.counts is None else whole_table(sample)


def first_complete_rows(sample: Sample, most: int) -> Floats | None:
    """For a glance at a sample that is in memory. Few of them are read."""
    parts = [part for part in (sample._data, sample._subtracted) if part is not None]
    if not parts or not all(isinstance(part, Table) for part in parts):
        return None
    first, *rest = (
        part._replace(values=part.values[:most]).ordered(sample._head.names).values
        for part in parts
    )
    with np.errstate(all="ignore"):
        rows = np.asarray(first, float) - sum(rest)
    used = np.isfinite(rows).all(axis=1)
    if sample._used is not None:
        used &= sample._used[:most]
    return np.asarray(rows[used])


def source_of(sample: Sample) -> Any:
    """All the rows in the form that costs least: a table, a list of chunks or a Dask collection."""
    table = table_in_memory(sample)
    return sample._data if table is None else table._replace(argument=sample._head.argument)


def row_labels_of(sample: Sample) -> Any:
    """Of all the rows, if those are in memory."""
    table = table_in_memory(sample)
    return None if table is None else table.row_labels


def without_rows(sample: Sample) -> Sample:
    return sample_of_moments(moments_of(sample), sample._head.head())


def settled(sample: Sample) -> Sample:
    """For a result to keep: a few rows are gathered now, as their source may not last."""
    if sample._data is None or table_in_memory(sample):
        return sample
    n_cells = ((sample.n or 0) + sample.n_omitted) * sample._head.p
    return changed(sample, _data=whole_table(sample)) if is_small(8 * n_cells) else sample


def with_moments(sample: Sample, moments: Moments) -> Sample:
    """The same rows under another estimate."""
    return changed(sample, _moments=moments)


def only_rows(sample: Sample, rows: Mask, argument: str) -> Sample:
    """Some of all the rows of a sample that has no design, under the classical estimate."""
    table = whole_table(sample).only(rows)._replace(argument=argument)
    return sample_under(table, PLAIN, policy_of(sample))


def require_tables(samples: Sequence[Sample], user: str) -> list[Floats]:
    """The rows of every sample, for a method that estimates anew."""
    for sample in samples:
        if sample._data is None:
            argument, advice = sample._head.argument, ""
            if sample.method != "classical":
                advice = f", so pass qf.Sample(table, method={sample.method!r})"
            elif features := features_of(sample):
                advice = f" to honour {features[0]}, so pass the Sample"
            raise ValueError(f"{argument} {why_no_rows(sample)}; {user} needs its rows{advice}")
    return [unchanged_rows(sample) for sample in samples]


def r_input(sample: Sample, *, refit: bool = False) -> Record:
    """For R to start from: the rows with their design; or the moments of long chunks.

    A robust estimate is given as it is, unless R is to `refit` it.
    """
    is_known = sample.method in ("classical", "shrinkage") or refit
    if not (has_rows(sample) and is_known) or isinstance(sample._data, list):
        moments = moments_of(sample)
        return {"mean": moments.mean, "cov": moments.cov, "n": sample.n}
    design = design_of(sample)
    clusters = None
    if design.clusters is not None:
        names = tuple(map(_cluster_name, design.labels[design.clusters].tolist()))
        clusters = Labelled(design.clusters, names)  # by which two samples' clusters match
    fields = {
        "weights": design.weights,
        "clusters": clusters,
        "serial": design.serial or None,
        "incomplete": design.incomplete or None,
        "method": None if sample.method == "classical" else sample.method,
    }
    rows = Labelled(unchanged_rows(sample), None, sample.names)
    return {"rows": rows, **{name: value for name, value in fields.items() if value is not None}}


def _cluster_name(label: Any) -> str:
    """The same for labels that are equal, and else different."""
    return repr(int(label) if isinstance(label, float) and label.is_integer() else label)
