"""Aids before and after a cluster analysis. SciPy and scikit-learn find the clusters."""

from qfcore._multivariate.groups.clusters import drop_distances, profiles, within_covariance
from qfcore._multivariate.groups.stability import stability

__all__ = ["drop_distances", "profiles", "stability", "within_covariance"]
