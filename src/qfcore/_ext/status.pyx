"""The codes that compiled routines return, as a Python enumeration."""

include "statuses.pxi"
