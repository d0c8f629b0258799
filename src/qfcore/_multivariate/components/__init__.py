"""Principal components and canonical correlations."""
