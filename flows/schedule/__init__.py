"""When each quarter is run, and waiting for its extracts."""
