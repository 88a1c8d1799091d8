"""One run of the blended model on its unperturbed case, with its probes."""

import hashlib
import json
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal

import pandas as pd

from da_cycler.config.base import Config
from da_cycler.config.by_model import BlendedConfig
from da_cycler.models import starts
from da_cycler.models.blended import BlendedModel, write_state
from da_cycler.store import atomic, limits
from da_cycler.store.records import DamagedError, Output, read_record
from da_cycler.store.run_directory import require_unused
from da_letkf import InputError
from da_model import State, read_state

Regime = Literal["blended", "compressible", "pseudo-incompressible"]
INITIAL, FINAL, PROBES = "initial.nc", "final.nc", "probes.csv"


def single_run(
    config: Config,
    out: Path,
    regime: Regime = "blended",
    start: Path | None = None,
    until: float | None = None,
    threads: int = 1,
    progress: Callable[[float, float], None] = lambda done, total: None,
) -> State:
    """Write initial.nc, final.nc and probes.csv into `out`, and return the final state."""
    if not isinstance(config, BlendedConfig):
        raise InputError("cycler forecast runs the blended model. `cycler check` tries your own.")
    described = BlendedModel(config, out)
    limits.check_memory(described.state_bytes * described.states_in_memory, described.description)
    limits.check_disk(2 * described.state_bytes, out)
    case, model = config.case.described, config.build_model(threads)
    initial = read_state(start, model) if start else starts.initial_state(config, model)
    until = case.end * config.case.stretch if until is None else until
    if not initial.time <= until < math.inf:
        raise InputError(
            f"--until {until:g}: should be a model time from the start on, {initial.time:g} s"
        )
    made_from = _fingerprint(config, initial, regime, until)
    _require_unused_or_same_run(out, made_from)

    state, times, readings = initial, [initial.time], [model.probe(initial, model.probes)]
    for state in model.steps(initial, until, regime, config.blending.pressure):
        times.append(state.time)
        readings.append(model.probe(state, model.probes))
        progress(state.time - initial.time, until - initial.time)

    rows = [
        (time, x, z, p_prime)
        for time, values in zip(times, readings, strict=True)
        for (x, z), p_prime in zip(model.probes, values, strict=True)
    ]
    probes = pd.DataFrame(rows, columns=["time", "x", "z", "p_prime"])
    write_state(Output(out / INITIAL, made_from), initial, model.grid)
    atomic.update_text(out / PROBES, probes.to_csv(index=False, lineterminator="\n"))
    write_state(Output(out / FINAL, made_from), state, model.grid)
    return state


def _fingerprint(config: BlendedConfig, initial: State, regime: str, until: float) -> str:
    settings = config.departures("case", "model", "blending")
    recipe = [config.case.identity, settings, regime, until, initial.time, initial.step]
    digest = hashlib.sha256(json.dumps(recipe, sort_keys=True).encode())
    for values in initial.fields.values():
        digest.update(values.data)
    return digest.hexdigest()[:32]


def _require_unused_or_same_run(out: Path, made_from: str) -> None:
    """Raise InputError unless the folder is unused, or holds a run with the same fingerprint."""
    with suppress(OSError, DamagedError):
        if read_record(out / INITIAL).attributes["made_from"] == made_from:
            return
    require_unused(out)
