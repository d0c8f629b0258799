"""A sample, whether it came as rows or as `Moments`.

Reading and estimating are two steps, so that sizes and names are checked before any work.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from qfcore._base.convert import Floats, Names
from qfcore._base.errors import SingularCovarianceError, counted
from qfcore._base.inputs import Table, as_table, kept
from qfcore._base.moments import Moments, NanPolicy, complete_rows
from qfcore._base.summarize import summarize


class Estimate(NamedTuple):
    argument: str
    mean: Floats
    cov: Floats
    rows: Floats | None  # None if only a summary was given
    magnitude: Floats | None = None  # of the numbers whose rounding the rows carry, if not theirs


class Size(NamedTuple):
    argument: str
    n: int | None
    n_omitted: int

    def describe(self) -> str:
        if self.n is None:
            return f"{self.argument} (known parameters)"
        omitted = f", {self.n_omitted:,} more left out" if self.n_omitted else ""
        return f"{self.argument} ({counted(self.n, 'row')}{omitted})"


class Sample(NamedTuple):
    argument: str
    source: Table | Moments
    names: Names | None
    p: int
    n: int | None  # None for known parameters
    n_omitted: int

    def estimate(self, names: Names | None, magnitude: Floats | None = None) -> Estimate:
        """The moments, with the variables in the order of `names`."""
        if isinstance(self.source, Moments):
            mean, cov = (part.ordered(names).values for part in self.source._parts(self.argument))
            return Estimate(self.argument, mean[0], cov, None)
        table = self.source.ordered(names)
        return Estimate(self.argument, *summarize(table, magnitude), kept(table.values), magnitude)

    @property
    def size(self) -> Size:
        return Size(self.argument, self.n, self.n_omitted)


def as_sample(value: Any, argument: str, nan_policy: NanPolicy) -> Sample:
    if isinstance(value, Moments):
        return Sample(argument, value, value._labels, len(value.mean), value.n, value.n_omitted)
    table = as_table(value, argument, vector_is_row=False)
    argument = table.argument  # one that is a table already keeps its own name
    table, n_omitted = complete_rows(table, nan_policy)
    n, p = table.values.shape
    if n == 0:
        raise ValueError(f"{argument} has no {'complete ' if n_omitted else ''}rows")
    return Sample(argument, table, table.names, p, n, n_omitted)


def require_rows(samples: Sequence[Sample], least: int) -> None:
    """Refuse samples that have fewer than `least` rows between them."""
    n = 0
    for sample in samples:
        n += sample.n or least
    if n < least:
        p = samples[0].p
        advice = "; use fewer variables, or give partition() a shrinkage estimate of the covariance"
        raise SingularCovarianceError(
            f"too few rows in {' and '.join(sample.size.describe() for sample in samples)}: "
            f"n = {n}, but p = {p} needs at least {least}{advice if p > 1 else ''}"
        )
