"""The commands of the server and its schedules."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from da_flows.cli.options import Config, Dask, Settings, WorkerCount, command, example

app = typer.Typer()


@command(app, "serve --port 4300 --runs experiments --configs my_configs")
def serve(
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="The server's port.")] = 4200,
    runs: Annotated[
        Path, Option(metavar="FOLDER", help="The folder for the runs' directories.")
    ] = Path("runs"),
    host: Annotated[
        str,
        Option(
            metavar="ADDRESS",
            help="Where to listen. Beyond loopback it needs PREFECT_SERVER_API_AUTH_STRING.",
        ),
    ] = "127.0.0.1",
    workers: WorkerCount = None,
    dask: Dask = None,
    configs: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Offer each YAML config in this folder, with its own form."),
    ] = None,
) -> None:
    """Serve Prefect's UI, and run what is launched in it."""
    from da_flows.commands.serve import main

    main(host, port, runs, workers, dask, configs)


schedule = typer.Typer(
    help="Add, list and remove schedules.",
    no_args_is_help=True,
    epilog=example("schedule add vortex --every 1d"),
)
app.add_typer(schedule, name="schedule")


@command(schedule, "schedule add vortex --cron '0 6 * * *' --timezone Europe/Berlin", name="add")
def add_schedule(
    config: Config,
    cron: Annotated[
        str | None, Option(metavar="LINE", help="When to run, such as '0 6 * * *'.")
    ] = None,
    every: Annotated[
        str | None, Option(metavar="DURATION", help="Or how often to run, such as 30m, 2h or 1d.")
    ] = None,
    timezone: Annotated[
        str, Option(metavar="NAME", help="The time zone, such as Europe/Berlin.")
    ] = "UTC",
    settings: Settings = None,
) -> None:
    """Run an experiment again and again, each time with a new seed."""
    from da_flows.commands.schedule import add

    add(config, settings or [], cron, every, timezone)


@command(schedule, "schedule list", name="list")
def list_schedules() -> None:
    """List the schedules, with their ids, next times and last results."""
    from da_flows.commands.schedule import show

    show()


@command(schedule, "schedule remove 1a2b3c4d", name="remove")
def remove_schedule(
    label: Annotated[str, Argument(metavar="ID", help="The id that `list` shows.")],
) -> None:
    """Remove a schedule. Its finished runs stay."""
    from da_flows.commands.schedule import remove

    remove(label)
