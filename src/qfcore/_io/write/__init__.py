"""Results as files for R."""
