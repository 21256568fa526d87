"""Results as named data frames."""
