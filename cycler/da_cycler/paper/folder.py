"""The folder of a reproduction: where its runs and results lie, and how they are read."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import cast

import pandas as pd

from da_cycler.config.base import Config
from da_cycler.config.by_model import BlendedConfig
from da_cycler.config.loading import load_config
from da_cycler.models.blended import state_in
from da_cycler.models.single_run import FINAL, INITIAL, PROBES, single_run
from da_cycler.paper.draws import AUTHORS
from da_cycler.paper.runs import EXPERIMENTS, FORECASTS
from da_cycler.progress.job import Job
from da_cycler.progress.run_start import start_run
from da_cycler.report.writing import RunSummary
from da_cycler.results.run import Run, open_run
from da_cycler.store import atomic
from da_cycler.store.lock import claim
from da_cycler.store.records import read_record
from da_cycler.store.run_directory import RunDirectory, is_run, require_unused
from da_model import Model, State

MARKER, CHECKSUM = ".cycler-reproduce", "checksum"


def blended(config: Config) -> BlendedConfig:
    """The config with its full type, since all of the paper's runs have the blended model."""
    return cast(BlendedConfig, config)


@dataclass(frozen=True)
class Folder:
    root: Path
    # Further settings for all runs of a case, with which the tests shrink them.
    settings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    seed: int | None = None  # if set, it draws members and truths in place of the authors'
    _opened: dict[str, Run] = field(default_factory=dict, init=False, repr=False)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Lock the folder. Refuse it if it holds other files, or another process has locked it."""
        if not (self.root / MARKER).is_file():
            require_unused(self.root)
        with claim(self.root):
            atomic.update_text(self.root / MARKER, "`cycler reproduce` writes this folder.\n")
            yield

    @contextmanager
    def runs_to_do(self, names: Sequence[str]) -> Iterator[tuple[list[str], list[Job]]]:
        """Lock these runs, and yield those left to do: single runs by name, the rest as jobs."""
        forecasts = [name for name in FORECASTS if name in names and not self.has_forecast(name)]
        with ExitStack() as claims:
            jobs = [
                claims.enter_context(start_run(self.config(name), self.path(name)))
                for name in EXPERIMENTS
                if name in names
            ]
            for job in jobs:
                if not job.steps:
                    RunSummary(job.plan).write()
            yield forecasts, [job for job in jobs if job.steps]

    def with_seed(self, seed: int) -> "Folder":
        return Folder(self.root / "seeds" / str(seed), self.settings, seed)

    def other_seeds(self) -> list["Folder"]:
        names = (path.name for path in self.root.glob("seeds/*"))
        return [self.with_seed(int(name)) for name in names if name.isdecimal()]

    @cached_property
    def has_authors_draw(self) -> bool:
        """Whether the runs use the authors' members and truths, and not random ones.

        A folder whose runs were begun with random ones keeps to those.
        """
        begun = (RunDirectory.open(path) for path in map(self.path, EXPERIMENTS) if is_run(path))
        truths = (blended(run.config).truth for run in begun)
        return self.seed is None and all(truth and truth.perturbation for truth in truths)

    def path(self, name: str) -> Path:
        return self.root / ("runs" if name in EXPERIMENTS else "forecasts") / name

    def figure(self, name: str) -> Path:
        return self.root / "figures" / f"{name}.png"

    def findings(self, item: str) -> Path:
        return self.root / "findings" / f"{item}.json"

    @property
    def index(self) -> Path:
        return self.root / "index.html"

    @property
    def results(self) -> Path:
        return self.root / "results.csv"

    def config(self, name: str) -> BlendedConfig:
        run = EXPERIMENTS[name] if name in EXPERIMENTS else FORECASTS[name]
        settings = [f"name={name}", *run.settings, *self.settings.get(run.case, ())]
        if name in EXPERIMENTS and self.has_authors_draw:
            settings += AUTHORS[run.case].settings(load_config(run.case, settings).ensemble_size)
        elif name in EXPERIMENTS and self.seed is not None:
            settings.append(f"seed={self.seed}")
        return blended(load_config(run.case, settings))

    def run(self, name: str) -> Run:
        if name not in self._opened:
            self._opened[name] = open_run(self.path(name))
        return self._opened[name]

    def model(self, name: str) -> Model:
        return self.config(name).build_model()

    def initial(self, name: str) -> State:
        return state_in(read_record(self.path(name) / INITIAL))

    def final(self, name: str) -> State:
        return state_in(read_record(self.path(name) / FINAL))

    def probes(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.path(name) / PROBES)

    def make_forecast(self, name: str) -> None:
        out, run = self.path(name), FORECASTS[name]
        for file in CHECKSUM, FINAL, PROBES, INITIAL:
            (out / file).unlink(missing_ok=True)
        single_run(self.config(name), out, run.regime, until=run.until)
        atomic.update_text(out / CHECKSUM, self._checksum(name))

    def has_forecast(self, name: str) -> bool:
        try:
            return atomic.holds(self.path(name) / CHECKSUM, self._checksum(name).encode())
        except OSError:
            return False

    def _checksum(self, name: str) -> str:
        """Return a checksum of a single run's settings and files."""
        run = FORECASTS[name]
        recipe = sorted(self.config(name).departures().items()), run.regime, run.until
        digest = hashlib.sha256(repr(recipe).encode())
        for file in INITIAL, PROBES, FINAL:
            digest.update((self.path(name) / file).read_bytes())
        return digest.hexdigest() + "\n"
