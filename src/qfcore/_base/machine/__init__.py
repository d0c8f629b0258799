"""Cores, memory, threads and instruction sets."""

# Applies QFCORE_SIMD before any kernel can run, also when a result is merely unpickled.
from qfcore._base.machine import simd as simd
