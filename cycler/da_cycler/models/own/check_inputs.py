"""Before any work: whether a user's initial states fit each other, the config and the filter."""

import filecmp
from collections.abc import Iterator
from contextlib import suppress
from typing import get_args

import numpy as np
import pandas as pd
import xarray as xr

import da_letkf
from da_cycler.config.by_model import OwnConfig
from da_cycler.config.own import Calendar
from da_cycler.models.own.check_output import date_of
from da_cycler.models.own.initial import CONVERTER, InitialStates
from da_cycler.models.own.states import Layout
from da_letkf import InputError, Settings

RESERVED = ("arm", "cycle", "variable", "value", "error_std")  # in results and observations
_SYNONYMS = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}


def check(config: OwnConfig, initial: InitialStates, layout: Layout, settings: Settings) -> None:
    initial.count()
    _check_names(config, layout)
    first = initial.first()
    if not (present := _with_values(first, layout)):
        raise InputError(f"{initial.files[0]}: none of its fields has a finite value")
    for path in [*initial.files[1:], *([initial.truth] if config.truth else [])]:
        if mismatch := layout.mismatch(other := initial.open([path])):
            raise InputError(f"{path}: {mismatch}")
        if empty := present - _with_values(other.read(list(layout.fields)), layout):
            raise InputError(f"{path}: its {min(empty)} has no finite value")
    if not initial.can_be_changed():
        raise InputError(f"{initial.files[0]}: the netCDF library cannot write to it. {CONVERTER}")
    if not settings.operator:
        _try_the_filter(first, min(present), layout, settings)


def doubts(config: OwnConfig, initial: InitialStates, layout: Layout) -> Iterator[str]:
    if config.model.balance and "dab" not in config.arms:
        yield "model.balance is not used, because dab is not among the arms."
    if config.truth and not config.ensemble.perturb:
        with suppress(InputError, OSError):  # a run can be looked at without its inputs
            for member, path in enumerate(initial.files):
                if filecmp.cmp(path, initial.truth, shallow=False):
                    yield (
                        f"Member {member} starts from the truth's own state, which flatters the "
                        "scores. Keep the truth out of ensemble.files."
                    )
    if config.cycling.start:
        with suppress(ValueError):  # the files' time cannot be read
            yield from _doubts_of_dates(config, layout)


def _doubts_of_dates(config: OwnConfig, layout: Layout) -> Iterator[str]:
    start, ours, clock = config.cycling.moment(0), config.cycling.calendar, layout.members.clock
    date = date_of(layout.members.times()[0])
    if date and date.timetuple()[:5] != start.timetuple()[:5]:
        yield f"The initial states are of {date}, but cycling.start is {start}."
    if not clock.states_calendar or clock.calendar not in get_args(Calendar):
        return
    both = {_SYNONYMS.get(name, name) for name in (ours, clock.calendar)}
    agree_by_now = both == {"standard", "proleptic_gregorian"} and start.year > 1582
    if len(both) > 1 and not agree_by_now:
        yield (
            f"The initial states are in the calendar {clock.calendar}, but the run is in {ours}, "
            "so observations may meet the state of another day. "
            f"Set cycling.calendar={clock.calendar}."
        )


def _check_names(config: OwnConfig, layout: Layout) -> None:
    try:
        config.check_names(layout.names)
    except ValueError as error:
        raise InputError(str(error)) from None
    for name in config.ensemble.perturb.keys() - set(layout.names):
        raise InputError(f"ensemble.perturb = {name}: the fields are {', '.join(layout.fields)}")
    if config.truth and config.model.command:  # whose placeholders the members must have too
        for name in config.truth.parameters.keys() - config.model.parameters.keys():
            raise InputError(f"truth.parameters.{name}: is not among model.parameters")
    for name, field in layout.fields.items():
        for dim in set(RESERVED).intersection(field.dims):
            raise InputError(f"{name} has a dimension called {dim}, a name that a run uses itself")


def _with_values(states: xr.Dataset, layout: Layout) -> set[str]:
    return {name for name in layout.fields if np.isfinite(states[name].values).any()}


def _try_the_filter(states: xr.Dataset, name: str, layout: Layout, settings: Settings) -> None:
    """One observation of two made-up members shows settings that do not suit the grid."""
    pair = states.isel(member=[0, 0]).copy(deep=True)
    pair.encoding = {key: value for key, value in states.encoding.items() if key != "labels"}
    for each in layout.fields:
        pair[each].values[1] += 1 + np.abs(pair[each].values[1]) * 1e-3
    point = np.flatnonzero(np.isfinite(values := pair[name].values[0].ravel()))[:1]
    observed = {"variable": name, "value": values[point], "error_std": 1.0}
    da_letkf.analyse(pair, pd.DataFrame(observed | layout.members.positions(name, point)), settings)
