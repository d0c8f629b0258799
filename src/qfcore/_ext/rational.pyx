"""core/rational.pxi, on arrays."""

from qfcore._ext.core.common cimport Rule
from qfcore._ext.core.core cimport inverse_root_rule


def rule_terms(double lowest, double highest):
    """The shifts and the weights."""
    cdef Rule rule
    inverse_root_rule(lowest, highest, &rule)
    return (
        [rule.shift[k] for k in range(rule.n_terms)],
        [rule.weight[k] for k in range(rule.n_terms)],
    )
