"""Several groups of rows."""
