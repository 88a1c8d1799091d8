"""`cycler serve`."""

import asyncio
import errno
import ipaddress
import os
import signal
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from prefect.runner import Runner
from prefect.settings import PREFECT_API_AUTH_STRING, get_current_settings, temporary_settings

from da_cycler.store.atomic import update_text
from da_cycler.store.lock import claim, is_live
from da_flows.console import console
from da_flows.flows.deployments import deployments, mark_dead_runs
from da_flows.flows.served import SITE, Site
from da_flows.server import connection, process
from da_letkf import InputError


def main(host: str, port: int, runs: Path, workers: int | None, dask: str | None) -> None:
    site = Site(runs=runs.absolute(), workers=workers, dask=dask, owner=os.getpid())
    if site.runs.exists() and not site.runs.is_dir():
        raise InputError(f"--runs {runs}: is a file, not a folder")
    os.environ[SITE] = site.model_dump_json()
    os.environ["PYTHONSAFEPATH"] = "1"  # or a flow run would import the modules in this folder
    for name in signal.SIGTERM, signal.SIGHUP, signal.SIGINT:
        signal.signal(name, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        theirs = get_current_settings().api.url
        api = theirs or stack.enter_context(_own_server(host, port))
        stack.enter_context(connection.connected_to(api))
        if theirs:
            console.print(f"Using your Prefect server at {api}")
        else:
            mark_dead_runs()
        asyncio.run(_serve(site, connection.ui_link(api)))
    console.print("Stopped.")


async def _serve(site: Site, link: str) -> None:
    # One run at a time, since each takes all cores. The count lives in this process, so a run
    # that died with an earlier one holds no place in the queue.
    runner = Runner("da-cycler", limit=1, query_seconds=2, prefetch_seconds=2)
    for deployment in deployments():
        await runner.aadd_deployment(deployment)
    console.print(f"Runs go to {site.runs}. Ctrl-C stops.\nOpen {link}/deployments")
    try:
        await runner.start()
    finally:
        for child in psutil.Process().children():
            with suppress(psutil.Error):
                if "prefect.engine" in child.cmdline():
                    child.kill()


@contextmanager
def _own_server(host: str, port: int) -> Iterator[str]:
    password = get_current_settings().server.api.auth_string
    if not password and not _is_loopback(host):
        raise InputError(
            f"--host {host}: whoever reaches the server can run code as you. "
            "Set PREFECT_SERVER_API_AUTH_STRING=user:password first."
        )
    folder = connection.serve_folder()
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(host, port))
        if is_live(folder):
            raise InputError(
                f"cycler serve is running already, at {connection.known_server()}. "
                "A second one needs a PREFECT_HOME of its own."
            )
        stack.enter_context(claim(folder))
        address, port = listener.getsockname()[:2]
        address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        origin = f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"
        api, log = f"{origin}/api", folder / "server.log"
        update_text(folder / "api_url", api)
        settings = {"PREFECT_API_URL": api} | process.unless_set(
            {
                "PREFECT_SERVER_UI_API_URL": "/api",  # holds behind a tunnel too
                "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(folder / "ui"),
                "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": origin,
            }
        )
        console.print("Starting the Prefect server.")
        stack.enter_context(process.running_server(listener, settings, log, False))
        process.wait_until_up(api, log)
        if password:
            stack.enter_context(temporary_settings({PREFECT_API_AUTH_STRING: password}))
        yield api


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _listen(host: str, port: int) -> socket.socket:
    try:
        return process.listen(host, port)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"Port {port} is in use. Choose another with --port.") from None
        raise InputError(f"Cannot listen on {host}, port {port}: {error.strerror}") from None
