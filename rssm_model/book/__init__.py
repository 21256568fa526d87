"""All lines together."""
