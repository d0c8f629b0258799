"""Formats other than text, workbooks and R's files, each by its library."""
