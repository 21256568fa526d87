"""Telemetry stays off. The libraries read these when first imported, so set them before that."""

import os

_SWITCHES = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "DO_NOT_TRACK": "1",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "GX_ANALYTICS_ENABLED": "false",
}


def switch_telemetry_off() -> None:
    for name, value in _SWITCHES.items():
        os.environ.setdefault(name, value)
