"""Foundations: checked input, errors, moments, and what all results share."""

# Applies QFCORE_SIMD before any kernel can run, also when a result is merely unpickled.
from qfcore._base import simd as simd
