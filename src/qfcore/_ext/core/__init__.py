"""The compiled core, which uses no Python object. It is also built as the C library."""
