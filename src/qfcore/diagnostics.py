"""Probability plots, residuals, and checks of the assumptions, from Gnanadesikan (1997)."""

from qfcore._diagnostics.box_cox import box_cox
from qfcore._diagnostics.contrasts import contrast_vectors
from qfcore._diagnostics.normality import box_m, mardia, radii_and_angles
from qfcore._diagnostics.probability import distance_plot
from qfcore._diagnostics.residuals import (
    canonical_outliers,
    component_residuals,
    correlation_influence,
    discriminant_outliers,
    regression_distances,
    wilks_ratios,
)
from qfcore._diagnostics.sizes import contrast_sizes, dispersion_sizes

__all__ = [
    "box_cox",
    "box_m",
    "canonical_outliers",
    "component_residuals",
    "contrast_sizes",
    "contrast_vectors",
    "correlation_influence",
    "discriminant_outliers",
    "dispersion_sizes",
    "distance_plot",
    "mardia",
    "radii_and_angles",
    "regression_distances",
    "wilks_ratios",
]
