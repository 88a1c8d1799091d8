"""The observations' positions along each axis, from the columns named like the coordinates."""

from collections.abc import Iterable, Mapping

import numpy as np

from da_letkf.arrays import Floats
from da_letkf.geometry.axes import Axis
from da_letkf.geometry.fields import Ensemble
from da_letkf.names import plain
from da_letkf.observations.table import Table

_ALIASES = {"longitude": ["lon", "longitude"], "latitude": ["lat", "latitude"]}


def column_names(ensemble: Ensemble) -> dict[str, list[str]]:
    """For each coordinate, the columns that may give positions along it, the best first.

    Staggered coordinates stand in for each other, so the column x serves x_node too.
    """
    coordinates = ensemble.coordinates()
    taken = set(map(plain, coordinates))
    names = {}
    for name, (kind, units) in coordinates.items():
        parallel = [
            other
            for other, (other_kind, other_units) in coordinates.items()
            if kind and other_kind == kind and len({units, other_units} - {""}) <= 1
        ]
        aliases = [a for a in _ALIASES.get(kind, [kind.lower()]) if a and a not in taken]
        names[name] = list(dict.fromkeys([name, *parallel, *aliases]))
    return names


def find_columns(
    table: Table, ensemble: Ensemble, axes: Iterable[Axis], observed: Iterable[Axis]
) -> dict[str, list[str]]:
    """The table's columns for each of `axes`, of which the observed fields lie on `observed`."""
    candidates, observed = column_names(ensemble), set(observed)
    found = {}
    for axis in axes:
        found[axis.name] = [name for name in candidates[axis.name] if table.has(name)]
        # Observations at the surface need no height.
        needed = len(axis.points) > 1 and (axis.direction != "Z" or axis in observed)
        if needed and len(table) and not found[axis.name]:
            wanted = " or ".join(map(repr, candidates[axis.name]))
            hint = (
                f" If {axis.name!r} is staggered against another coordinate, give both the "
                "attribute axis. If it is no direction in space, list in analysis.fields only "
                "fields without it."
            )
            raise table.missing(wanted, "" if axis.direction else hint)
    return found


def merge_columns(numbers: Mapping[str, Floats], columns: list[str]) -> Floats:
    """Each row's position from the first of `columns` that has one; NaN if none has."""
    position = np.full(len(numbers["value"]), np.nan)
    for name in reversed(columns):
        position = np.where(np.isfinite(numbers[name]), numbers[name], position)
    return position
