"""The command line: arguments in, one call of the library, and a table or files out."""
