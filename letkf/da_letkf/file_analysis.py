"""One analysis from files to files: the job of `cycler analyse`."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from da_letkf.analysis import analyse_in_place, feedback_after, warnings_of
from da_letkf.errors import InputError
from da_letkf.geometry.fields import Ensemble
from da_letkf.members.destination import check_destination, staging
from da_letkf.members.files import Members
from da_letkf.observations.innovations import FATES
from da_letkf.settings import Settings
from da_letkf.update import Progress

PathLike = str | os.PathLike[str]

_FEEDBACK = "feedback.csv"
_FEEDBACK_ROW = 250  # bytes, at most


@dataclass(frozen=True)
class Summary:
    """What an analysis of files did."""

    members: int
    fields: list[str]  # those that were analysed
    files: list[Path]  # the outputs, in the order of the inputs
    feedback: Path
    fates: dict[str, int]  # how many observations were "used", and left out for each reason
    warnings: list[str]


def analyse_files(
    members: PathLike | Iterable[PathLike],
    observations: PathLike,
    out: PathLike,
    settings: Settings | None = None,
    *,
    threads: int = 1,
    progress: Progress | None = None,
) -> Summary:
    """Analyse NetCDF files, and write a copy of each with the new values, and `feedback.csv`.

    Args:
        members: A file for each member, or one with a member dimension.
        observations: A CSV or NetCDF table, with positions named like the members' coordinates.
        out: A new or empty folder. Each output keeps its path below the inputs' common folder.
        settings: Localisation, inflation and the rest; by default the paper's.
        threads: How many threads share the work. The result does not depend on it.
        progress: Called with the work done and the total.

    Raises:
        InputError: If the input cannot be used. Nothing has been written then.
    """
    settings, out = settings or Settings(), Path(out)
    paths = [Path(members)] if isinstance(members, str | os.PathLike) else list(map(Path, members))

    def phase(start: int, share: int) -> Callable[[float], None]:
        def report(fraction: float) -> None:
            if progress:
                progress(start + round(share * fraction), 1000)

        return report

    files = Members(paths, settings)
    if len(files.labels) < 2:
        raise InputError(
            f"{paths[0]}: an analysis needs at least two members. Give a file for each, or "
            "one file with a dimension called member, ensemble or realization."
        )
    outline = Ensemble(files.outline(), settings)
    table = files.observations(observations)
    check_destination(out, sum(p.stat().st_size for p in paths) + _FEEDBACK_ROW * len(table))

    wanted = {*outline.selected(settings), *table["variable"].unique()}
    wanted |= set(outline.names if settings.operator else outline.lower_bounds(settings))
    data = files.read([name for name in outline.names if name in wanted], phase(0, 200))
    innovations, fields = analyse_in_place(
        data, table, settings, None, threads, lambda n, total: phase(200, 550)(n / total)
    )

    with staging(out) as folder:
        history = (
            f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} da-cycler: LETKF analysis of "
            f"{len(files.labels)} members with {len(innovations.used)} observations from "
            f"{Path(observations).name!a}, settings "
            + settings.model_dump_json(exclude_defaults=True)
        )
        targets = [folder / path for path in files.relative_paths()]
        clipped = files.store(data, fields, targets, history, phase(750, 250))
        feedback = feedback_after(innovations, data, table, settings, None)
        _write_feedback(feedback, folder / _FEEDBACK)

    counts = feedback["fate"].value_counts()
    warnings = warnings_of(innovations, table, fields) + clipped
    return Summary(
        members=len(files.labels),
        fields=fields,
        files=[out / path for path in files.relative_paths()],
        feedback=out / _FEEDBACK,
        fates={
            fate: int(counts.get(fate, 0)) for fate in FATES if fate in counts or fate == "used"
        },
        warnings=warnings,
    )


def _write_feedback(feedback: pd.DataFrame, path: Path) -> None:
    # A spreadsheet would run text that starts like a formula.
    texts = {
        str(name): column.str.replace(r"^(?=[=+\-@\t\r])", "'", regex=True)
        for name, column in feedback.items()
        if column.dtype.kind == "O" and len(column)
    }
    feedback.assign(**texts).to_csv(path, index=False)
