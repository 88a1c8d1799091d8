"""A Prefect server in a process of its own, which ends when its owner does."""

import gc
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx

from da_flows import GC_THRESHOLD
from da_flows.orphans import exit_with

STARTUP_SECONDS = 300

DEFAULTS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    # Recording tasks in batches takes a quarter of the CPU time.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "100",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
}


def listen(host: str, port: int) -> socket.socket:
    """The server's socket. We bind it ourselves, so that no other process can take it meanwhile."""
    return socket.create_server(
        (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
    )


def unless_set(defaults: dict[str, str]) -> dict[str, str]:
    """Those settings that neither the user's environment nor their profile gives."""
    from prefect.settings import get_current_settings

    given = get_current_settings().to_environment_variables(
        exclude_unset=True, include_aliases=True
    )
    return {
        key: value for key, value in defaults.items() if key not in given and key not in os.environ
    }


@contextmanager
def running_server(
    listener: socket.socket, settings: dict[str, str], log: Path, temporary: bool
) -> Iterator[None]:
    arguments = [listener.fileno(), os.getpid(), int(temporary)]
    with listener, log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *map(str, arguments)],
            env=os.environ | unless_set(DEFAULTS) | settings,
            pass_fds=[listener.fileno()],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,  # Ctrl-C must reach us first: we still have states to report
        )
    try:
        yield
    finally:
        try:
            process.terminate()
            process.wait(0 if temporary else 10)
        except subprocess.TimeoutExpired:
            pass
        finally:
            process.kill()
            process.wait()


def wait_until_up(api: str, log: Path) -> None:
    """The socket listens already, so one request waits for the server, or fails when it dies."""
    try:
        httpx.get(f"{api}/health", timeout=STARTUP_SECONDS, trust_env=False)
    except httpx.HTTPError as error:
        raise OSError(
            f"The Prefect server did not start ({error}):\n{log.read_text()[-2000:]}"
        ) from None


def _main(descriptor: int, owner: int, temporary: int) -> None:
    exit_with(owner)
    gc.set_threshold(GC_THRESHOLD)
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=bool(temporary))
    config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2)
    uvicorn.Server(config).run([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    _main(*map(int, sys.argv[1:]))
