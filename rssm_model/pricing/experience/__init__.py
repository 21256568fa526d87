"""Where a line makes and loses money, what has changed in it, and why its loss ratio moved."""
