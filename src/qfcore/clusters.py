"""Aids before and after a cluster analysis. SciPy and scikit-learn find the clusters."""

from qfcore._groups.clusters import profiles, within_covariance

__all__ = ["profiles", "within_covariance"]
