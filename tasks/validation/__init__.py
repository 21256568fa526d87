"""The business checks on the extracts."""
