"""Converting between heights above the sea and heights above the ground."""

import re

import numpy as np
import pandas as pd

from da_letkf.arrays import Floats, Indices
from da_letkf.basis import Basis
from da_letkf.formats.fill_codes import is_fill_code
from da_letkf.formats.units import in_si
from da_letkf.geometry.axes import Axis
from da_letkf.geometry.ensemble import Ensemble
from da_letkf.geometry.field import EnsembleField
from da_letkf.geometry.interpolation import Stencil
from da_letkf.names import plain
from da_letkf.observations.positions import Positions, directions
from da_letkf.observations.table import HEIGHT_KIND, LEVEL_KIND, Table

_ELEVATIONS = re.compile(r"(station_?)?elev(ation)?|(station|surface)_?altitude")
_MAST = 10.5  # m; a surface report has one height for its 2 m temperature and its 10 m wind
_HIGHEST = 6000  # m; what is higher is an aircraft or a balloon


def count_like_levels(
    field: EnsembleField, rows: Indices, positions: Positions, table: Table, ensemble: Ensemble
) -> None:
    """Make these rows' heights count from the ground or from the sea, as the field's levels do."""
    axis, levels, known = field.grid.axes[0] or field.level, field.grid.levels, ensemble.dimensions
    if not axis or "height" not in (levels.positions if levels else [known.quantity(axis.dim)]):
        return
    metres, stated = in_si(axis.units), str(known.attrs(axis.dim).get("standard_name", ""))
    # A key or a format says more than an attribute does.
    keyed, by_attribute = table.texts(LEVEL_KIND)[rows], table.texts(HEIGHT_KIND)[rows]
    kinds, ground = np.where(keyed != "", keyed, by_attribute), _elevations(table)
    if levels or stated == "altitude":
        if not levels or levels.from_sea:
            raised = rows[(keyed == "") & (by_attribute == "height")]
            heights, scale = (positions["height"], 1) if levels else (positions[axis], metres)
            heights[raised] += np.nan_to_num(ground[raised]) / scale
        return
    screen = len(axis.points) == 1 and axis.points[0] * metres < _MAST
    named = screen and not stated and plain(axis.name).startswith("height")
    if axis.points[0] < 0 or not (stated == "height" or named):
        return
    if screen:
        rows = rows[np.isin(kinds, ["", "altitude"])]
        return _meet_stations(field, axis, rows, positions, table, ground[rows])

    from_sea = rows[(kinds == "altitude") & np.isfinite(positions[axis][rows])]
    if (lacking := from_sea[np.isnan(ground[from_sea])]).size and (
        orography := ensemble.ground(field.name)
    ):
        Stencil(orography, positions, lacking).apply(ground[None])
    positions[axis][from_sea] -= np.nan_to_num(ground[from_sea]) / metres
    if (lacking := from_sea[np.isnan(ground[from_sea])]).size:
        doubt = (
            "{count} altitudes of {name} were taken as heights above the ground, whose own "
            "altitude is not known. Give it in a column elevation, or in a variable of the members "
            "with the standard_name surface_altitude. If they count from the ground, set "
            "{key}=height."
        )
        _doubt(table, field, lacking, doubt)
    elif (unsaid := rows[(kinds == "") & (np.abs(ground[rows]) > 0)]).size:
        doubt = (
            "The heights of {count} {name} rows were taken to count from the ground, as the levels "
            "do. If they do, set {key}=height. If they count from the sea, set it to altitude, and "
            "their elevations are subtracted."
        )
        _doubt(table, field, unsaid, doubt)


def _meet_stations(
    field: EnsembleField,
    axis: Axis,
    rows: Indices,
    positions: Positions,
    table: Table,
    ground: Floats,
) -> None:
    """Put stations' reports at the level of a field that lies a few metres above the ground."""
    height, metres = positions[axis][rows], in_si(axis.units)
    off, above = axis.excludes(height), height * metres - ground
    positions[axis][rows[off & (above > -1) & (above < _MAST)]] = axis.points[0]
    aloft = off & (above >= _MAST)
    positions[axis][rows[aloft]] = above[aloft] / metres
    if (unknown := off & np.isnan(above) & (height * metres < _HIGHEST)).any():
        # Several heights at one place are a mast or a sounding, and no station's elevation.
        places = [np.nan_to_num(positions[d][rows]) for d in directions(field) if d is not axis]
        unknown &= pd.Series(height).groupby(places).transform("nunique").to_numpy() == 1
    if unknown.any():
        positions[axis][rows[unknown]] = axis.points[0]
        doubt = (
            f"{{field}} lies {axis.points[0] * metres:g} m above the ground, so the heights of "
            "{count} of its observations were taken for their stations' elevations. If they are, "
            "set {key}=none, and if they count from the ground, set it to height."
        )
        _doubt(table, field, rows[unknown], doubt)


def _doubt(table: Table, field: EnsembleField, rows: Indices, template: str) -> None:
    """Record that what these rows' heights count from was guessed."""
    name = table.texts("observed_as")[rows[0]] or field.name
    key = f"analysis.variables.{name}.vertical"
    doubt = template.format(field=field.name, name=name, count=len(rows), key=key)
    table.bases[f"height of {name}"] = Basis("guess", f"the levels of {field.name}", doubt)


def _elevations(table: Table) -> Floats:
    """Return the altitude of the ground at each row, in m, or NaN where the table lacks it."""
    found = np.full(len(table), np.nan)
    for name in (name for name in table.names if _ELEVATIONS.fullmatch(plain(name))):
        numbers = pd.to_numeric(table.texts(name), errors="coerce").astype(np.float64)
        code = is_fill_code(numbers) & ((numbers < -900) | (numbers > 9000))
        known = np.isnan(found) & ~code
        found[known] = numbers[known] * in_si(table.unit(name))
    return found
