"""Warnings of keys in the config that have no effect on an analysis."""

from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np

from da_letkf.geometry.dimensions import VERTICALS
from da_letkf.names import spellings
from da_letkf.observations.innovations import Innovations
from da_letkf.observations.table import FLAG, Table
from da_letkf.settings import Settings

# An attribute that is nearly one of these is most likely a slip of the pen.
_USUAL = ["units", "standard_name", "long_name", "positive", "axis", "calendar", "coordinates"]
_USUAL += ["formula_terms", "grid_mapping", "grid_mapping_name", "bounds", "modulo", "_FillValue"]
_USUAL += ["missing_value", "valid_range", "valid_min", "valid_max", "scale_factor", "add_offset"]


def idle_keys(innovations: Innovations, settings: Settings) -> Iterator[str]:
    for key, why in (*_of_members(innovations, settings), *_of_rows(innovations.table, settings)):
        yield f"analysis.{key} has no effect: {why}."


def absent_variables(table: Table, settings: Settings) -> Iterator[str]:
    known = [*filter(None, dict.fromkeys(table.observed_names()))] if settings.variables else []
    for key in settings.variables:
        if known and not spellings(key, known):
            others = ", ".join(known[:60])
            yield f"analysis.variables.{key} has no effect: the observations are of {others}."


def _of_members(innovations: Innovations, settings: Settings) -> Iterator[tuple[str, str]]:
    ensemble, local = innovations.ensemble, settings.localisation
    for name, changes in settings.attributes.items():
        if not spellings(name, known := ensemble.every_name):
            yield f"attributes.{name}", f"the variables are {', '.join(known[:60])}"
        for key in changes.keys() - _USUAL:
            for near in get_close_matches(key.lower(), _USUAL, n=1, cutoff=0.85):
                yield f"attributes.{name}.{key}", f"the attribute is spelt {near}"
    changing = [field.name for field in innovations.changing]
    for key in ("lower_bounds", "upper_bounds") if changing else ():
        for name in getattr(settings, key):
            if not spellings(name, changing):
                yield f"{key}.{name}", "that field does not change"
    if not changing or not len(innovations.table):
        return
    grids = [field.grid for field in innovations.changing + innovations.observed]
    if local.vertical_radius and not any(grid.axes[0] for grid in grids):
        yield "localisation.vertical_radius", "no field has levels"
    logarithmic = ["pressure" in grid.levels.positions for grid in grids if grid.levels]
    logarithmic += [grid.axes[0].logarithmic for grid in grids if grid.axes[0]]
    if local.log_pressure and not any(logarithmic):
        yield "localisation.log_pressure", "no field's levels are read as pressures"
    if settings.grid.vertical and not any(grid.levels for grid in grids):
        yield "grid.vertical", "it fits no field, or the observations give no level of its kind"
    if settings.grid.longitude and not ensemble.geographic:
        yield "grid.longitude", "the observations have no lon and lat"


def _of_rows(table: Table, settings: Settings) -> Iterator[tuple[str, str]]:
    if not len(table):
        return
    if settings.window and not table.has("time"):
        yield "window", "the observations have no time"
    for key, entry in settings.variables.items():
        if entry.flags is None and entry.vertical is None:
            continue
        names = table.observed_names()
        if not (rows := np.isin(names, spellings(key, set(names)))).any():
            continue
        if entry.flags is not None and not any(table.texts(FLAG)[rows]):
            yield f"variables.{key}.flags", "no quality flags were found for it"
        if entry.vertical in VERTICALS and not any(any(table.texts(c)[rows]) for c in VERTICALS):
            yield f"variables.{key}.vertical", "no level was found for it"
