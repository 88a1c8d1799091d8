"""Stations' heights above the sea, set against levels that count from the ground."""

import re

import numpy as np
import pandas as pd

from da_letkf.arrays import Floats, Indices
from da_letkf.basis import Basis
from da_letkf.formats.fill_codes import is_fill_code
from da_letkf.formats.units import in_si
from da_letkf.geometry.dimensions import Dimensions
from da_letkf.geometry.field import EnsembleField
from da_letkf.names import plain
from da_letkf.observations.positions import Positions, directions
from da_letkf.observations.table import LEVEL_KIND, Table

_ELEVATIONS = re.compile(r"(station_?)?elev(ation)?|(station|surface)_?altitude")
_MAST = 10.5  # m; a surface report has one height for its 2 m temperature and its 10 m wind
_HIGHEST = 6000  # m; what is higher is an aircraft or a balloon


def count_from_ground(
    field: EnsembleField, rows: Indices, positions: Positions, table: Table, known: Dimensions
) -> None:
    """Change these rows' heights to those above the ground, if the field's levels are such."""
    axis = field.grid.axes[0] or field.level
    if not axis or field.grid.levels or known.quantity(axis.dim) != "height" or axis.points[0] <= 0:
        return
    metres, standard_name = in_si(axis.units), str(known.attrs(axis.dim).get("standard_name", ""))
    screen = len(axis.points) == 1 and axis.points[0] * metres < _MAST
    named = screen and not standard_name and plain(axis.name).startswith("height")
    if not (standard_name == "height" or named):
        return
    rows = rows[table.texts(LEVEL_KIND)[rows] != "height"] if table.has(LEVEL_KIND) else rows
    height = positions[axis][rows]
    off = axis.excludes(height) | (len(axis.points) > 1)
    above = height * metres - _elevations(table)[rows]
    moved = off & (above > -1)
    positions[axis][rows[moved]] = above[moved] / metres
    if not screen:
        return
    positions[axis][rows[moved & (above < _MAST)]] = axis.points[0]
    if (unknown := off & np.isnan(above) & (height * metres < _HIGHEST)).any():
        # Several heights at one place are a mast or a sounding, and no station's elevation.
        places = [np.nan_to_num(positions[d][rows]) for d in directions(field) if d is not axis]
        unknown &= pd.Series(height).groupby(places).transform("nunique").to_numpy() == 1
    if unknown.any():
        positions[axis][rows[unknown]] = axis.points[0]
        name = table.texts("observed_as")[rows[unknown][0]] or field.name
        table.bases[f"height of {name}"] = Basis(
            "guess",
            f"the level of {field.name}",
            f"{field.name} lies {axis.points[0] * metres:g} m above the ground, so the heights of "
            f"{unknown.sum()} of its observations were taken for their stations' elevations. If "
            f"they are, set analysis.variables.{name}.vertical=none, and if they count from the "
            "ground, set it to height.",
        )


def _elevations(table: Table) -> Floats:
    """Of the ground at each row, in m; NaN where the table does not say."""
    found = np.full(len(table), np.nan)
    for name in (name for name in table.names if _ELEVATIONS.fullmatch(plain(name))):
        numbers = pd.to_numeric(table.texts(name), errors="coerce").astype(np.float64)
        code = is_fill_code(numbers) & ((numbers < -900) | (numbers > 9000))
        known = np.isnan(found) & ~code
        found[known] = numbers[known] * in_si(table.unit(name))
    return found
