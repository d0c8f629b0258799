"""The methods of Gnanadesikan's book: diagnostics, several groups, and components."""
