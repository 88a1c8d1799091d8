"""The options that several commands share, and the layout of their help."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer
from typer.core import TyperCommand

from da_cycler.for_flows import built_in

Config = Annotated[
    str,
    Argument(
        metavar="CONFIG",
        help=f"A YAML file, or one of the built-in names: {', '.join(built_in())}.",
    ),
]
Run = Annotated[Path, Argument(metavar="RUN", help="A run directory.")]
Out = Annotated[Path, Option(metavar="FOLDER", help="The folder to write to.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY.PATH=VALUE", help="Change a config key. This may be repeated."),
]
WorkerCount = Annotated[
    int | None,
    Option(min=1, max=1024, metavar="N", help="How many worker processes. [default: all cores]"),
]
Dask = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler's workers instead.")
]


class _PlainHelp(TyperCommand):
    """A command whose help shows an argument as CONFIG, without Typer's braces and Python type."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [re.sub("[{}]", "", piece) for piece in super().collect_usage_pieces(ctx)]

    def get_help(self, ctx: Any) -> str:
        text = super().get_help(ctx)
        return re.sub(r"(?m)(^  [A-Z.]+ )(<\S+>)", lambda m: m[1] + " " * len(m[2]), text)


def example(*lines: str) -> str:
    """Return the examples that end a command's help. The backspace stops Typer wrapping them."""
    return "\b\nExample:\n" + "\n".join(f"  cycler {line}" for line in lines)


def command(app: Typer, *examples: str, name: str | None = None) -> Callable[[Any], Any]:
    return app.command(name, cls=_PlainHelp, epilog=example(*examples))
