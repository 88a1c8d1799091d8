"""`cycler serve`."""

import asyncio
import os
import signal
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
from prefect.runner import Runner
from prefect.settings import get_current_settings

from da_flows.console import console
from da_flows.flows.deployments import deployments, mark_dead_runs
from da_flows.flows.served import SITE, Site
from da_flows.server import connection
from da_flows.server.permanent import permanent_server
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
        api = theirs or stack.enter_context(permanent_server(host, port, site.runs))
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
