"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import gc
import io
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from da_flows import GC_THRESHOLD

app = typer.Typer(
    help="Cycling ensemble data assimilation with a blended compressible model.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Config = Annotated[
    str, Argument(help="A YAML file, or a built-in name such as vortex or bubble_tuned.")
]
Run = Annotated[Path, Argument(help="A run directory.")]
Out = Annotated[Path, Option(help="The folder to write to.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY.PATH=VALUE", help="Change a config key. May be repeated."),
]
Workers = Annotated[
    int | None, Option(min=1, max=1024, help="Worker processes. [default: all cores]")
]
Dask = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler's workers instead.")
]


@app.command()
def run(
    config: Config,
    out: Annotated[Path | None, Option(help="The run directory. [default: runs/<name>]")] = None,
    settings: Settings = None,
    workers: Workers = None,
    dask: Dask = None,
) -> None:
    """Run a cycling experiment, or continue it."""
    from da_flows.commands.run import run

    run(config, settings or [], out, workers, dask)


@app.command()
def status(
    run: Run, as_json: Annotated[bool, Option("--json", help="Print JSON instead.")] = False
) -> None:
    """Show what is done, running, failed or missing.

    The exit status is 0 only if the run is complete.
    """
    from da_flows.commands.status import main

    raise typer.Exit(0 if main(run, as_json) else 1)


@app.command()
def rerun(
    run: Run,
    arm: Annotated[str | None, Option(help="The arm of the forecast to redo, or truth.")] = None,
    cycle: Annotated[int | None, Option(help="Its cycle, from 1.")] = None,
    member: Annotated[int | None, Option(help="Its member, from 0. [default: all]")] = None,
    cfl: Annotated[float | None, Option(help="Give it this CFL number.")] = None,
    max_dt: Annotated[float | None, Option(help="Give it this longest step, in s.")] = None,
    workers: Workers = None,
    dask: Dask = None,
) -> None:
    """Redo what failed or is damaged, or a named forecast."""
    from da_cycler.rerun import resume
    from da_flows.commands.run import finish

    finish(resume(run, arm, cycle, member, cfl, max_dt), workers, dask)


@app.command()
def report(run: Run) -> None:
    """Write a run's report.html again."""
    from da_flows.commands.run import report

    report(run)


@app.command()
def forecast(
    config: Config,
    out: Out,
    regime: Annotated[
        Literal["blended", "compressible", "pseudo-incompressible"],
        Option(help="blended: the first step is a blending step, and the rest are compressible."),
    ] = "blended",
    start: Annotated[
        Path | None, Option("--from", metavar="STATE.nc", help="Start from this state.")
    ] = None,
    until: Annotated[
        float | None,
        Option(metavar="SECONDS", help="The model time to end at. [default: the case's]"),
    ] = None,
    settings: Settings = None,
) -> None:
    """Run the model once, on the unperturbed case."""
    from da_flows.commands.forecast import main

    main(config, settings or [], out, regime, start, until)


@app.command()
def analyse(
    members: Annotated[list[Path], Argument(help="The ensemble's NetCDF files.")],
    obs: Annotated[Path, Option(help="The observations: a CSV or NetCDF table.")],
    out: Out,
    settings: Settings = None,
) -> None:
    """Make one LETKF analysis of any ensemble."""
    from da_cycler.config_file import load_analysis_settings
    from da_flows.commands.analyse import main

    main(members, obs, out, load_analysis_settings(settings or []))


@app.command()
def serve(
    port: Annotated[int, Option(min=0, max=65535, help="The server's port.")] = 4200,
    runs: Annotated[Path, Option(help="The folder for the runs' directories.")] = Path("runs"),
    host: Annotated[
        str,
        Option(help="Where to listen. Beyond loopback it needs PREFECT_SERVER_API_AUTH_STRING."),
    ] = "127.0.0.1",
    workers: Workers = None,
    dask: Dask = None,
) -> None:
    """Serve Prefect's UI, and run what is launched in it."""
    from da_flows.commands.serve import main

    main(host, port, runs, workers, dask)


schedule = typer.Typer(help="Add, list and remove schedules.", no_args_is_help=True)
app.add_typer(schedule, name="schedule")


@schedule.command("add")
def add_schedule(
    config: Config,
    cron: Annotated[str | None, Option(help="When, such as '0 6 * * *'.")] = None,
    every: Annotated[str | None, Option(help="Or how often, such as 30m, 2h or 1d.")] = None,
    timezone: Annotated[str, Option(help="Such as Europe/Berlin.")] = "UTC",
    settings: Settings = None,
) -> None:
    """Run an experiment again and again, each time with a new seed."""
    from da_flows.commands.schedule import add

    add(config, settings or [], cron, every, timezone)


@schedule.command("list")
def list_schedules() -> None:
    """List the schedules, with their ids."""
    from da_flows.commands.schedule import show

    show()


@schedule.command("remove")
def remove_schedule(
    label: Annotated[str, Argument(metavar="ID", help="As `list` shows it.")],
) -> None:
    """Remove a schedule. Its finished runs stay."""
    from da_flows.commands.schedule import remove

    remove(label)


@app.command()
def sweep(
    config: Config,
    out: Out,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY.PATH=A,B,C", help="A config key and its values. May be repeated."),
    ] = None,
    seeds: Annotated[int, Option(min=1, help="Seeds for each setting, from the config's on.")] = 1,
    settings: Settings = None,
    workers: Workers = None,
    dask: Dask = None,
) -> None:
    """Run a grid of experiments, and compare them."""
    from da_flows.commands.sweep import main

    main(config, settings or [], vary or [], seeds, out, workers, dask)


@app.command()
def compare(
    runs: Annotated[list[Path], Argument(help="Run directories, or folders of them.")], out: Out
) -> None:
    """Compare finished runs, as a sweep does."""
    from da_flows.commands.sweep import compare

    compare(runs, out)


@app.command()
def reproduce(
    out: Out,
    only: Annotated[
        list[str] | None, Option(metavar="NAME", help="Make only this item. May be repeated.")
    ] = None,
    workers: Workers = None,
    dask: Dask = None,
) -> None:
    """Redraw every table and figure of the paper."""
    from da_flows.commands.reproduce import main

    main(out, only or [], workers, dask)


def main() -> None:
    gc.set_threshold(GC_THRESHOLD)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a locale may lack the letters of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except Exception as error:
        from da_cycler.failures import RunFailed
        from da_letkf import InputError
        from da_model import ModelError, StateError

        if not isinstance(error, InputError | StateError | RunFailed | ModelError | OSError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | StateError) else 1)
