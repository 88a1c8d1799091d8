"""The command line's options and help.

A command imports its work from `commands/` only when it runs, so that --help is quick.
"""

import io
import sys
from typing import Annotated

import typer
from typer import Option

from da_flows import reduce_garbage_collection
from da_flows.cli import analysis, runs, serving, studies
from da_flows.cli.options import example

app = typer.Typer(
    help="Cycling ensemble data assimilation, for your own model or a blended compressible one.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for group in runs, analysis, serving, studies:
    app.add_typer(group.app)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"da-cycler {version('da-cycler')}")
        raise typer.Exit


@app.callback(epilog=example("run vortex", "run --help"))
def options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    reduce_garbage_collection()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a locale may lack the letters of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except Exception as error:
        from da_cycler.for_flows import ModelFailed, RunFailed
        from da_letkf import InputError
        from da_model import ModelError, StateError

        failed = RunFailed | ModelFailed | ModelError | OSError
        if not isinstance(error, InputError | StateError | failed):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | StateError) else 1)
