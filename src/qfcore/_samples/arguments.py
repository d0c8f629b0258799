"""Reading and inspecting the arguments of a method, which may be samples, moments or tables."""

from collections.abc import Sequence
from typing import Any

from qfcore._base.types import Floats, Mask, NanPolicy
from qfcore._samples.design.design import PLAIN, refuse_unless
from qfcore._samples.design.factors import Factors
from qfcore._samples.moments.moments import Moments, as_matrix
from qfcore._samples.sample import Sample, read_sample, sample_under
from qfcore._samples.tables.table import Square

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
    sample._require_classical(user)
    refuse_unless((), sample._features, user, argument)
    return sample


def read_covariance(value: Any, argument: str, *, for_partition: bool = False) -> Square:
    """A matrix, or that of a sample. A partition takes one that is compact, or has factors."""
    if isinstance(value, Sample | Moments):
        sample = read_sample(value, argument, "raise", factors=for_partition)
        return sample.moments._covariance(argument, for_partition)
    return as_matrix(value, argument)


def factors_of(value: Any) -> Factors:
    """Of any argument."""
    if isinstance(value, Sample):
        return value._factors or {}
    return value._factor_levels if isinstance(value, Moments) else {}


def uses_cells(nan_policy: NanPolicy, *values: Any) -> bool:
    """Whether rows are to be scored on the cells that they have, as the call or a sample says."""
    return nan_policy == "available" or any(
        isinstance(v, Sample) and v._uses_available for v in values
    )


def brings_rows(value: Any) -> bool:
    """Whether an argument can give its rows, for a method that does without them otherwise."""
    return value._has_rows if isinstance(value, Sample) else not isinstance(value, Moments)


def only_rows(sample: Sample, rows: Mask, argument: str) -> Sample:
    """Some of all the rows of a sample that has no design, under the classical estimate."""
    table = sample._expanded_rows().only(rows)._replace(argument=argument)
    return sample_under(table, PLAIN, sample._nan_policy)


def require_tables(samples: Sequence[Sample], user: str) -> list[Floats]:
    """The rows of every sample, for a method that estimates anew."""
    for sample in samples:
        if sample._data is None:
            argument, advice = sample._schema.argument, ""
            if sample.method != "classical":
                advice = f", so pass qf.Sample(table, method={sample.method!r})"
            elif features := sample._features:
                advice = f" to honour {features[0]}, so pass the Sample"
            raise ValueError(f"{argument} {sample._why_no_rows}; {user} needs its rows{advice}")
    return [sample._verified_rows() for sample in samples]
