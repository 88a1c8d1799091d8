"""A run directory: where each file lives, and the record of what the run is."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from da_cycler.config.base import Config
from da_cycler.config.loading import stored_config
from da_cycler.config.yaml_text import dump_yaml, read_yaml
from da_cycler.store import atomic
from da_cycler.store.lock import LOCK
from da_cycler.store.records import FORMAT_VERSION
from da_letkf import InputError

MANIFEST, CONFIG, INPUTS = "run.json", "config.yaml", "inputs"
CONFIG_HEADER = (
    "# The resolved config of a da-cycler run. To apply an edit, give it to `cycler run`.\n"
)
CONFIG_END = "...\n"  # YAML's end marker: without it, a file cut short would still be a config
OVERRIDES = "# Forecasts with their own step size, as in run.json: "
LOST = "# Forecasts that the run went on without, as in run.json: "
STAGES = ("forecast", "earlier", "analysis", "redrawn", "balanced")


@dataclass(frozen=True)
class RunDirectory:
    root: Path
    config: Config
    # The smaller steps of single forecasts, as {"dab/3/7": {"cfl": 0.2}}.
    overrides: dict[str, dict[str, float]] = field(default_factory=dict)
    # The forecasts that the run went on without, as {"dab/3/7": the reason}.
    lost: dict[str, str] = field(default_factory=dict)

    def initial(self, member: int) -> Path:
        return self.root / "initial" / f"member_{member:03d}.nc"

    def truth(self, cycle: int) -> Path:
        return self.root / f"truth/cycle_{cycle:03d}.nc"

    def observations(self, cycle: int) -> Path:
        return self.root / f"observations/cycle_{cycle:03d}.nc"

    def cycle(self, arm: str, cycle: int) -> Path:
        return self.root / f"{arm}/cycle_{cycle:03d}"

    def member(self, arm: str, cycle: int, stage: str, member: int) -> Path:
        return self.root / f"{arm}/cycle_{cycle:03d}/{stage}/member_{member:03d}.nc"

    def cycle_of(self, path: Path) -> int:
        """Return the cycle that a file of this run belongs to. The initial states have 0."""
        found = re.search(r"cycle_(\d+)", str(path.relative_to(self.root)))
        return int(found[1]) if found else 0

    def feedback(self, arm: str, cycle: int) -> Path:
        return self.cycle(arm, cycle) / "feedback.nc"

    def inflation(self, arm: str, cycle: int) -> Path:
        return self.cycle(arm, cycle) / "inflation.nc"

    def scores(self, arm: str, cycle: int) -> Path:
        return self.cycle(arm, cycle) / "scores.nc"

    def between(self, arm: str, cycle: int) -> Path:
        return self.cycle(arm, cycle) / "between.nc"

    def pruned(self, arm: str, cycle: int) -> Path:
        return self.cycle(arm, cycle) / "pruned"

    @property
    def score_table(self) -> Path:
        return self.root / "scores.csv"

    @property
    def report(self) -> Path:
        return self.root / "report.html"

    @property
    def timings(self) -> Path:
        return self.root / "timings.csv"

    @property
    def failures(self) -> Path:
        return self.root / "failures.json"

    @property
    def slow_steps(self) -> Path:
        return self.root / ".slow.txt"

    def override(self, arm: str, cycle: int, member: int | None) -> dict[str, float]:
        return self.overrides.get(_forecast_id(arm, cycle, member), {})

    def with_override(
        self, arm: str, cycle: int, member: int | None, limits: dict[str, float]
    ) -> Self:
        """Give one forecast its own step limits, or the config's again if `limits` is empty."""
        overrides = self.overrides | {_forecast_id(arm, cycle, member): limits}
        return replace(self, overrides={key: own for key, own in overrides.items() if own})

    def is_lost(self, arm: str, cycle: int, member: int | None) -> bool:
        return _forecast_id(arm, cycle, member) in self.lost

    def with_loss(self, arm: str, cycle: int, member: int | None, reason: str | None) -> Self:
        """Record that a forecast is lost, or that it is back if `reason` is None."""
        lost = self.lost | {_forecast_id(arm, cycle, member): reason}
        return replace(self, lost={key: why for key, why in lost.items() if why})

    def descriptions(self) -> dict[Path, str]:
        """Return the texts that run.json and config.yaml should have, by their paths."""
        config = self.config.model_dump(mode="json")
        manifest = {"format_version": FORMAT_VERSION, "config": config, "overrides": self.overrides}
        if self.lost:
            manifest["lost"] = self.lost
        manifest["checksum"] = _checksum(config, self.overrides, *filter(None, [self.lost]))
        notes = {OVERRIDES: self.overrides, LOST: self.lost}
        comments = "".join(f"{head}{json.dumps(note)}\n" for head, note in notes.items() if note)
        return {
            self.root / MANIFEST: json.dumps(manifest, indent=1) + "\n",
            self.root / CONFIG: CONFIG_HEADER + dump_yaml(config) + comments + CONFIG_END,
        }

    def is_described(self, path: Path) -> bool:
        """Whether run.json or config.yaml, read from `path`, gives this very run.

        Values are compared and not texts, so a file need not have a later release's new keys.
        """
        try:
            if path.name == MANIFEST:
                return _from_manifest(self.root) == self
            return _from_config(self.root) == self
        except (OSError, InputError):
            return False

    def has_manifest(self) -> bool:
        return _from_manifest(self.root) is not None

    def save(self) -> None:
        config, saved = self.root / CONFIG, _from_manifest(self.root) or self
        if config.is_file() and not saved.is_described(config) and not self.is_described(config):
            # Keep a user's unapplied edits under another name. A truncated file is not an edit.
            edited = config.read_bytes()
            if not saved.descriptions()[config].encode().startswith(edited):
                config.replace(self.root / f"config.edited_{_checksum(edited.hex())[:6]}.yaml")
        for path, text in self.descriptions().items():
            if not self.is_described(path):
                atomic.write_bytes(path, text.encode())

    @classmethod
    def open(cls, root: Path) -> "RunDirectory":
        root = Path(root).absolute()
        if not is_run(root):
            raise InputError(f"{root}: not a run directory: it has no {MANIFEST}")
        return _from_manifest(root) or _from_config(root)


def _forecast_id(arm: str, cycle: int, member: int | None) -> str:
    return f"{arm}/{cycle}" + ("" if member is None else f"/{member}")


def parse_forecast_id(key: str) -> tuple[str, int, int | None]:
    """Split a key of `overrides` or `lost` into its arm, cycle and member."""
    arm, cycle, *member = key.split("/")
    return arm, int(cycle), int(member[0]) if member else None


def _from_manifest(root: Path) -> RunDirectory | None:
    try:
        manifest = json.loads((root / MANIFEST).read_bytes())
        written_in, config, overrides = (
            manifest[k] for k in ("format_version", "config", "overrides")
        )
    except (OSError, ValueError, LookupError, TypeError):
        return None
    if isinstance(written_in, int) and written_in > FORMAT_VERSION:
        raise InputError(
            f"{root}: has format_version {written_in}, and da-cycler {version('da-cycler')} "
            f"reads up to {FORMAT_VERSION}: upgrade it"
        )
    lost = manifest.get("lost", {})
    if manifest.get("checksum") != _checksum(config, overrides, *filter(None, [lost])):
        return None
    return RunDirectory(root, stored_config(config, root / MANIFEST), overrides, lost)


def _checksum(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def _from_config(root: Path) -> RunDirectory:
    path = root / CONFIG
    values = read_yaml(path)
    if not _is_whole(path):
        raise InputError(f"{path}: is truncated, and {MANIFEST} is missing or damaged too")
    notes: dict[str, Any] = {OVERRIDES: {}, LOST: {}}
    for line in path.read_text(errors="replace").splitlines():
        for head in filter(line.startswith, list(notes)):
            with suppress(ValueError):
                notes[head] = json.loads(line.removeprefix(head))
    return RunDirectory(root, stored_config(values, path), *notes.values())


def _is_whole(config: Path) -> bool:
    return CONFIG_END.strip().encode() in config.read_bytes().splitlines()


def is_run(root: Path) -> bool:
    config = root / CONFIG
    if config.is_file() and (root / "initial").is_dir():  # not just a copy of a run's config
        with config.open("rb") as file:
            if file.readline(200) == CONFIG_HEADER.encode():
                return True
    return _from_manifest(root) is not None


def require_unused(folder: Path) -> None:
    """Raise InputError unless the folder is new, empty, or has only a killed start's leftovers."""
    blocker = next(path for path in (folder, *folder.parents) if path.exists())
    if not blocker.is_dir():
        raise InputError(f"{blocker}: is a file; --out needs a folder")
    if blocker != folder:
        return
    ours = {LOCK, INPUTS} if (folder / LOCK).exists() else set()
    for path in folder.iterdir():
        if path.name not in ours and path.suffix != atomic.PARTIAL:
            raise InputError(
                f"{folder}: holds other files, such as {path.name}; choose a new or empty folder"
            )
