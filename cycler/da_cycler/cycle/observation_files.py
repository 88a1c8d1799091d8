"""A user's files of observations, shared out among the cycles."""

import hashlib
import re

import numpy as np
import pandas as pd

from da_cycler.config.dates import parse_duration
from da_cycler.models.interface import Model
from da_cycler.store import inputs
from da_letkf import InputError

EVERY = -1  # the cycle of a network's row that has no time
BOOKKEEPING = ["row", "cycle", "chosen", "late", "network"]
# A network may lack these columns, so under another name they would be passed over in silence.
_LOOK_ALIKES = {
    "value": r"(.*[_ ])?(val(ues?|eur|or)?|obs|observed|observations?|measurements?)",
    "time": r"(.*[_ ])?(date|times?|date_?time|timestamp)([_ ]utc)?",
    "error_std": r"(.*[_ ])?(err|errors?|std|stdev|stddev|sd|sigma|variance|uncertainty)",
}

_last_read: dict[object, pd.DataFrame] = {}  # each cycle's step needs the same table again


def read_by_cycle(model: Model) -> pd.DataFrame:
    """Each row with the cycle within half an interval of it, or 0 if it is not used.

    A time midway between two analyses goes to the earlier one, so that raising the end of a run
    takes nothing from its last cycle.
    """
    files = inputs.observation_files((model.root / str(model.config.observations.file)).absolute())
    key = (
        model.config.model_dump_json(),
        *((each, inputs.short_digest(each.path)) for each in files),
    )
    if (table := _last_read.get(key)) is None:
        tables = [_read_file(model, each) for each in files]
        if len({is_network(table) for table in tables if len(table)}) > 1:
            raise InputError("observations.file: some of the files have values, and some have none")
        _last_read.clear()
        table = pd.concat(tables, ignore_index=True)
        if table["late"].any():  # but not those that an older version of their file had too
            table = table[~(table["late"] & table.duplicated(["time", "variable", "value"]))]
        _last_read[key] = table
    return table


def read_own_copy(model: Model) -> pd.DataFrame | None:
    """The same from a run's copies, if it has such observations."""
    if not (file := model.config.observations.file):
        return None
    inputs.require_whole(model.root / file)
    for each in inputs.observation_files(model.root / file):
        inputs.require_whole(each.path)
    return read_by_cycle(model)


def is_network(table: pd.DataFrame) -> bool:
    return bool(table["network"].any())


def of_cycle(table: pd.DataFrame, cycle: int) -> pd.DataFrame:
    cycles = table["cycle"].to_numpy()
    rows: pd.DataFrame = table[(cycles == cycle) | (cycles == EVERY)]
    return rows.drop(columns=BOOKKEEPING, errors="ignore").reset_index(drop=True)


def fingerprint(table: pd.DataFrame) -> str:
    """Of the values alone, however the file spells them."""
    numbers = table.select_dtypes("number").to_numpy(np.float64)
    numbers = np.where(np.isnan(numbers), np.nan, numbers + 0.0).astype("<f8")
    return hashlib.sha256(",".join(table["variable"]).encode() + numbers.tobytes()).hexdigest()


def left_out(table: pd.DataFrame) -> list[str]:
    """Warnings of the rows that belong to no cycle, and of a network's misnamed columns."""
    return _unused_rows(table) + (_misnamed_columns(table) if is_network(table) else [])


def _misnamed_columns(network: pd.DataFrame) -> list[str]:
    return [
        f"The observations' column {name} is not used. If it is meant as {ours}, name it so."
        for ours, pattern in _LOOK_ALIKES.items()
        if ours == "error_std" or network[ours].isna().all()
        for name in network.columns.drop(ours)
        if re.fullmatch(pattern, name, re.IGNORECASE)
    ]


def _unused_rows(table: pd.DataFrame) -> list[str]:
    others, table = int((~table["chosen"]).sum()), table[table["chosen"]]
    unused = table[table["cycle"] == 0]
    untimed, late = int((~np.isfinite(unused["time"])).sum()), int(unused["late"].sum())
    reasons = {
        "are not of observations.variables": others,
        "have no time": untimed,
        "arrived after their cycle had been run": late,
        "lie more than half an interval from every analysis": len(unused) - untimed - late,
    }
    return [f"Left out {count} observations that {why}." for why, count in reasons.items() if count]


def _read_file(model: Model, file: inputs.Listed) -> pd.DataFrame:
    config, network = model.config, False
    try:
        table = model.read_observations(file.path, network=False)
    except InputError as refusal:
        # A network needs less, so what this refuses is a fault in either kind of file.
        table = model.read_observations(file.path, network=True)
        network = bool(table["value"].isna().all())
        if network and not config.truth:
            raise InputError(
                f"{file.path}: has no values, and there is no truth to observe"
            ) from None
        if not network and not config.observations.error_std:
            raise refusal from None
        errors = table["variable"].map(config.observations.error_of).astype(float)
        table["error_std"] = table["error_std"].fillna(errors)
    everywhen = "time" not in table
    if everywhen and not network:
        raise InputError(f"{file.path}: the column 'time' is missing, and a cycling run needs it")
    if everywhen:
        table.insert(0, "time", np.nan)

    chosen = table["variable"].isin(config.observations.variables or table["variable"])
    first, interval, _ = config.cycling.span
    intervals = (table["time"].to_numpy(float) - first) / interval
    cycle = np.maximum(np.ceil(intervals - 0.5 - 1e-9), 0) + 1
    inside = (intervals >= -0.5 - 1e-9) & (cycle <= config.cycling.cycles)
    if window := config.analysis.window:
        if isinstance(window, str) and not model.clock.unit:
            raise InputError(
                f"analysis.window = {window}: should be a number, as the run's times are"
            )
        width = parse_duration(window) if isinstance(window, str) else window
        inside &= np.abs(intervals + 1 - cycle) <= width / interval / 2 + 1e-9
    late = inside & (cycle < file.from_cycle)
    cycle = np.where(chosen, EVERY if everywhen else np.where(inside & ~late, cycle, 0), 0)
    table = table.assign(cycle=cycle.astype(int), chosen=chosen, late=late, network=network)
    if file.last_cycle is not None:
        table = table[table["cycle"].between(1, file.last_cycle)]
    return table
