"""Rows that are too far from the rest."""
