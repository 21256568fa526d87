"""The stages: what each one's key covers, its work, and its Prefect task."""
