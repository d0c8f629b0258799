"""The compiled modules that face Python. Most hand arrays to the core."""
