"""The commands that make and compare many runs."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from da_flows.cli.options import Config, Dask, Out, Settings, WorkerCount, command

app = typer.Typer()


@command(app, "sweep vortex --vary analysis.inflation=1,1.1 --seeds 3 --out sweep")
def sweep(
    config: Config,
    out: Out,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY.PATH=A,B,C", help="A config key and its values. This may be repeated."),
    ] = None,
    seeds: Annotated[
        int, Option(min=1, metavar="N", help="How many seeds each setting runs with.")
    ] = 1,
    settings: Settings = None,
    workers: WorkerCount = None,
    dask: Dask = None,
) -> None:
    """Run a grid of experiments, and compare them."""
    from da_flows.commands.sweep import main

    main(config, settings or [], vary or [], seeds, out, workers, dask)


@command(app, "compare runs --out comparison")
def compare(
    runs: Annotated[
        list[Path], Argument(metavar="RUNS", help="Run directories, or folders of them.")
    ],
    out: Out,
) -> None:
    """Compare finished runs, as a sweep does."""
    from da_flows.commands.sweep import compare

    compare(runs, out)


@command(app, "reproduce --out paper --only story")
def reproduce(
    out: Out,
    only: Annotated[
        list[str] | None, Option(metavar="NAME", help="Make only this item. This may be repeated.")
    ] = None,
    workers: WorkerCount = None,
    dask: Dask = None,
    seeds: Annotated[
        int,
        Option(metavar="N", min=0, max=100, help="Try each claim that misses with N other seeds."),
    ] = 0,
) -> None:
    """Redraw every table and figure of the paper."""
    from da_flows.commands.reproduce import main

    main(out, only or [], workers, dask, seeds)
