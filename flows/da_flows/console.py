"""The console: a progress bar on a terminal, and plain lines elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

# Users' text stays text, and a printed command stays on one line.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)

Update = Callable[[float, float], None]


@contextmanager
def progress_bar(description: str) -> Iterator[Update]:
    """Show progress, as a bar or as a line for every tenth. Yields `update(done, total)`."""
    if not console.is_terminal:
        yield _every_tenth(description)
        return
    label, columns = TextColumn("{task.description}", markup=False), Progress.get_default_columns()
    with Progress(
        label, *columns[1:3], TimeElapsedColumn(), console=console, refresh_per_second=4
    ) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _every_tenth(description: str) -> Update:
    shown = 0

    def update(done: float, total: float) -> None:
        nonlocal shown
        if total and (tenths := int(10 * done / total)) > shown:
            shown = tenths
            console.print(f"{description}: {10 * tenths}%")

    return update


def print_table(title: str, frame: pd.DataFrame) -> None:
    """Print a data frame as a table, with its index as the first column."""
    table = Table(
        str(frame.index.name or ""), title=title, title_justify="left", box=box.SIMPLE_HEAD
    )
    for name in frame.columns:
        table.add_column(str(name), justify="right", overflow="fold")
    for label, *values in frame.itertuples():
        table.add_row(str(label), *(f"{v:.3g}" if isinstance(v, float) else str(v) for v in values))
    console.print(table)
