"""Types, errors, names, and checks of scalar arguments."""
