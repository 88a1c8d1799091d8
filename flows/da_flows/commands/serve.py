"""`cycler serve`."""

import asyncio
import os
import signal
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path

import psutil
from prefect.deployments.runner import RunnerDeployment
from prefect.settings import PREFECT_UI_URL, get_current_settings, temporary_settings

from da_flows.console import console
from da_flows.deployments import upkeep
from da_flows.deployments.definitions import deployments, read_configs
from da_flows.deployments.runner import PatientRunner, ServerDied
from da_flows.deployments.site import Site
from da_flows.server import connection, process
from da_flows.server.permanent import permanent_server
from da_letkf import InputError

# By default a new schedule is noticed within a minute, and so may miss its first time.
SCHEDULER = {"PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "5"}


def main(
    host: str, port: int, runs: Path, workers: int | None, dask: str | None, configs: Path | None
) -> None:
    site = Site(runs=runs.absolute(), cwd=Path.cwd(), workers=workers, dask=dask, owner=os.getpid())
    if site.runs.exists() and not site.runs.is_dir():
        raise InputError(f"--runs {runs}: is a file, not a folder")
    if dask:  # so that a missing Dask is refused now, and not in each flow run
        import_module("da_flows.workers.cluster")
    offered = deployments(read_configs(configs) if configs else None)
    os.environ.update(process.unless_set(SCHEDULER))
    os.environ["PYTHONSAFEPATH"] = "1"  # or a flow run would import the modules in this folder
    with suppress(KeyboardInterrupt):
        stopped = False
        while not stopped:
            try:
                _serve(host, port, site, offered)
                stopped = True
            except* ServerDied:
                console.print("The Prefect server has ended.")
    console.print("Stopped.")


def _serve(host: str, port: int, site: Site, offered: list[RunnerDeployment]) -> None:
    for name in signal.SIGTERM, signal.SIGHUP, signal.SIGINT:
        signal.signal(name, signal.default_int_handler)
    with ExitStack() as stack:
        theirs = get_current_settings().api.url
        api = theirs or stack.enter_context(permanent_server(host, port, site.runs))
        stack.enter_context(connection.connected_to(api))
        link = connection.ui_link(api)
        stack.enter_context(temporary_settings({PREFECT_UI_URL: link}))  # for Prefect's own lines
        lines = [f"Runs go to {site.runs}. Ctrl-C stops."]
        if theirs:
            lines.insert(0, f"Using your Prefect server at {api}")
        else:
            lines.append(f"Their reports are at {api.removesuffix('/api')}/reports/")
        site.publish()
        upkeep.clean_up_at_start([each.name for each in offered], own_server=not theirs)
        greeting = "\n".join([*lines, f"Open {link}/deployments?limit=50"])  # all on one page
        asyncio.run(_run(PatientRunner(own_server=not theirs), offered, greeting))


async def _run(runner: PatientRunner, offered: list[RunnerDeployment], greeting: str) -> None:
    for deployment in offered:
        await runner.aadd_deployment(deployment)
    console.print(greeting)
    try:
        with upkeep.in_background():
            await runner.start()
    finally:
        for child in psutil.Process().children():
            with suppress(psutil.Error):
                if "prefect.engine" in child.cmdline():
                    child.kill()
