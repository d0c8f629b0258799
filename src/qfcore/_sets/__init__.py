"""Components of one set of variables, and of several."""
