"""A first study file, drafted from the extracts."""
