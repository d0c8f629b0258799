"""What methods ask of a sample, beside its public attributes."""

from collections.abc import Sequence
from typing import Any

from qfcore._common.types import Floats, NanPolicy
from qfcore._moments.moments import Moments, as_matrix, covariance_of
from qfcore._results.records import Labelled, Record
from qfcore._samples.sample import (
    Sample,
    changed,
    moments_of,
    read_sample,
    sample_of_moments,
    unchanged_rows,
    whole_table,
    why_no_rows,
)
from qfcore._tables.arrays import is_small
from qfcore._tables.table import Square, Table

AS_ROWS = "this method needs the rows that it came from"


def read_rows(
    data: Any,
    user: str,
    nan_policy: NanPolicy,
    argument: str = "data",
    matrix: str | None = AS_ROWS,
) -> Sample:
    """For a method that works on the rows themselves, and so on no other estimate."""
    sample = read_sample(data, argument, nan_policy, rows=user, matrix=matrix)
    require_classical(sample, user)
    return sample


def read_covariance(value: Any, argument: str) -> Square:
    """A matrix, or that of a sample."""
    if isinstance(value, Sample | Moments):
        return covariance_of(read_sample(value, argument, "raise").moments, argument)
    return as_matrix(value, argument)


def require_classical(sample: Sample, user: str) -> None:
    if sample.method != "classical":
        raise ValueError(
            f"{user} works from the rows alone, so it cannot honour the method {sample.method!r} "
            f"of {sample._head.argument}; pass the rows to keep"
        )


def sample_covariance(sample: Sample) -> Square:
    return covariance_of(moments_of(sample), f"the covariance matrix of {sample._head.argument}")


def has_rows(sample: Sample) -> bool:
    return sample._data is not None


def brings_rows(value: Any) -> bool:
    """Whether an argument can give its rows, for a method that does without them otherwise."""
    return has_rows(value) if isinstance(value, Sample) else not isinstance(value, Moments)


def table_in_memory(sample: Sample) -> Table | None:
    """All the rows as they were given, if they need no gathering."""
    return sample._data if isinstance(sample._data, Table) and sample._subtracted is None else None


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


def require_tables(samples: Sequence[Sample], user: str) -> list[Floats]:
    """The rows of every sample, for a method that computes the classical moments anew."""
    for sample in samples:
        argument = sample._head.argument
        if sample.method != "classical":
            raise ValueError(
                f"{argument} has moments by the method {sample.method!r}, but {user} can repeat "
                "only the classical estimate; for that, pass the rows to keep"
            )
        if sample._data is None:
            raise ValueError(f"{argument} {why_no_rows(sample)}; {user} needs its rows")
    return [unchanged_rows(sample) for sample in samples]


def r_input(sample: Sample) -> Record:
    """For R to start from: the rows; or the moments, of a robust estimate or long chunks."""
    if has_rows(sample) and sample.method == "classical" and not isinstance(sample._data, list):
        return {"rows": Labelled(unchanged_rows(sample), None, sample.names)}
    moments = moments_of(sample)
    return {"mean": moments.mean, "cov": moments.cov, "n": sample.n}
