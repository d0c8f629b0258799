"""The corr-max partition, and the statistics that it splits: T², distances and discriminants."""
