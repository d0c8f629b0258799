"""What a bootstrap's print says of its intervals."""

from collections.abc import Sequence

import numpy as np

from qfcore._base.errors import counted
from qfcore._base.messages import Option, Words
from qfcore._base.results import text
from qfcore._partition.notes import is_unchanged
from qfcore._partition.results import Partition, QuadraticPartition
from qfcore._samples.arguments import factors_of
from qfcore._samples.design.design import CLUSTERS, SERIAL
from qfcore._samples.moments.least_squares import centred
from qfcore._samples.sample import Sample

_HEAVY = 1.5  # Mardia's kurtosis, over its mean in normal samples of the same size
_MOST_CELLS = 2**19


def doubts_of(
    level: float, fewest: int, extreme: bool, n_fallbacks: int, each: float
) -> tuple[str, ...]:
    """`each` is the level of one interval, which is above `level` if several hold together."""
    doubts, is_joint = [], each > level
    needed = f"over {2 / max(1 - each, 1e-16):,.0f}" if is_joint else "more"
    if extreme or fewest < 2:
        ends = "the most extreme ones" if extreme else "NaN"
        doubts.append(
            f"with {counted(fewest, 'usable replicate')}, ends of a {100 * level:.10g}% "
            f"{'joint ' * is_joint}interval are {ends}; use {needed} resamples"
        )
    if n_fallbacks:
        doubts.append(
            f"BCa is undefined for {counted(n_fallbacks, 'interval')}, where the replicates are "
            "all on one side of the estimate or the jackknife fails; percentile intervals "
            "are their fallback"
        )
    return tuple(doubts)


def notes_on_resampling(result: Partition) -> list[Words]:
    recipe = result._spec
    notes: list[Words] = [_width_note(sum(recipe.sizes), len(recipe.samples[0].names))]
    if recipe.form:
        return notes
    if result._scores_rows:
        notes.append(_fixed_row_note(result))
    return [*notes, _tails_note(recipe.samples)]


def _fixed_row_note(result: Partition) -> Words:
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


def _width_note(n: int, p: int) -> str:
    if n >= 5 * p:
        return ""
    return (
        f"Note: with only {n:,} rows for {counted(p, 'variable')}, resamples vary far more "
        "than samples do,\nso these intervals are wider than they need be."
    )


def _tails_note(samples: Sequence[Sample]) -> Words:
    for sample in samples:
        if sample.method != "classical" or factors_of(sample):
            continue
        rows = sample._first_complete_rows(_MOST_CELLS // len(sample.names))
        if rows is None or len(rows) < rows.shape[1] + 10:
            continue
        z, n = centred(rows), len(rows)
        u, values, _ = np.linalg.svd(
            z / np.maximum(np.abs(z).max(axis=0), 1e-300), full_matrices=False
        )
        p = np.count_nonzero(values > 1e-8 * values[0])
        kurtosis = n * (((u[:, :p] ** 2).sum(axis=1)) ** 2).sum()
        usual = p * (p + 2) * (n - 1) / (n + 1)
        if p and kurtosis > max(_HEAVY * usual, usual + 4 * np.sqrt(8 * p * (p + 2) / n)):
            can_be_robust = {CLUSTERS, SERIAL}.issuperset(sample._features)
            which = "" if can_be_robust else ", on complete rows of equal weight"
            if not is_unchanged(sample):
                continue
            robust = Option("robust", "t", "qf.Sample(..., method='t')")
            return (
                f"Note: {text.printable(sample._schema.argument)} has heavy tails "
                f"({kurtosis / usual:.1f} times the normal kurtosis), so these intervals may\n"
                "cover too seldom.",
                (" For a robust estimate, use ", robust, f"{which}."),
            )
    return ""
