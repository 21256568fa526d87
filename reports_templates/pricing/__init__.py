"""The rate indication in the report."""
