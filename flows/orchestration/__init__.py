"""Everything that imports Prefect. Prefect reads its settings on import, so they are set here."""

import os

LOOPBACK = "127.0.0.1"
# Health data is often linked on closed networks. Nothing may call home.
NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
for _name, _value in NO_TELEMETRY.items():
    os.environ.setdefault(_name, _value)

# Otherwise a site's proxy would be sent the traffic meant for a server on this machine.
_direct = os.environ.get("no_proxy", os.environ.get("NO_PROXY", ""))
if _direct != "*" and LOOPBACK not in _direct.split(","):
    os.environ["no_proxy"] = f"{_direct},{LOOPBACK}".lstrip(",")
