"""Which rows are unusual: outliers in a table, and alarms in a running process."""
