import tasks  # noqa: F401 (switches telemetry off)
