"""P-values adjusted for their number: of many tests, or of the contributions to one T²."""

from typing import Literal

import numpy as np

from qfcore._base.types import Floats
from qfcore._partition.null_distribution import NullDistribution, as_t_squared, t_squared
from qfcore._partition.results import Partition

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


def component_pvalues(
    test: Partition, null: NullDistribution, estimate_cov: Floats | None
) -> Floats:
    """Return a p-value for each contribution to T², with Holm's adjustment. The rule is ours.

    A component's error has two parts. That of the mean is 1 / n in normal data, or follows from
    `estimate_cov` under a design. That of the covariance turns the other components into it, and
    adds at most about their squared length over the degrees of freedom. Without the second, one
    large effect would make its neighbours look real too.
    """
    w, sets = test._variable_components, test.transformation._sets
    df, t2 = as_t_squared(null, test.statistic)
    if t2 == 0:
        return np.ones(len(test.names))
    w_cov, cov_df = None, df
    if estimate_cov is not None:
        w_cov = test.transformation.matrix @ estimate_cov @ test.transformation.matrix.T
        w_cov *= w @ np.linalg.solve(w_cov, w) / t2  # for any bias that the test allowed for
        sizes = [(s._moments._effective_size, s.n or 1) for s in test._samples]
        cov_df = max(sum(effective.df if effective else n - 1 for effective, n in sizes), 1)
    squared_length, pvalues = w @ w, []
    for j in sets.members() if sets else np.arange(len(w))[:, None]:
        identity = np.eye(len(j))
        from_mean = identity * squared_length / t2 if w_cov is None else w_cov[np.ix_(j, j)]
        error_cov = from_mean + identity * max(squared_length - w[j] @ w[j], 0) / cov_df
        pvalues.append(t_squared(len(j), df).pvalue(w[j] @ np.linalg.solve(error_cov, w[j])))
    return adjust_pvalues(np.array(pvalues), "holm")
