"""Estimates of the moments other than the classical one."""
