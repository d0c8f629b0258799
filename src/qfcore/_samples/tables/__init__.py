"""From any container to float64 values with their labels."""
