"""Reading a user's files of observations, and sharing their rows out among the cycles."""

import hashlib
import re
from codecs import BOM_UTF8
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from da_cycler.cycle.reading_warnings import reading_warnings
from da_cycler.models.interface import NO_SUCH_DAY, Array, Model
from da_cycler.store import inputs
from da_letkf import InputError, parse_duration

EVERY = -1  # the cycle number of a network's row without a time, which serves every cycle
# Our columns in a parsed table. No file's title starts with a space, as the readers strip them.
COPY, FROM, LAST = " copy", " from_cycle", " last_cycle"  # from the row's `inputs.FileVersion`
TIMELESS = " timeless"  # whether its file is a network without times
DEFAULT_ERROR = " default_error"  # whether its file leaves errors to observations.error_std
BOOKKEEPING = ["row", "cycle", "chosen", "late", "network"]
BOOKKEEPING += [COPY, FROM, LAST, TIMELESS, DEFAULT_ERROR]
# A network may lack these columns, so under another name they would be passed over in silence.
_LOOK_ALIKES = {
    "value": r"(.*[_ ])?(val(ues?|eur|or)?|obs|observed|observations?|measurements?)",
    "time": r"(.*[_ ])?(date|times?|date_?time|timestamp)([_ ]utc)?",
    "error_std": r"(.*[_ ])?(err|errors?|std|stdev|stddev|sd|sigma|variance|uncertainty)",
}


def read_by_cycle(model: Model) -> pd.DataFrame:
    """Read the files that a config names, and give each row the cycle that a new run would.
    The table's `attrs["warnings"]` tell what was guessed in reading them."""
    pattern = (model.root / str(model.config.observations.file)).absolute()
    files = inputs.observation_files(pattern)
    if all(map(is_blank, files.values())):
        raise InputError(f"observations.file = {pattern}: is empty")
    tables = [of_version(parse(model, files[each]), each) for each in inputs.distinct(files)]
    require_one_kind(tables)
    table = by_cycle(model, joined(model, tables))
    table.attrs = {"warnings": reading_warnings(tables, model.analysis)}
    return table


def is_blank(path: Path) -> bool:
    return path.stat().st_size < 100 and not path.read_bytes().removeprefix(BOM_UTF8).strip()


def parse(model: Model, path: Path) -> pd.DataFrame:
    """Read all of a file's rows, whatever `cycling` and `observations.variables` say."""
    if is_blank(path):
        return _no_rows(model)
    config, network, default_error = model.config, False, False
    try:
        table = model.read_observations(path, network=False)
    except InputError as refusal:
        # A network needs fewer columns, so an error from this call holds for either kind of file.
        table = model.read_observations(path, network=True)
        network, default_error = bool(table["value"].isna().all()), True
        if table.empty:
            return _no_rows(model)
        if network and not config.truth:
            raise InputError(f"{path}: has no values, and there is no truth to observe") from None
        if not network and not config.observations.error_std:
            raise refusal from None
    if timeless := "time" not in table:
        if not network and len(table):
            raise InputError(f"{path}: the column 'time' is missing, and a cycling run needs it")
        table.insert(0, "time", np.nan)
    return table.assign(network=network, **{TIMELESS: timeless, DEFAULT_ERROR: default_error})


def of_version(table: pd.DataFrame, file: inputs.FileVersion) -> pd.DataFrame:
    """Add columns that name the rows' file, and the cycles that this version of it serves."""
    last = np.inf if file.last_cycle is None else float(file.last_cycle)
    marks: dict[str, str | float] = {COPY: file.copy, FROM: file.from_cycle, LAST: last}
    return table.assign(**marks)


def joined(model: Model, tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    nothing = [of_version(_no_rows(model), inputs.FileVersion("", ""))]
    return pd.concat(filled or nothing, ignore_index=True)


def require_one_kind(tables: Iterable[pd.DataFrame]) -> None:
    if len({is_network(table) for table in tables if len(table)}) > 1:
        raise InputError("observations.file: some of the files have values, and some have none")


def nearest_cycle(model: Model, table: pd.DataFrame) -> Array:
    """Return the cycle within half an interval of each row, even past the run's end, or 0.

    A time midway between two analyses goes to the earlier one, so that raising the end of a run
    takes nothing from its last cycle.
    """
    first, interval, _ = model.config.cycling.span
    intervals = (table["time"].to_numpy(float) - first) / interval
    cycle = np.maximum(np.ceil(intervals - 0.5 - 1e-9), 0) + 1
    return np.where(np.isfinite(intervals) & (intervals >= -0.5 - 1e-9), cycle, 0)


def by_cycle(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """Fill in the config's errors, and give each row its cycle, or 0 if it is not used."""
    config, cycle = model.config, nearest_cycle(model, table)
    inside = (cycle > 0) & (cycle <= config.cycling.cycles)
    if window := config.analysis.window:
        if isinstance(window, str) and not model.clock.unit:
            raise InputError(
                f"analysis.window = {window}: should be a number, as the run's times are"
            )
        width = parse_duration(window) if isinstance(window, str) else window
        first, interval, _ = config.cycling.span
        intervals = (table["time"].to_numpy(float) - first) / interval
        inside &= np.abs(intervals + 1 - cycle) <= width / interval / 2 + 1e-9
    late, replaced = inside & (cycle < table[FROM]), cycle > table[LAST]
    chosen = table["variable"].isin(config.observations.variables or table["variable"])
    cycle = np.where(
        chosen, np.where(table[TIMELESS], EVERY, np.where(inside & ~late, cycle, 0)), 0
    )
    errors = table["variable"].map(config.observations.error_of).astype(float)
    errors = table["error_std"].fillna(errors.where(table[DEFAULT_ERROR]))
    table = table.assign(error_std=errors, cycle=cycle.astype(int), chosen=chosen, late=late)
    return table[~replaced]


def is_network(table: pd.DataFrame) -> bool:
    return bool(table["network"].any())


def of_cycle(table: pd.DataFrame, cycle: int) -> pd.DataFrame:
    cycles = table["cycle"].to_numpy()
    rows: pd.DataFrame = table[(cycles == cycle) | (cycles == EVERY)]
    rows = rows[(rows[FROM] <= cycle) & (cycle <= rows[LAST])]
    return rows.drop(columns=BOOKKEEPING, errors="ignore").reset_index(drop=True)


def positions(model: Model) -> list[str]:
    """The position columns of this model's observations."""
    nowhere = np.empty(0, np.int64)
    return list(dict.fromkeys(c for name in model.fields for c in model.locate(name, nowhere)))


def identity(table: pd.DataFrame) -> list[str]:
    """The columns in which two rows agree if they are the same observation."""
    numbers = table.select_dtypes("number").dropna(axis=1, how="all")
    return ["variable", *numbers.columns.difference(BOOKKEEPING)]


def fingerprint(table: pd.DataFrame) -> str:
    """Hash the table's variables and numbers, so that the file's formatting does not count."""
    numbers = table.select_dtypes("number").to_numpy(np.float64)
    numbers = np.where(np.isnan(numbers), np.nan, numbers + 0.0).astype("<f8")
    return hashlib.sha256(",".join(table["variable"]).encode() + numbers.tobytes()).hexdigest()


def left_out(table: pd.DataFrame) -> list[str]:
    """Warn of the rows that belong to no cycle, and of a network's misnamed columns."""
    return _unused_rows(table) + (_misnamed_columns(table) if is_network(table) else [])


def _misnamed_columns(network: pd.DataFrame) -> list[str]:
    return [
        f"The observations' column {name} is not used. If it is meant as {ours}, name it so."
        for ours, pattern in _LOOK_ALIKES.items()
        if ours == "error_std" or network[ours].isna().all()
        for name in network.columns.drop([ours, DEFAULT_ERROR])
        if re.fullmatch(pattern, name, re.IGNORECASE)
    ]


def _unused_rows(table: pd.DataFrame) -> list[str]:
    if table["late"].any():  # a row is not late if an earlier version of its file had it in time
        table = table.sort_values("late", kind="stable")
        table = table[~(table["late"] & table.duplicated(identity(table)))]
    others, table = int((~table["chosen"]).sum()), table[table["chosen"]]
    unused = table[table["cycle"] == 0]
    untimed, late = int((~np.isfinite(unused["time"])).sum()), int(unused["late"].sum())
    no_day = int((unused["time"] == NO_SUCH_DAY).sum())
    reasons = {
        "are not of observations.variables": others,
        "have no time": untimed - no_day,
        "are of a day that cycling.calendar lacks": no_day,
        "arrived after their cycle had been run": late,
        "lie more than half an interval from every analysis": len(unused) - untimed - late,
    }
    return [f"Left out {count} observations that {why}." for why, count in reasons.items() if count]


def _no_rows(model: Model) -> pd.DataFrame:
    numbers = [*positions(model), "value", "error_std"]
    kinds = {"time": "float", "variable": "str"} | dict.fromkeys(numbers, "float")
    kinds |= dict.fromkeys(["network", TIMELESS, DEFAULT_ERROR], "bool")
    return pd.DataFrame(columns=list(kinds)).astype(kinds)
