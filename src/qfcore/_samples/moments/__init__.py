"""Means and covariances: computing them from rows, merging them, and loading them from files."""
