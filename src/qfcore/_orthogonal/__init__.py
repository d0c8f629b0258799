"""Orthogonal components close to the variables, and their applications."""
