"""Probability plots, residuals, and checks of the assumptions."""
