"""Checking a config's model before a run, by forecasting one member over one interval twice."""

import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import da_letkf
from da_cycler.config.base import Config
from da_cycler.cycle import forecasting, observing
from da_cycler.cycle.observation_files import is_network, left_out, of_cycle, read_by_cycle
from da_cycler.models import model_of
from da_cycler.models.interface import ForecastSpec, Model, ModelFailed, State
from da_cycler.progress.failures import RunFailed, TimedOut
from da_cycler.progress.run_start import check_anywhere
from da_cycler.store import folders, limits, own_states
from da_cycler.store.records import Output

# A runner calls a function in a worker process, and returns its result.
Runner = Callable[[Callable[[], float]], float]


@contextmanager
def prepared(config: Config) -> Iterator[Model]:
    """Yield the config's model in a temporary folder, which is kept only if a call failed.

    Raises InputError for all that a run would refuse.
    """
    folder = Path(tempfile.mkdtemp(prefix="da-cycler-check-"))
    try:
        check_anywhere(config)
        yield model_of(model_of(config).sized_config(), folder)
    finally:
        if not (folder / "failed").exists():
            folders.remove(folder)


def check_model(model: Model, run: Runner, workers: int) -> Iterator[str]:
    """Try the model out, and yield what is found line by line. Files go into its folder."""
    config, cycling = model.config, model.config.cycling
    yield f"Model: {model.description}"
    yield f"Members: {config.ensemble_size}"
    yield "Fields:"
    for name, field in model.fields.items():
        sizes = ", ".join(f"{dim}: {n}" for dim, n in zip(field.dims, field.shape, strict=True))
        yield f"  {name} ({sizes}) {field.units}".rstrip()
    yield "Grid:"
    yield from _grid(model)
    local = model.analysis.localisation
    region = f"a region of {local.size} cells" if local.size else "none"
    yield f"Localisation: {f'a radius of {local.radius:g}' if local.radius else region}"
    yield from (f"Warning: {warning}" for warning in model.warnings)

    def make(name: str, work: Callable[[Output], object]) -> tuple[State, float]:
        out = Output(model.root / f"{name}.nc", "check")
        try:
            seconds = run(partial(_timed, partial(work, out)))
        except TimedOut as error:
            raise RunFailed(f"The forecast failed: {error}{model.report_killed(out)}") from None
        except (ModelFailed, BrokenExecutor, OSError) as error:
            raise RunFailed(f"The forecast failed: {error}") from None
        return model.read(out.path), seconds

    starts = [make(f"initial_{m}", partial(model.initialise, m))[0] for m in (0, 1)]
    yield from _observations(model, starts)

    spec = ForecastSpec("dab", 1, 0, cycling.span[1], {})
    forecast = partial(forecasting.forecast, model, spec, model.root / "initial_0.nc", [spec.until])
    (first, cold), (second, warm) = make("first", forecast), make("second", forecast)
    usual = min(cold, warm)
    once = cold - usual  # such as a compilation, which each worker does for its first forecast only
    yield f"Forecast: member 0 reached {model.clock.label(spec.until)} in {usual:.2g} s." + (
        f" A worker's first forecast takes {_duration(once)} more." if once > max(usual, 1) else ""
    )
    differing = [
        n for n, q in first.fields.items() if not np.array_equal(q, second.fields[n], True)
    ]
    if differing:
        yield (
            f"The model does not repeat itself: two forecasts differ in {', '.join(differing)}. "
            "A rerun will not give the same bits. If it draws random numbers, use the seed given."
        )
    else:
        yield "The model repeats itself: two forecasts gave the same bits."

    if model.has_balancing_to_try:
        _, took = make(
            "balanced", partial(model.balance, replace(spec, cycle=2), [model.root / "first.nc"])
        )
        yield f"Balancing: took {took:.2g} s."

    paths = config.ensemble_size * len(config.arms) + bool(config.truth)
    seconds = usual * paths * cycling.time(cycling.cycles) / spec.until
    yield (
        f"Time: about {_duration(once + seconds / workers)} on {workers} workers for the "
        f"{paths * cycling.cycles} forecasts of {cycling.cycles} cycles. "
        "Analyses and scores add to it."
    )
    files = [model.root / "first.nc", *own_states.carried(model.root / "first.nc").values()]
    size = sum(path.stat().st_size for path in files)
    yield f"Disk: about {limits.disk_bytes(config, size) / 1e6:,.1f} MB."


def _timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _grid(model: Model) -> Iterator[str]:
    for name, (dims, values, attributes) in model.coordinates.items():
        if values.dtype.kind in "fiu":
            span = f"{np.nanmin(values):g} to {np.nanmax(values):g} {attributes.get('units', '')}"
            period = attributes.get("modulo") or model.analysis.grid.periodic.get(name)
            yield f"  {name} ({', '.join(dims)}): {span.strip()}" + (", periodic" if period else "")
    every = dict.fromkeys(dim for field in model.fields.values() for dim in field.dims)
    for dim in (dim for dim in every if dim not in model.coordinates):
        yield f"  {dim}: counted from 0" + (", periodic" * (dim in model.analysis.grid.periodic))


def _observations(model: Model, states: list[State]) -> Iterator[str]:
    """Yield lines on the observations, and on how many a test analysis of two members can use.

    That analysis also raises an error for any fault in the filter's settings.
    """
    cycle = 1
    if model.config.observations.file:
        every = read_by_cycle(model)
        used = every.loc[every["cycle"] != 0, "cycle"]
        cycle = max(int(used.min()), 1) if len(used) else 1
        table = of_cycle(every, cycle)
        yield f"Observations: {len(used)} of the {len(every)} in the files belong to a cycle."
        yield from (f"Warning: {text}" for text in left_out(every) + every.attrs["warnings"])
        if is_network(every):
            table = table.assign(value=0.0, error_std=1.0)
    else:
        table = observing.draw(model, states[0], cycle)
        if table.empty:
            yield "Observations: none can be drawn until the observed fields cease to be uniform."
            return
    ensemble, settings = model.as_ensemble(states), model.analysis
    settings = settings.model_copy(update={"outlier_threshold": None})  # two members are too few
    analysis = da_letkf.analyse(ensemble, observing.for_filter(model, table), settings)
    yield from (f"Warning: {doubt}" for doubt in analysis.doubts if doubt not in model.warnings)
    fates: pd.Series = analysis.feedback["fate"].value_counts()
    others = "".join(f", {count} {fate}" for fate, count in fates.items() if fate != "used")
    yield f"Observations in cycle {cycle}: {fates.get('used', 0)} in reach{others}."


def _duration(seconds: float) -> str:
    for unit, size in ("days", 86400), ("hours", 3600), ("minutes", 60):
        if seconds > 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
