"""Moving a table's positions into the columns that say what they are."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.units import in_si, measures, spelt
from da_letkf.geometry.dimensions import ALIASES, VERTICALS
from da_letkf.geometry.ensemble import Ensemble
from da_letkf.names import plain
from da_letkf.observations.mapping import Mapped
from da_letkf.observations.positions import position_units
from da_letkf.observations.table import LEVEL_KIND, UNMAPPED, Table

LEVELS = (*VERTICALS, "z", "level", "lev", "altitude", "model_level")


def with_degrees(table: Table, targets: Mapping[str, str]) -> Table:
    """The table with x as its longitude and y as its latitude, if it has no others and the
    members take no such columns. `targets` are the columns that they do take, with their units."""
    for name, (kind, limit) in {"x": ("longitude", 360), "y": ("latitude", 90)}.items():
        own = ALIASES[kind][0]
        taken = name in map(plain, targets) or any(map(table.has, ALIASES[kind]))
        if own not in targets or taken or not table.has(name):
            continue
        unit = spelt(table.unit(name))
        numbers = table.numbers([name])[name] if unit in ("", "degrees") else None
        if numbers is not None and not (np.abs(numbers) > limit).any():
            table = table.replaced({name: None, own: numbers}, {own: "degrees"})
            doubt = (
                f"The column {name} was taken for the {kind} in degrees. If it is, call it {own}."
            )
            table.bases[own] = Basis("guess", f"the name {name}", "" if unit else doubt)
    return table


def with_verticals(table: Table, mapped: Mapped, ensemble: Ensemble) -> Table:
    """The table with each level in the column of its kind, where `variables.*.vertical` or the
    file's format says what that is."""
    if not (mapped.vertical.any() or table.has(LEVEL_KIND)):
        return table
    kinds = np.where(mapped.vertical != "", mapped.vertical, table.texts(LEVEL_KIND))
    known, every = ensemble.dimensions, position_units(ensemble)
    labels = [plain(known.label(dim)) for dim in known.spatial if known.meaning(dim) == "Z"]
    given = table.numbers(filter(table.has, dict.fromkeys([*LEVELS, *labels])))
    stated, target = kinds != "", np.where(kinds == "altitude", "height", kinds)
    columns: dict[str, Any] = {n: np.where(stated, np.nan, each) for n, each in given.items()}
    units = {}
    for kind in (kind for kind in VERTICALS if kind in target):
        at_sea = kind == "pressure" and "depth" in every and "pressure" not in every
        unit = units[kind] = table.unit(kind) or ("dbar" if at_sea else ensemble.column_unit(kind))
        level = columns.setdefault(kind, np.full(len(table), np.nan))
        for name in sorted(given, key=lambda name: name != kind):
            alike = measures(table.unit(name)) == measures(unit)
            scale = in_si(table.unit(name)) / in_si(unit) if alike else 1.0
            np.copyto(level, given[name] * scale, where=(target == kind) & np.isnan(level))
    _check_levelless(mapped, kinds, ensemble)
    # A column that is left empty must not decide how the members' levels are read.
    emptied = [
        n for n, each in columns.items() if np.isnan(each[mapped.left_out != UNMAPPED]).all()
    ]
    table = table.replaced(columns | dict.fromkeys(emptied) | {LEVEL_KIND: kinds}, units)
    for name in dict.fromkeys(mapped.names[mapped.vertical != ""]):
        table.bases[f"level of {name}"] = Basis("key", f"analysis.variables.{name}.vertical")
    return table


def _check_levelless(mapped: Mapped, kinds: NDArray[Any], ensemble: Ensemble) -> None:
    """Refuse `vertical: none` for a variable whose field has several levels."""
    known, rows = ensemble.dimensions, kinds == "none"
    for name, field in dict(zip(mapped.names[rows], mapped.fields[rows], strict=True)).items():
        for dim in ensemble.spaces.get(field, ()):
            if known.meaning(dim) == "Z" and known.sizes[dim] > 1:
                raise InputError(
                    f"analysis.variables.{name}.vertical is none, but the field {field} has "
                    f"{known.sizes[dim]} levels along {dim!r}, so its observations need one."
                )
