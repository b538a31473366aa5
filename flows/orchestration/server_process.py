"""Prefect's server as a child process, which ends when its standard input closes.

That happens however the parent ends, so even SIGKILL leaves no server behind.
"""

import gc
import os
import subprocess
import sys
import threading
from collections.abc import Callable

import uvicorn

from linkfit.flows.orchestration import LOOPBACK, internals
from linkfit.flows.orchestration.busy_database import repeating_when_busy
from linkfit.flows.orchestration.report_pages import with_reports

# An open browser tab would otherwise keep the server up.
SECONDS_FOR_CLIENTS_TO_LEAVE = 3


def main(port: int, temporary: bool) -> None:
    # What is made at the start lasts, so looking through it for garbage would only delay that.
    gc.disable()
    app = internals.server_app(temporary=temporary)
    gc.freeze()
    gc.enable()
    if app is None:
        _serve_by_command(port, temporary)
        return
    config = uvicorn.Config(
        with_reports(repeating_when_busy(app)),
        host=LOOPBACK,
        port=port,
        log_level="warning",
        timeout_graceful_shutdown=SECONDS_FOR_CLIENTS_TO_LEAVE,
    )
    server = uvicorn.Server(config)
    _when_parent_ends(lambda: setattr(server, "should_exit", True))
    server.run()


def _serve_by_command(port: int, temporary: bool) -> None:
    print("This Prefect is started by its own command, and serves no reports.", flush=True)
    command = ["prefect", "server", "start", "--host", LOOPBACK, "--port", str(port)]
    # Without its services, it schedules nothing.
    command += ["--no-services"] * temporary
    with subprocess.Popen([sys.executable, "-P", "-m", *command]) as server:
        _when_parent_ends(server.terminate)


def _when_parent_ends(stop: Callable[[], None]) -> None:
    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        stop()

    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    main(int(sys.argv[1]), temporary=sys.argv[2] == "temporary")
