"""The command line, the Prefect flows and the schedules: what runs, and when."""

import tasks  # noqa: F401 (switches telemetry off before Prefect is imported)
