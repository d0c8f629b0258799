"""What a print says about rows that may not be what a result assumes."""

from collections.abc import Sequence

import numpy as np

from qfcore._base.messages import Option, Words
from qfcore._base.results import text
from qfcore._base.types import Floats
from qfcore._samples.design.design import AVAILABLE, CLUSTERS, SERIAL
from qfcore._samples.design.serial import autocorrelations
from qfcore._samples.sample import Sample

AT_RANDOM = "Missing cells are assumed to be missing at random."
_TRIMMING, _FEW_TO_TRIM = ("mcd", "trimmed", "pair-trimmed"), 4
MOST_GLANCED = 5000  # rows
_MOST_CELLS = 2**21
_PLAIN_MEAN, _PLAIN_ONE = 0.2, 0.75  # lag-1 correlations: on average, or of any one variable


def notes_on(samples: Sequence[Sample]) -> list[Words]:
    features = {feature for sample in samples for feature in sample._features}
    notes: list[Words] = [AT_RANDOM if AVAILABLE in features else "", trimming_note(samples)]
    for sample in samples:
        if {CLUSTERS, SERIAL}.isdisjoint(sample._features):
            rows = sample._first_complete_rows(min(MOST_GLANCED, _MOST_CELLS // len(sample.names)))
            if rows is not None and (note := neighbours_note(rows, sample._schema.argument)):
                return [*notes, ("Note: ", note)] if is_unchanged(sample) else notes
    return notes


def is_unchanged(sample: Sample) -> bool:
    """Return whether the rows are still those of the result. A print must not fail if not."""
    try:
        sample._check_unchanged()
    except ValueError:
        return False
    return True


def trimming_note(samples: Sequence[Sample]) -> str:
    for sample in samples:
        if sample.method in _TRIMMING and sample.n and sample.n < _FEW_TO_TRIM * len(sample.names):
            return (
                f"Note: with under {_FEW_TO_TRIM} rows for each variable, the method "
                f"{sample.method!r} can settle on a flat\nsubset by chance, so p-values may be "
                "too small."
            )
    return ""


def neighbours_note(rows: Floats, argument: str) -> Words:
    """Independent rows all but never get it, unless they were sorted."""
    n = len(rows)
    if n < 20:
        return ""
    z = rows - rows[0]
    z -= z.mean(axis=0)
    reach = np.abs(z).max(axis=0)
    # Columns of two values, such as indicators, are often sorted.
    varied = ((rows != rows.min(axis=0)) & (rows != rows.max(axis=0))).any(axis=0)
    if not varied.any():
        return ""
    r, chance = autocorrelations(z[:, varied] / reach[varied], 1)[0], 1 / np.sqrt(n)
    if r.mean() > max(_PLAIN_MEAN, 4 * chance):
        size = f"{r.mean():.2f} on average"
    elif r.max() > max(_PLAIN_ONE, 5 * chance):
        size = f"up to {r.max():.2f}"
    else:
        return ""
    return (
        f"neighbouring rows of {text.printable(argument)} are alike "
        f"(lag-1 correlation {size}),\n"
        "but p-values and intervals assume independent rows. Unless they were only sorted, say\n"
        "how they were collected",
        (
            ", by ",
            Option("serial", True, "qf.Sample(..., serial=True)"),
            " or ",
            Option("clusters", None, "qf.Sample(..., clusters=)"),
        ),
        ".",
    )
