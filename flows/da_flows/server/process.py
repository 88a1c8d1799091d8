"""A Prefect server in a process of its own, which ends when its owner does."""

import os
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import httpx
from prefect.settings import get_current_settings

from da_flows import reduce_garbage_collection
from da_flows.orphans import exit_with
from da_flows.server import passwords
from da_flows.server.proxies import is_loopback

STARTUP_SECONDS = 300

DEFAULTS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    # Recording tasks in batches takes a quarter of the CPU time.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "100",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
}


def listen(host: str, port: int) -> socket.socket:
    """Bind the socket before the server starts, so that no other process takes its port."""
    return socket.create_server(
        (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
    )


def unless_set(defaults: dict[str, str]) -> dict[str, str]:
    """Return those of these settings that neither the user's environment nor profile sets."""
    given = get_current_settings().to_environment_variables(
        exclude_unset=True, include_aliases=True
    )
    return {
        key: value for key, value in defaults.items() if key not in given and key not in os.environ
    }


@contextmanager
def running_server(
    listener: socket.socket,
    settings: dict[str, str],
    log: Path,
    password: str | None,
    runs: Sequence[Path] = (),
) -> Iterator[None]:
    """Run a server during the block. With `runs` it has a UI and reports; without, it is temporary.

    `runs` has the current runs folder, and then all that have been served, the oldest first.
    """
    arguments = [listener.fileno(), os.getpid(), *runs]
    env = os.environ | unless_set(DEFAULTS) | settings | {passwords.SETTING: password or ""}
    if not password:
        del env[passwords.SETTING]  # Prefect would ask even for an empty one
    with listener, log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *map(str, arguments)],
            env=env,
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
            process.wait(10 if runs else 0)
        except subprocess.TimeoutExpired:
            pass
        finally:
            process.kill()
            process.wait()


def wait_until_up(api: str, log: Path) -> None:
    """Wait until the server answers, or raise OSError with the end of its log.

    Its socket listens already, so a single request waits for it, and fails if it dies.
    """
    try:
        httpx.get(f"{api}/health", timeout=STARTUP_SECONDS, trust_env=False)
    except httpx.HTTPError as error:
        raise OSError(
            f"The Prefect server did not start ({error}):\n{log.read_text()[-2000:]}"
        ) from None


def _main(descriptor: int, owner: int, runs: Sequence[Path]) -> None:
    exit_with(owner)
    reduce_garbage_collection()
    import uvicorn
    from prefect.server.api.server import create_app

    from da_flows.server.access import AccessCheck
    from da_flows.server.busy_retries import BusyRetries

    reports = None
    if runs:
        from da_flows.prefect_internals import keep_overdue_runs
        from da_flows.server.reports import Reports

        keep_overdue_runs()
        reports = Reports(runs[0], runs[1:])
    listener = socket.socket(fileno=descriptor)
    address = listener.getsockname()[0]
    names = dict.fromkeys(["localhost", "127.0.0.1", "::1", address])
    hosts = [f"[{name}]" if ":" in name else name for name in names]
    origins = set(get_current_settings().server.api.cors_allowed_origins.split(",")) - {"null"}
    password = passwords.chosen()
    app = BusyRetries(create_app(ephemeral=False)) if runs else create_app(ephemeral=True)
    config = uvicorn.Config(
        AccessCheck(app, reports, hosts if is_loopback(address) else None, password, origins),
        log_level="warning",
        timeout_graceful_shutdown=2,
        proxy_headers=bool(password),  # or a client could name another's connection as its own
    )
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    _main(int(sys.argv[1]), int(sys.argv[2]), [Path(path) for path in sys.argv[3:]])
