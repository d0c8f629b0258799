"""The compiled core: numbers in, numbers and status codes out, with the GIL released."""
