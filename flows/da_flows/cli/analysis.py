"""The command that analyses anyone's files."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from da_flows.cli.options import Settings, command

app = typer.Typer()


@command(
    app,
    "analyse mem*/restart.nc --obs obs.csv --out analysis",
    "analyse mem*/restart.nc --obs a.nc --obs b.nc --config my.yaml --dry-run",
    "analyse mem*/restart.nc --obs obs.csv --out analysis --memory 8GB --dask tcp://head:8786",
)
def analyse(
    members: Annotated[
        list[Path], Argument(metavar="MEMBERS", help="The ensemble's NetCDF files.")
    ],
    obs: Annotated[
        list[Path],
        Option(
            metavar="FILE",
            help="The observations: a CSV or NetCDF table, or a DART, IODA or Argo file. This may "
            "be repeated.",
        ),
    ],
    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="The folder to write to, unless in a dry run.")
    ] = None,
    settings: Settings = None,
    config: Annotated[
        Path | None,
        Option(metavar="FILE", help="A YAML file with a section analysis, such as a run's config."),
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Say how the files are understood, and write nothing.")
    ] = False,
    memory: Annotated[
        str | None,
        Option(
            metavar="SIZE",
            help="The most memory that a process may take, such as 2GB. A larger ensemble is "
            "analysed in pieces. By default it is what the machine or the job allows.",
        ),
    ] = None,
    dask: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Share the pieces among this Dask scheduler's workers."),
    ] = None,
    inflation: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="With analysis.adaptive_inflation, the inflation.nc of the last analysis.",
        ),
    ] = None,
) -> None:
    """Make one LETKF analysis of any ensemble."""
    if out is None and not dry_run:
        raise typer.BadParameter("give the folder to write to, or --dry-run.", param_hint="--out")
    from da_cycler.for_flows import load_analysis_settings
    from da_flows.commands.analyse import main, preview

    loaded = load_analysis_settings(settings or [], config, memory)
    if out is None or dry_run:
        preview(members, obs, loaded, inflation)
    else:
        main(members, obs, out, loaded, dask, inflation)
