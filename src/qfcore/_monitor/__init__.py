"""Limits from a reference, charts of new rows, and the variables at fault."""
