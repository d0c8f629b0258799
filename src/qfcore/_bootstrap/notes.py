"""The warnings and printed notes that say when a bootstrap's intervals may mislead."""

from collections.abc import Sequence

import numpy as np

from qfcore._base.messages import Message, Option, Words, counted
from qfcore._base.results import text
from qfcore._bootstrap.interval import describe_level
from qfcore._partition.results import Partition, QuadraticPartition
from qfcore._samples.arguments import get_factors
from qfcore._samples.design.design import CLUSTERS, SERIAL
from qfcore._samples.moments.least_squares import center_columns
from qfcore._samples.sample import Sample

_HEAVY_KURTOSIS = 1.5  # Mardia's kurtosis, over its mean in normal samples of the same size
_MAX_KURTOSIS_CELLS = 2**19


def interval_caveats(
    level: float, each_level: float, n_usable: int, has_extreme_end: bool, n_fallbacks: int = 0
) -> list[Message]:
    """Return the warnings for intervals from too few replicates, or for which BCa is undefined.

    `each_level` is the level of one interval, which is above `level` if several hold together.
    """
    caveats, is_joint = [], each_level > level
    if has_extreme_end or n_usable < 2:
        ends = "the most extreme ones" if has_extreme_end else "NaN"
        interval = f"{describe_level(level, is_joint)} interval"
        problem = f"with {counted(n_usable, 'usable replicate')}, ends of a {interval} are {ends}"
        needed = f"over {2 / max(1 - each_level, 1e-16):,.0f}" if is_joint else "more"
        caveats.append(Message(problem, f"use {needed} resamples"))
    if n_fallbacks:
        problem = (
            f"BCa is undefined for {counted(n_fallbacks, 'interval')}, where the replicates are "
            "all on one side of the estimate or the jackknife fails; percentile intervals "
            "are their fallback"
        )
        caveats.append(Message(problem))
    return caveats


def resampling_notes(result: Partition) -> list[Words]:
    """Return the notes that end the print of a bootstrap. One that does not apply is empty."""
    spec = result._spec
    few_rows = _few_rows_note(sum(spec.sizes), len(spec.samples[0].names))
    if spec.form:
        return [few_rows]
    fixed_row = _fixed_row_note(result) if result._scores_rows else ""
    return [few_rows, fixed_row, _heavy_tails_note(spec.samples)]


def _fixed_row_note(result: Partition) -> Words:
    """Return a note that the intervals of a scored row do not test it, and say what does."""
    test: Words
    if not isinstance(result, QuadraticPartition):
        test = "see the p-value of its mahalanobis distance"
    elif result.pvalue is None:
        test = "use ", Option("monitor", in_python="qf.culprits(result)")
    else:
        test = "see its p-value", (", and ", Option("culprits", in_python="qf.culprits(result)"))
    return (
        "Note: the row is held fixed, so these intervals show only how well the other rows are\n"
        "known. They often exclude 0 for an ordinary row too. To test whether it is unusual,\n",
        test,
        ".",
    )


def _few_rows_note(n: int, p: int) -> str:
    """Return a note that the intervals are too wide, if there are under 5 rows to a variable."""
    if n >= 5 * p:
        return ""
    return (
        f"Note: with only {n:,} rows for {counted(p, 'variable')}, resamples vary far more "
        "than samples do,\nso these intervals are wider than they need be."
    )


def _heavy_tails_note(samples: Sequence[Sample]) -> Words:
    """Return a note on the first classical sample whose Mardia's kurtosis is clearly too large."""
    for sample in samples:
        if sample.method != "classical" or get_factors(sample):
            continue
        rows = sample._first_complete_rows(_MAX_KURTOSIS_CELLS // len(sample.names))
        if rows is None or len(rows) < rows.shape[1] + 10:
            continue
        z, n = center_columns(rows), len(rows)
        scaled = z / np.maximum(np.abs(z).max(axis=0), 1e-300)
        u, singular_values, _ = np.linalg.svd(scaled, full_matrices=False)
        p = np.count_nonzero(singular_values > 1e-8 * singular_values[0])
        kurtosis = n * (((u[:, :p] ** 2).sum(axis=1)) ** 2).sum()
        expected, sd = p * (p + 2) * (n - 1) / (n + 1), np.sqrt(8 * p * (p + 2) / n)  # if normal
        is_heavy = p and kurtosis > max(_HEAVY_KURTOSIS * expected, expected + 4 * sd)
        if is_heavy and sample._seems_unchanged():
            can_be_robust = {CLUSTERS, SERIAL}.issuperset(sample._features)
            proviso = "" if can_be_robust else ", on complete rows of equal weight"
            robust = Option("robust", "t", "qf.Sample(..., method='t')")
            return (
                f"Note: {text.printable(sample._schema.argument)} has heavy tails "
                f"({kurtosis / expected:.1f} times the normal kurtosis), so these intervals may\n"
                "cover too seldom.",
                (" For a robust estimate, use ", robust, f"{proviso}."),
            )
    return ""
