"""A p-value for each contribution to Hotelling's T², adjusted for their number. The rule is ours.

A component's error has two parts. That of the mean is 1 / n in normal data. That of the covariance
turns the other components into it, and adds at most about their squared length over the degrees of
freedom. Without the second, one large effect would make its neighbours look real too.
"""

import numpy as np

from qfcore._base.types import Floats
from qfcore._partition.adjustment import adjusted
from qfcore._partition.null_distribution import NullDistribution, as_t_squared, t_squared
from qfcore._partition.results import Partition


def component_pvalues(
    test: Partition, null: NullDistribution, estimate_cov: Floats | None
) -> Floats:
    w, model = test._vectors, test.transformation
    df, total = as_t_squared(null, test.statistic)
    if total == 0:
        return np.ones(len(test.names))
    errors, cov_df = None, df
    if estimate_cov is not None:
        errors = model.matrix @ estimate_cov @ model.matrix.T
        errors *= w @ np.linalg.solve(errors, w) / total  # for any bias that the test allowed for
        worths = [(s._moments._effective_size, s.n or 1) for s in test._samples]
        cov_df = max(sum(worth.df if worth else n - 1 for worth, n in worths), 1)
    squares, pvalues = w @ w, []
    for j in model._sets.members() if model._sets else np.arange(len(w))[:, None]:
        unit = np.eye(len(j))
        own = unit * squares / total if errors is None else errors[np.ix_(j, j)]
        own = own + unit * max(squares - w[j] @ w[j], 0) / cov_df
        pvalues.append(t_squared(len(j), df).pvalue(w[j] @ np.linalg.solve(own, w[j])))
    return adjusted(np.array(pvalues), "holm")
