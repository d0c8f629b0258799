"""Many tests or distances in one call: a stack of samples, or a long table with labels."""
