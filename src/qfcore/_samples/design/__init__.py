"""How rows were collected, and the moments and standard errors that follow."""
