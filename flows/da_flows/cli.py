"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

app = typer.Typer(
    help="Cycling ensemble data assimilation with a blended compressible model.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Config = Annotated[
    str, Argument(help="A YAML file, or a built-in name: vortex, bubble, gravity_wave.")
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


def main() -> None:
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
