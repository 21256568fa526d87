"""The selected reserve: the list of methods, the bases weighted together, and the overrides."""
