"""Tells formats apart, and reads those other than delimited text, each by its library."""
