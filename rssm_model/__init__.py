"""The actuarial library: no files, no Prefect, usable from a notebook."""
