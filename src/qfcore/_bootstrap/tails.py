"""A warning, for the print, of tails that are too heavy for the classical intervals."""

from collections.abc import Sequence

import numpy as np

from qfcore._design.design import CLUSTERS, SERIAL
from qfcore._moments.least_squares import centred
from qfcore._results import text
from qfcore._samples.access import factors_of, first_complete_rows
from qfcore._samples.held import features_of, head_of
from qfcore._samples.sample import Sample

_HEAVY = 1.5  # Mardia's kurtosis, over its mean in normal samples of the same size
_MOST_CELLS = 2**19


def tails_note(samples: Sequence[Sample]) -> str:
    for sample in samples:
        if sample.method != "classical" or factors_of(sample):
            continue
        rows = first_complete_rows(sample, _MOST_CELLS // len(sample.names))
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
            can_be_robust = {CLUSTERS, SERIAL}.issuperset(features_of(sample))
            which = "" if can_be_robust else ", on complete rows of equal weight"
            return (
                f"Note: {text.printable(head_of(sample).argument)} has heavy tails "
                f"({kurtosis / usual:.1f} times the normal kurtosis), so these intervals may\n"
                "cover too seldom. For a robust estimate, use "
                f"qf.Sample(..., method='t'){which}."
            )
    return ""
