"""P-values adjusted for their number: of many tests, or of the contributions to one T²."""

from typing import Literal

import numpy as np

from qfcore._base.types import Floats

Adjustment = Literal["holm", "bonferroni", "bh", "by"]

ADJUSTMENTS = {
    "holm": "Holm",
    "bonferroni": "Bonferroni",
    "bh": "Benjamini and Hochberg",
    "by": "Benjamini and Yekutieli",
}


def adjust_pvalues(pvalues: Floats, method: Adjustment) -> Floats:
    """Adjust p-values as R's p.adjust does. NaN stays NaN, and is not counted."""
    flat = pvalues.ravel()
    n = int(np.count_nonzero(~np.isnan(flat)))
    order, ranks = np.argsort(flat)[:n], np.arange(1, n + 1)
    if method == "bonferroni":
        adjusted = n * flat[order]
    elif method == "holm":
        adjusted = np.maximum.accumulate(ranks[::-1] * flat[order])
    else:
        factor = n * (np.sum(1 / ranks) if method == "by" else 1)
        adjusted = np.minimum.accumulate((factor / ranks * flat[order])[::-1])[::-1]
    out = np.full(len(flat), np.nan)
    out[order] = np.minimum(adjusted, 1)
    return out.reshape(pvalues.shape)
