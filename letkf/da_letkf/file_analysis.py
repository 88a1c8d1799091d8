"""One analysis from files to files: the job of `cycler analyse`."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from da_letkf.analysis import AnalysisJob
from da_letkf.errors import InputError
from da_letkf.factors import read_factors, write_factors
from da_letkf.members.destination import staging
from da_letkf.members.files import Members, PathLike, as_paths
from da_letkf.observations.innovations import FATES
from da_letkf.observations.table import LEFT_OUT, Table
from da_letkf.resources import memory_held, memory_peak
from da_letkf.settings import Settings
from da_letkf.summary.description import describe, describe_time
from da_letkf.update import Progress

_FEEDBACK, _REPORT, _INFLATION = "feedback.csv", "report.html", "inflation.nc"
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
    time: str = ""  # that of the members, and which record it is if they hold several
    report: Path | None = None
    inflation: Path | None = None  # the factors for the next analysis, if they adapt


@dataclass(frozen=True)
class Preview:
    """How the files of an analysis are understood."""

    description: str  # of each field's grid, levels, mask and unit, and of each observed variable
    fates: dict[str, int]
    warnings: list[str] = field(default_factory=list)
    refusal: str | None = None  # why the analysis itself would be refused


def analyse_files(
    members: PathLike | Iterable[PathLike],
    observations: PathLike | Iterable[PathLike],
    out: PathLike,
    settings: Settings | None = None,
    *,
    threads: int = 1,
    progress: Progress | None = None,
    report: bool = False,
    executor: Executor | None = None,
    inflation: PathLike | None = None,
) -> Summary:
    """Analyse NetCDF files, and write a copy of each with the new values, and `feedback.csv`.

    Args:
        members: A file for each member, or one with a member dimension.
        observations: One file or several: tables in CSV or NetCDF, obs_seq, IODA or Argo.
        out: A new or empty folder. Each output keeps its path below the inputs' common folder.
        settings: Localisation, inflation and the rest; by default the paper's.
        threads: How many threads share the work. The result does not depend on it.
        progress: Called with the work done and the total.
        report: Whether to draw `report.html` too, as the command does.
        executor: Other processes to do the work, such as a Dask client's `get_executor()`. They
            must see the members and `out`, and `threads` says how many they are.
        inflation: With `settings.adaptive_inflation`, the `inflation.nc` of the last analysis.

    Raises:
        InputError: If the input cannot be used. Nothing has been written then.
    """
    settings, out = settings or Settings(), Path(out)
    paths, tables, earlier_peak = as_paths(members), as_paths(observations), memory_peak()

    def phase(start: int, share: int) -> Callable[[float], None]:
        def tell(fraction: float) -> None:
            if progress:
                progress(start + round(share * fraction), 1000)

        return tell

    files, table, time = _open(paths, tables, settings, at_least=2)
    factors = None if inflation is None else read_factors(Path(inflation))
    if settings.adaptive_inflation and Path(_INFLATION) in files.relative_paths():
        raise InputError(f"{_INFLATION} is among the members, but is the name of the factors.")
    size = sum(path.stat().st_size for path in paths) + _FEEDBACK_ROW * len(table)
    with staging(out, size) as (folder, scratch):
        needed = _needed(files, table, settings)
        data = files.read(
            needed,
            phase(0, 200),
            scratch=scratch if executor or not files.fit(needed, len(table)) else None,
            threads=threads,
            executor=executor,
        )
        job = AnalysisJob(data, table, settings, None, factors)
        if report:
            from da_letkf.summary.page import SummaryPage  # matplotlib is slow to load

            page = SummaryPage(job.innovations)
        fields = job.update(threads, lambda n, total: phase(200, 550)(n / total))
        warnings = list(job.warnings(fields))
        history = (
            f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} da-cycler: LETKF analysis of "
            f"{len(files.labels)} members with {len(job.innovations.used)} observations from "
            f"{', '.join(ascii(path.name) for path in tables)}, settings "
            + settings.model_dump_json(exclude_defaults=True, exclude={"memory"})
        )
        targets = [folder / path for path in files.relative_paths()]
        warnings += files.store(job.data, fields, targets, history, phase(750, 250))
        feedback = job.feedback().drop(columns=LEFT_OUT)
        _write_feedback(feedback, folder / _FEEDBACK)
        if job.factors:
            write_factors(job.factors.dataset(), folder / _INFLATION)
        warnings += _beyond_memory(settings, earlier_peak)
        if report:
            (folder / _REPORT).write_text(page.html(feedback, time, warnings), encoding="utf-8")

    return Summary(
        members=len(files.labels),
        fields=fields,
        files=[out / path for path in files.relative_paths()],
        feedback=out / _FEEDBACK,
        fates=_count(feedback),
        warnings=warnings,
        time=time,
        report=out / _REPORT if report else None,
        inflation=out / _INFLATION if job.factors else None,
    )


def preview_files(
    members: PathLike | Iterable[PathLike],
    observations: PathLike | Iterable[PathLike],
    settings: Settings | None = None,
    *,
    inflation: PathLike | None = None,
) -> Preview:
    """Read what `analyse_files` would, and say how it is understood. No file is left.

    Raises:
        InputError: If the files cannot be read, or set against each other.
    """
    settings = settings or Settings()
    files, table, time = _open(as_paths(members), as_paths(observations), settings, at_least=1)
    factors = None if inflation is None else read_factors(Path(inflation))
    with TemporaryDirectory(prefix="da-cycler-") as scratch:
        needed = _needed(files, table, settings)
        data = files.read(needed, scratch=None if files.fit(needed, len(table)) else scratch)
        return _preview(AnalysisJob(data, table, settings, None, factors), files, settings, time)


def _preview(job: AnalysisJob, files: Members, settings: Settings, time: str) -> Preview:
    feedback = job.innovations.feedback()
    description = describe(job.innovations, settings, files.headers.names, feedback, time)
    refusal = None
    try:
        fields = job.update(1, None, dry=True)
    except InputError as error:
        refusal, fields = str(error), [each.name for each in job.innovations.changing]
        job.innovations.reached[:] = True
    return Preview(description, _count(feedback), list(job.warnings(fields)), refusal)


def _open(
    paths: list[Path], tables: list[Path], settings: Settings, at_least: int
) -> tuple[Members, pd.DataFrame, str]:
    """The members at the time of the analysis, the observations, and that time in words."""
    files = Members(paths, settings)
    if len(files.labels) < at_least:
        raise InputError(
            f"{paths[0]}: an analysis needs at least two members. Give a file for each, or "
            "one file with a dimension called member, ensemble or realization."
        )
    table = files.observations(tables)
    record = files.clock.nearest(Table.of(table).times([])) if "time" in table else None
    if record is not None:
        files = Members(paths, settings.model_copy(update={"time": record}))
    elif files.clock.records > 1:
        spaces = [files.headers.spaces[name] for name in files.headers.selected()]
        if all(files.clock.dim in space for space in spaces):  # so reading them would be in vain
            raise files.clock.undecided(str(paths[0]))
    return files, table, describe_time(files, chosen=record is not None)


def _needed(files: Members, table: pd.DataFrame, settings: Settings) -> set[str] | None:
    """The fields to read. A user's own operator may look at any."""
    if settings.operator:
        return None
    observed = table["variable"][table[LEFT_OUT] != "unmapped"].unique()
    return {*files.headers.selected(), *observed, *files.headers.bounds()}


def _beyond_memory(settings: Settings, earlier_peak: int) -> list[str]:
    held = peak if (peak := memory_peak()) > earlier_peak else memory_held()
    if not (limit := settings.memory_bytes) or held <= limit:
        return []
    return [
        f"This took at least {held / 1e6:.0f} MB, though analysis.memory is {settings.memory}. The "
        "program itself, the grid and the observations cannot be divided into pieces."
    ]


def _count(feedback: pd.DataFrame) -> dict[str, int]:
    counts = feedback["fate"].value_counts()
    return {fate: int(counts.get(fate, 0)) for fate in FATES if fate in counts or fate == "used"}


def _write_feedback(feedback: pd.DataFrame, path: Path) -> None:
    def inert(texts: "pd.Series[str] | pd.Index[str]") -> "pd.Series[str] | pd.Index[str]":
        """Quote text that a spreadsheet would run as a formula. Negative numbers stay."""
        return texts.str.replace(r"^(?=[=+\-@\t\r])(?!-[\d.]+(?:e[+-]?\d+)?$)", "'", regex=True)

    texts = {str(name): inert(c) for name, c in feedback.items() if c.dtype.kind == "O" and len(c)}
    feedback.assign(**texts).to_csv(path, index=False, header=list(inert(feedback.columns)))
