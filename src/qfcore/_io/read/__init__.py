"""Reads files as tables or saved models. `files.py` and `models.py` are the ways in."""
