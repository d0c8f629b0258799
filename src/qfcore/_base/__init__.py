"""Foundations: checked input, errors, moments, and what all results share."""
