"""Probability plots, residuals, and checks of the assumptions, from Gnanadesikan (1997)."""

from qfcore._components.scree import scree
from qfcore._diagnostics.box_cox import box_cox
from qfcore._diagnostics.contrasts import contrast_vectors
from qfcore._diagnostics.directional import directional_normality
from qfcore._diagnostics.eigenvectors import eigenvector_distances
from qfcore._diagnostics.gaps import gap_test
from qfcore._diagnostics.influence import correlation_influence
from qfcore._diagnostics.marginals import component_probability_plot
from qfcore._diagnostics.nearest import nearest_distance_test
from qfcore._diagnostics.normality import box_m, mardia, radii_and_angles
from qfcore._diagnostics.partial import partial_correlations
from qfcore._diagnostics.probability import distance_plot
from qfcore._diagnostics.residuals import (
    canonical_outliers,
    component_residuals,
    discriminant_outliers,
    regression_distances,
    wilks_ratios,
)
from qfcore._diagnostics.robust_regression import robust_regression
from qfcore._diagnostics.sizes import contrast_sizes, dispersion_sizes
from qfcore._diagnostics.sphericity import sphericity
from qfcore._groups.intervals import simultaneous_intervals

__all__ = [
    "box_cox",
    "box_m",
    "canonical_outliers",
    "component_probability_plot",
    "component_residuals",
    "contrast_sizes",
    "contrast_vectors",
    "correlation_influence",
    "directional_normality",
    "discriminant_outliers",
    "dispersion_sizes",
    "distance_plot",
    "eigenvector_distances",
    "gap_test",
    "mardia",
    "nearest_distance_test",
    "partial_correlations",
    "radii_and_angles",
    "regression_distances",
    "robust_regression",
    "scree",
    "simultaneous_intervals",
    "sphericity",
    "wilks_ratios",
]
