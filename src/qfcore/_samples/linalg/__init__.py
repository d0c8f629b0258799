"""Square roots, eigenvectors, and the rank of a covariance matrix."""
