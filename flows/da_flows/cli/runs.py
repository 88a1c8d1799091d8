"""The commands that make, inspect and mend one run."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

from da_flows.cli.options import Config, Dask, Out, Run, Settings, WorkerCount, command

app = typer.Typer()


@command(app, "run bubble --set ensemble.size=20 --out runs/big")
def run(
    config: Config,
    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="The run directory. [default: runs/NAME]")
    ] = None,
    settings: Settings = None,
    workers: WorkerCount = None,
    dask: Dask = None,
) -> None:
    """Run a cycling experiment, or continue it."""
    from da_flows.commands.run import run

    run(config, settings or [], out, workers, dask)


@command(app, "check ocean.yaml")
def check(config: Config, settings: Settings = None) -> None:
    """Try a config's model, without starting a run.

    It runs one member for one interval, twice, and says what a whole run would take.
    """
    from da_flows.commands.check import main

    main(config, settings or [])


@command(app, "status runs/vortex")
def status(
    run: Run, as_json: Annotated[bool, Option("--json", help="Print JSON instead.")] = False
) -> None:
    """Show what is done, running, failed or missing.

    The exit status is 0 only if the run is complete.
    """
    from da_cycler.for_flows import print_status
    from da_flows.console import console

    raise typer.Exit(0 if print_status(run, as_json, console) else 1)


@command(app, "rerun runs/vortex", "rerun runs/vortex --arm dab --cycle 3 --member 7 --cfl 0.2")
def rerun(
    run: Run,
    arm: Annotated[
        str | None, Option(metavar="NAME", help="The arm of the forecast to redo, or truth.")
    ] = None,
    cycle: Annotated[int | None, Option(metavar="N", help="Its cycle, counted from 1.")] = None,
    member: Annotated[
        int | None, Option(metavar="N", help="Its member, counted from 0. [default: all]")
    ] = None,
    cfl: Annotated[float | None, Option(metavar="NUMBER", help="Give it this CFL number.")] = None,
    max_dt: Annotated[
        float | None, Option(metavar="SECONDS", help="Give it this longest step.")
    ] = None,
    reset: Annotated[
        bool,
        Option("--reset", help="Give it the config's time step back; or all, if none is named."),
    ] = False,
    workers: WorkerCount = None,
    dask: Dask = None,
) -> None:
    """Redo what failed or is damaged, or a named forecast.

    A forecast that blows up is tried again with half the time step, until it passes.
    """
    from da_cycler.for_flows import resume
    from da_flows.commands.run import finish

    finish(resume(run, arm, cycle, member, cfl, max_dt, reset=reset), workers, dask)


@command(app, "report runs/vortex")
def report(run: Run) -> None:
    """Write a run's report.html again."""
    from da_flows.commands.run import report

    report(run)


@command(app, "forecast bubble --until 500 --out bubble")
def forecast(
    config: Config,
    out: Out,
    regime: Annotated[
        Literal["blended", "compressible", "pseudo-incompressible"],
        Option(
            metavar="REGIME",
            help="One of compressible, pseudo-incompressible and blended, which is one blending "
            "step and then compressible ones.",
        ),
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
    """Run the model once, with no ensemble and no assimilation."""
    from da_flows.commands.forecast import main

    main(config, settings or [], out, regime, start, until)
