"""Everything that imports Prefect. Prefect reads its settings on import, so they are set here."""

import os
from pathlib import Path

_HOME = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
_DEFAULTS = {
    # Health data is often linked on closed networks. Nothing may call home.
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    # Otherwise the server writes into site-packages.
    "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(_HOME / "ui"),
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
    # The first start builds the server's database, which can outlast Prefect's 20 s.
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
}
for _name, _value in _DEFAULTS.items():
    os.environ.setdefault(_name, _value)
