"""Prefect's server as a child process, which ends when its standard input closes.

That happens however the parent ends, so even SIGKILL leaves no server behind.
"""

import os
import sys
import threading

import uvicorn
from prefect.server.api.server import create_app

from linkfit.flows.orchestration import LOOPBACK

# An open browser tab would otherwise keep the server up.
SECONDS_FOR_CLIENTS_TO_LEAVE = 3


def main(port: int, temporary: bool) -> None:
    config = uvicorn.Config(
        create_app(ephemeral=temporary, final=True),
        host=LOOPBACK,
        port=port,
        log_level="warning",
        timeout_graceful_shutdown=SECONDS_FOR_CLIENTS_TO_LEAVE,
    )
    server = uvicorn.Server(config)

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True

    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run()


if __name__ == "__main__":
    main(int(sys.argv[1]), temporary=sys.argv[2] == "temporary")
