"""Estimates that resist outliers, and the search for those."""
