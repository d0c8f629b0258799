"""The one way in for every sample."""
