"""The command that analyses anyone's files."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from da_flows.cli.parts import Out, Settings, command

app = typer.Typer()


@command(app, "analyse mem*/restart.nc --obs obs.csv --out analysis")
def analyse(
    members: Annotated[
        list[Path], Argument(metavar="MEMBERS", help="The ensemble's NetCDF files.")
    ],
    obs: Annotated[Path, Option(metavar="FILE", help="The observations: a CSV or NetCDF table.")],
    out: Out,
    settings: Settings = None,
) -> None:
    """Make one LETKF analysis of any ensemble."""
    from da_cycler.config.analysis_only import load_analysis_settings
    from da_flows.commands.analyse import main

    main(members, obs, out, load_analysis_settings(settings or []))
