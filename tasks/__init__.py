"""Extract readers, validation, the store of stage results, and the Prefect tasks over them."""

from tasks.privacy import switch_telemetry_off

switch_telemetry_off()
