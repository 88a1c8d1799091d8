"""`cycler check`."""

import tempfile
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from functools import partial
from pathlib import Path

import loky

from da_cycler import load_config
from da_cycler.models.interface import Model, ModelFailed
from da_cycler.progress.failures import RunFailed, TimedOut
from da_cycler.progress.trial import prepare, timed, trial
from da_cycler.store import folders
from da_cycler.store.records import Output
from da_flows.console import console
from da_flows.workers.interface import Watch
from da_flows.workers.starting import start_workers
from da_flows.workers.warming import warm_up


def main(source: str, settings: list[str]) -> None:
    config, folder = (
        load_config(source, settings),
        Path(tempfile.mkdtemp(prefix="da-cycler-check-")),
    )

    def run(model: Model, work: Callable[[], object], out: Output) -> float:
        watch = Watch(seconds=config.recovery.timeout, warm_up=partial(warm_up, model))
        try:
            return workers.call(partial(timed, work), watch)
        except TimedOut as error:
            raise RunFailed(f"The forecast failed: {error}{model.abandon(out)}") from None
        except (ModelFailed, BrokenExecutor, OSError) as error:
            raise RunFailed(f"The forecast failed: {error}") from None

    try:
        model = prepare(config, folder)
        with start_workers(folder, 1) as workers:
            for line in trial(model, run, loky.cpu_count()):
                console.print(line)
    finally:
        if not (folder / "failed").exists():
            folders.remove(folder)
