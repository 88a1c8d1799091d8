"""The server of `cycler serve`, with its UI and a database that stays."""

import errno
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from da_cycler.for_flows import atomic, lock
from da_flows.console import console
from da_flows.server import connection, passwords, process, proxies, routes
from da_letkf import InputError


@contextmanager
def permanent_server(host: str, port: int, runs: Path) -> Iterator[str]:
    """Start the server of `cycler serve`, and yield its API address once it answers."""
    password = passwords.chosen()
    if not password and not proxies.is_loopback(host):
        raise InputError(
            f"--host {host}: whoever reaches the server can run code as you. "
            "Set PREFECT_SERVER_API_AUTH_STRING=user:password first."
        )
    folder = connection.serve_folder()
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(host, port))
        if lock.is_live(folder):
            where = f"{connection.known_server()}{lock.stale_lock_hint(folder) or '.'}"
            advice = "A second one needs a PREFECT_HOME of its own."
            raise InputError(f"cycler serve is running already, at {where}\n{advice}")
        stack.enter_context(lock.claim(folder))
        address, port = listener.getsockname()[:2]
        address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        origin = f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"
        api, log = f"{origin}/api", folder / "server.log"
        generated = None if password else passwords.generated(listener)
        passwords.store(folder, generated)
        if generated:
            password = generated
            console.print(f"The UI asks for a password, which is in {folder / passwords.FILE}")
        stack.enter_context(proxies.adjusted_for(api, is_ours=True))
        atomic.update_text(folder / "api_url", api)
        routes.announce(api, runs)
        settings = {"PREFECT_API_URL": api} | process.unless_set(
            {
                "PREFECT_SERVER_UI_API_URL": "/api",  # holds behind a tunnel too
                "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(folder / "ui"),
                "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": origin,
            }
        )
        console.print("Starting the Prefect server.")
        served = [runs.resolve(), *routes.runs_folders()]
        stack.enter_context(process.running_server(listener, settings, log, password, served))
        process.wait_until_up(api, log)
        stack.enter_context(passwords.sent(password))
        yield api


def _listen(host: str, port: int) -> socket.socket:
    try:
        return process.listen(host, port)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"Port {port} is in use. Choose another with --port.") from None
        raise InputError(f"Cannot listen on {host}, port {port}: {error.strerror}") from None
