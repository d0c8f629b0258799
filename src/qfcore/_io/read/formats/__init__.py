"""Tells formats apart, and reads by their libraries those other than text, sheets and R's."""
