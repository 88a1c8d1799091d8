"""One analysis from files to files: the job of `cycler analyse`."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from da_letkf.errors import InputError
from da_letkf.geometry.fields import Ensemble
from da_letkf.members.destination import check_destination, staging
from da_letkf.members.files import MemberFiles
from da_letkf.observations.innovations import FATES, Innovations
from da_letkf.observations.positions import column_names
from da_letkf.observations.reading import read_table, to_frame
from da_letkf.settings import Settings
from da_letkf.update import Progress, update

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

    files = MemberFiles(paths)
    outline = Ensemble(files.outline(), files.labels)
    if not outline.names:
        raise InputError(f"{paths[0]} holds no field: no variable has numbers on a grid.")
    bounds = outline.lower_bounds(settings)
    table = _read_observations(Path(observations), outline)
    check_destination(out, sum(p.stat().st_size for p in paths) + _FEEDBACK_ROW * len(table))

    wanted = {*outline.selected(settings), *table["variable"].unique(), *bounds}
    data = files.read([name for name in outline.names if name in wanted], phase(0, 200))
    innovations = Innovations(Ensemble(data, files.labels), table, settings)
    fields = update(innovations, settings, threads, lambda n, total: phase(200, 550)(n / total))

    with staging(out) as folder:
        history = (
            f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} da-cycler: LETKF analysis of "
            f"{len(files.labels)} members with {len(innovations.used)} observations from "
            f"{Path(observations).name!a}, settings "
            + settings.model_dump_json(exclude_defaults=True)
        )
        beyond = files.write(data, fields, bounds, folder, history, phase(750, 250))
        feedback = innovations.feedback(innovations.interpolate())
        _write_feedback(feedback, folder / _FEEDBACK)

    counts = feedback["fate"].value_counts()
    warnings = _warnings(innovations, table, fields)
    warnings += [
        f"{count} values of {name} were beyond what its type, packing or valid range can hold, "
        "and were set to the nearest that it can."
        for name, count in beyond.items()
    ]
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


def _read_observations(path: Path, outline: Ensemble) -> pd.DataFrame:
    table = read_table(path)
    candidates = dict.fromkeys(name for names in column_names(outline).values() for name in names)
    frame = to_frame(table, [name for name in candidates if table.has(name)], False, outline.names)
    # A missing position is noticed later, and its message should list the file's own columns.
    frame.attrs["header"] = table.header
    return frame


def _warnings(innovations: Innovations, table: pd.DataFrame, fields: list[str]) -> list[str]:
    if not len(innovations.used):
        return ["No observation could be used, so the ensemble is as it was."]
    if not fields:
        return ["No field that may change differs between the members, so they are as they were."]
    if "time" in table and (times := table["time"].iloc[innovations.used].nunique()) > 1:
        return [f"The observations have {times} different times. All were used as if of one."]
    return []


def _write_feedback(feedback: pd.DataFrame, path: Path) -> None:
    # A spreadsheet would run text that starts like a formula.
    texts = {
        str(name): column.str.replace(r"^(?=[=+\-@\t\r])", "'", regex=True)
        for name, column in feedback.items()
        if column.dtype.kind == "O" and len(column)
    }
    feedback.assign(**texts).to_csv(path, index=False)
