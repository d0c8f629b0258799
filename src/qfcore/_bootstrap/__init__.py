"""Bootstrap replicates of a partition, and intervals from them."""
