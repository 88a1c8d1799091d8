"""Where a run's time went. Kept apart from the results, which do not depend on the clock."""

from contextlib import suppress

import pandas as pd

from da_cycler.store.run_directory import RunDirectory

COLUMNS = ["step", "arm", "seconds"]


def record(run: RunDirectory, step: str, arm: str | None, seconds: float) -> None:
    """Append a timing. `step` is a step's kind, or "wall" for a whole pass of the flow."""
    with suppress(OSError), run.timings.open("a") as file:
        header = "" if file.tell() else ",".join(COLUMNS) + "\n"
        file.write(f"{header}{step},{arm or ''},{seconds:.4f}\n")


def read_timings(run: RunDirectory) -> pd.DataFrame:
    """Read the timings, and skip any row that a kill has cut short."""
    text = run.timings.read_text(errors="replace") if run.timings.is_file() else ""
    rows = [row for line in text.splitlines() if len(row := line.split(",")) == len(COLUMNS)]
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table.assign(seconds=pd.to_numeric(table["seconds"], errors="coerce")).dropna()
