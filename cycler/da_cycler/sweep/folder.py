"""A sweep's folder: starting a grid in it, and finding what is left to do."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from da_cycler.config.base import Config
from da_cycler.config.loading import stored_config
from da_cycler.progress.failures import RunFailed, read_failures
from da_cycler.progress.input_copies import plan_copies
from da_cycler.progress.job import Job
from da_cycler.progress.run_start import check_run, start_run
from da_cycler.report.title import Title
from da_cycler.section import flatten
from da_cycler.store import atomic, folders, limits
from da_cycler.store.lock import LOCK, claim
from da_cycler.store.origin import ORIGIN, Origin
from da_cycler.store.records import FORMAT_VERSION
from da_cycler.store.run_directory import RunDirectory, is_run, require_unused
from da_cycler.sweep.comparison import Comparison, SweepProgress
from da_cycler.sweep.grid import Point, SweepGrid, describe, show
from da_cycler.sweep.outcome import RunOutcome, failed_outcome, read_outcome, summarise_point
from da_cycler.sweep.writing import write_comparison
from da_letkf import InputError

MARKER = "sweep.json"


@dataclass
class Sweep:
    grid: SweepGrid
    root: Path
    outcomes: dict[Path, RunOutcome]  # by the point's folder

    @property
    def to_do(self) -> list[Point]:
        settled = {folder for folder, outcome in self.outcomes.items() if outcome.settled}
        return [point for point in self.grid.points if point.folder not in settled]

    @contextmanager
    def running(self, point: Point, in_a_worker: Callable[..., RunOutcome]) -> Iterator[Job]:
        """Yield a point's job for the caller to do, and then record what became of it."""
        with start_point(point.config, self.root / point.folder) as job:
            yield job
            if faults := [failure for failure in job.failures if not failure.blew_up]:
                raise RunFailed(faults[0].describe(job.run))
            self.outcomes[point.folder] = in_a_worker(partial(summarise_point, job.run))

    def record_failure(self, point: Point, reason: str) -> None:
        self.outcomes[point.folder] = failed_outcome(self.root / point.folder, point.config, reason)

    def comparison(self) -> Comparison:
        runs = [(point.setting, self.outcomes[point.folder]) for point in self.grid.points]
        comparison = Comparison(self.grid.name, self.grid.keys, runs, self.root)
        comparison.progress = SweepProgress(len(runs))
        return comparison

    def write_comparison(self) -> Comparison:
        write_comparison(comparison := self.comparison())
        return comparison


@contextmanager
def start_sweep(grid: SweepGrid, root: Path) -> Iterator[Sweep]:
    """Lock the folder and yield the grid's sweep. A refused grid leaves the folder unchanged."""
    root = Path(root).absolute()
    if (root / MARKER).is_file():
        _require_same_sweep(grid, root)
    else:
        require_free(root)
    limits.check_disk(sum(_check(point, root / point.folder) for point in grid.points), root)
    with claim(root):
        # A sweep that was killed may have left its permits.
        for permit in filter(Path.is_dir, root.glob(f".*{atomic.PARTIAL}")):
            folders.remove(permit)
        if not (root / MARKER).exists():
            sample = dict(grid.points[0].setting)
            mark(
                root, sample=sample, config=plan_copies(grid.config_of(sample)).config.model_dump()
            )
        points = {
            str(point.folder): {key: show(value) for key, value in point.setting.items()}
            for point in grid.points
        }
        mark(root, **read_marker(root) | {"points": points})
        begun = [point.folder for point in grid.points if is_run(root / point.folder)]
        yield Sweep(grid, root, {folder: read_outcome(root / folder) for folder in begun})


@contextmanager
def start_point(config: Config, root: Path) -> Iterator[Job]:
    """Start a point's run, and yield its job without the steps that an earlier blow-up blocks."""
    earlier = read_failures(RunDirectory(root, config))
    with start_run(config, root) as job:
        job.give_up_on([failure for failure in earlier if failure.blew_up])
        yield job


def require_free(root: Path) -> None:
    """Refuse a folder that is in use. It may hold the origin that an interrupted try recorded."""
    left = [path for path in root.glob("*") if path.suffix != atomic.PARTIAL]
    if {path.name for path in left} - {LOCK} != {ORIGIN}:
        require_unused(root)


def mark(root: Path, **what: Any) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **what}, indent=1)
    atomic.update_text(root / MARKER, text + "\n")


def read_marker(root: Path) -> dict[str, Any]:
    try:
        marker: dict[str, Any] = json.loads((root / MARKER).read_bytes())
        is_newer = marker["format_version"] > FORMAT_VERSION
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"{root / MARKER}: is damaged, or not ours; choose another --out"
        ) from None
    if is_newer:
        raise InputError(f"{root}: is from a newer da-cycler: upgrade it")
    return marker


def is_sweep(root: Path) -> bool:
    """Return whether the folder holds a sweep. A comparison's marker has no sample setting."""
    try:
        return "sample" in read_marker(root)
    except (InputError, OSError):
        return False


def title_of(root: Path) -> Title:
    """The title of the sweep or the comparison in this folder."""
    marker = read_marker(root)
    if "sample" in marker:
        return Title(str(marker["config"].get("name", "")), Origin.read(root), "sweep")
    return Title(str(marker.get("name", "")), Origin.read(root), "comparison")


def point_origin(sweep: Path, point: Path) -> Origin:
    """The sweep's origin, with the point's own setting and seed before its other changes."""
    setting = read_marker(sweep).get("points", {}).get(str(point.relative_to(sweep)), {})
    own = [f"{key}={value}" for key, value in setting.items()] + [point.name.replace("_", "=")]
    origin = Origin.read(sweep)
    latest = Origin.read(point).flow_run_id or origin.flow_run_id  # it may have been rerun alone
    return origin.model_copy(update={"changes": (*own, *origin.changes), "flow_run_id": latest})


def _require_same_sweep(grid: SweepGrid, root: Path) -> None:
    """Refuse a grid other than the one that the folder was started with.

    The marker stores one sample setting and its config, and the grid must give that config again.
    """
    marker = read_marker(root)
    if "sample" not in marker:
        raise InputError(f"{root}: holds a comparison of other runs; choose another --out")
    if set(marker["sample"]) != set(grid.keys):
        there, here = (", ".join(keys) or "no key" for keys in (marker["sample"], grid.keys))
        raise InputError(f"{root}: holds a sweep over {there}, not {here}; choose another --out")
    stored = stored_config(marker["config"], root / MARKER)
    _require_same(stored, grid.config_of(marker["sample"]), root)


def _check(point: Point, folder: Path) -> int:
    """Refuse a point that cannot run, and return the bytes that it needs."""
    try:
        needed = check_run(point.config, folder)
    except InputError as error:
        raise InputError(f"With {describe(point.setting) or point}:\n{error}") from None
    if is_run(folder):
        _require_same(RunDirectory.open(folder).config, point.config, folder)
    return needed


def _require_same(stored: Config, config: Config, folder: Path) -> None:
    free: Any = {"seed": True, "model": {"function", "command", "balance", "files", "here"}}
    there = flatten(stored.model_dump(exclude=free))
    here = flatten(plan_copies(config).config.model_dump(exclude=free))
    if lines := [
        f"  {key}: {show(there.get(key))} there, {show(here.get(key))} here"
        for key in there | here
        if there.get(key) != here.get(key)
    ]:
        head = f"{folder}: was made with another config:"
        raise InputError("\n".join([head, *lines, "Choose another --out."]))
