"""The folder of a reproduction: where its runs and results lie, and how they are read."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from da_cycler.config.experiment import Experiment
from da_cycler.config.loading import load_config
from da_cycler.models.blended import state_in
from da_cycler.models.single_run import FINAL, INITIAL, PROBES, single_run
from da_cycler.paper.runs import EXPERIMENTS, FORECASTS
from da_cycler.results.run import Run, open_run
from da_cycler.store import atomic
from da_cycler.store.lock import claim
from da_cycler.store.records import read_record
from da_cycler.store.run_directory import require_unused
from da_model import Model, State

MARKER, SEAL = ".cycler-reproduce", "checksum"


@dataclass(frozen=True)
class Folder:
    root: Path
    # Further settings for all runs of a case, with which the tests shrink them.
    settings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    _opened: dict[str, Run] = field(default_factory=dict, init=False, repr=False)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Refuses a folder with other files, and one that another process is at work in."""
        if not (self.root / MARKER).is_file():
            require_unused(self.root)
        with claim(self.root):
            atomic.update_text(self.root / MARKER, "`cycler reproduce` writes this folder.\n")
            yield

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

    def config(self, name: str) -> Experiment:
        run = EXPERIMENTS[name] if name in EXPERIMENTS else FORECASTS[name]
        settings = [f"name={name}", *run.settings, *self.settings.get(run.case, ())]
        return load_config(run.case, settings)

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
        for file in SEAL, FINAL, PROBES, INITIAL:
            (out / file).unlink(missing_ok=True)
        single_run(self.config(name), out, run.regime, until=run.until)
        atomic.update_text(out / SEAL, self._checksum(name))

    def has_forecast(self, name: str) -> bool:
        try:
            return atomic.holds(self.path(name) / SEAL, self._checksum(name).encode())
        except OSError:
            return False

    def _checksum(self, name: str) -> str:
        """Of a single run's settings and files."""
        run = FORECASTS[name]
        recipe = sorted(self.config(name).departures().items()), run.regime, run.until
        digest = hashlib.sha256(repr(recipe).encode())
        for file in INITIAL, PROBES, FINAL:
            digest.update((self.path(name) / file).read_bytes())
        return digest.hexdigest() + "\n"
