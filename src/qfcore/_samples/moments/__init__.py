"""Means and covariances of rows, and their merge."""
