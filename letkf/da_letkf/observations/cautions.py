"""Warnings about an analysis that can be made, but may not be the one that was meant."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

import numpy as np

from da_letkf.arrays import Floats, Indices
from da_letkf.formats.units import in_si, spelt
from da_letkf.geometry.axes import Axis, is_parametric
from da_letkf.geometry.dimensions import VERTICALS
from da_letkf.geometry.field import EnsembleField
from da_letkf.names import plain
from da_letkf.observations.bases import doubts
from da_letkf.observations.converting import CONVERTED, doubtful_conversions
from da_letkf.observations.idle_keys import absent_variables, idle_keys
from da_letkf.observations.innovations import Innovations
from da_letkf.observations.losses import losses
from da_letkf.settings import Settings

_FAR = 10  # standard deviations, for the median departure of a variable
_WILD = 50  # for a single departure
_DAY = 86400

# A "routine" warning is usual in one cycle of many. A "doubt" is about how the input was read.
Kind = Literal["routine", "doubt", "other"]

# How a number in one unit becomes one in another, for mistakes that are often made.
_MISTAKES = {
    "in °C, and the field in K": (1.0, 273.15),
    "in K, and the field in °C": (1.0, -273.15),
    "in °F, and the field in K": (5 / 9, 255.372),
    "in °F, and the field in °C": (5 / 9, -17.778),
    "in a unit 100 times the field's, such as hPa for Pa": (100.0, 0.0),
    "in a unit a hundredth of the field's, such as Pa for hPa, cm for m, or per cent": (0.01, 0.0),
    "in a unit 1000 times the field's, such as km for m": (1000.0, 0.0),
    "in a unit a thousandth of the field's, such as g/kg for kg/kg": (0.001, 0.0),
}


def cautions(innovations: Innovations, settings: Settings, fields: list[str]) -> dict[str, Kind]:
    """Each warning after an analysis in which `fields` took part, with its kind."""
    ensemble = innovations.ensemble
    found: list[tuple[Kind, Iterable[str]]] = [
        (
            "other" if len(innovations.used) else "routine",
            _no_effect(innovations, settings, fields),
        ),
        ("doubt", doubts(innovations, settings)),
        ("other", [*losses(innovations, settings), *idle_keys(innovations, settings)]),
        ("routine", absent_variables(innovations.table, settings)),
        ("routine", _several_times(innovations, settings)),
        ("other", _times(innovations, settings)),
        ("doubt", ensemble.warnings),
        ("other", ensemble.clock.differences(ensemble.labels)),
    ]
    for name, rows in innovations.compared().items():
        found.append(("other", doubtful_conversions(innovations, name, rows)))
        found.append(("other", _departures(innovations, name, rows)))
    # The observed fields, and one of the others on each grid.
    others = {field.grid: field for field in innovations.changing}
    for field in dict.fromkeys([*innovations.observed, *others.values()]):
        found.append(("doubt", _positions(innovations, field, settings)))
    found += [("doubt", _unused_columns(innovations, field)) for field in innovations.observed]
    return {text: kind for kind, texts in found for text in texts}


def _no_effect(innovations: Innovations, settings: Settings, fields: list[str]) -> Iterator[str]:
    """A warning if the whole analysis, or some of its observations, changed nothing."""
    if not len(innovations.used):
        yield "No observation could be used, so the ensemble is as it was."
    elif not fields:
        yield "No field that may change differs between the members, so they are as they were."
    elif settings.update == "all" and (
        lost := np.count_nonzero(~innovations.reached[innovations.used])
    ):
        sphere = any(
            (f.grid.surface and not f.grid.surface.is_flat)
            or any(a and a.geographic for a in f.grid.axes)
            for f in innovations.changing
        )
        yield (
            f"No grid point is in reach of {lost} of the used observations, which therefore had "
            "no effect. The localisation is too narrow for the grid"
            + (": radius is in km here." if sphere and settings.localisation.radius else ".")
        )


def _several_times(innovations: Innovations, settings: Settings) -> Iterator[str]:
    """Warn if observations of several times were used without a window."""
    if innovations.times is None or settings.window:
        return
    times = innovations.times[innovations.used]
    if (count := len(set(times[times == times]) - {""})) > 1:
        yield (
            f"The observations have {count} different times. All were used as if of one; "
            "analysis.window leaves out those far from the members'."
        )


def _times(innovations: Innovations, settings: Settings) -> Iterator[str]:
    """Warn of observations on days that the calendar lacks, or far from the members' time."""
    if innovations.times is None:
        return
    yield from innovations.ensemble.clock.lacking_days(innovations.times, bool(settings.window))
    if settings.window or not len(innovations.used):
        return
    times, clock = innovations.times[innovations.used], innovations.ensemble.clock
    offsets = clock.offsets(times) if times.dtype.kind != "f" else None
    if offsets is not None and (far := np.isfinite(offsets) & (np.abs(offsets) > _DAY)).any():
        worst = np.argmax(np.where(far, np.abs(offsets), 0))
        yield (
            f"The members' time, {clock.texts()[0]}, is more than a day from {far.sum()} of the "
            f"observations. The furthest, of {times[worst]}, is "
            f"{abs(offsets[worst]) / _DAY:.4g} days off."
        )


def copies(innovations: Innovations) -> Iterator[str]:
    """Warn of members that are copies. Call it before the update, whose rounding parts them."""
    fields, labels = innovations.changing, innovations.ensemble.labels
    if not fields:
        return
    # A few values tell most members apart, and the rest are compared in full.
    values: Any = fields[0].values
    count = values[0].size
    index = np.unravel_index(np.arange(0, count, count // 97 + 1), fields[0].values.shape[1:])
    seen: dict[bytes, list[int]] = {}
    for member, sample in enumerate(values[:, *index]):
        alike = seen.setdefault(sample.tobytes(), [])
        for other in alike[:20]:
            if all(
                np.array_equal(f.values[member], f.values[other], equal_nan=True) for f in fields
            ):
                yield (
                    f"{labels[member]} is a copy of {labels[other]}: their fields are the same, so "
                    "that state counts twice."
                )
                break
        else:
            alike.append(member)


def _departures(innovations: Innovations, name: str, rows: Indices) -> Iterator[str]:
    """Warn of a variable that is far from its forecast, and name the likely mistake of unit."""
    value, forecast = innovations.value[rows], innovations.mean[rows]
    deviation = np.hypot(innovations.spread[rows], innovations.error[rows])
    distance = np.abs(value - forecast) / deviation
    if (usual := _median(distance)) >= _FAR:
        known = name in innovations.ensemble.names
        unit = spelt(innovations.ensemble.units(name)) if known else ""
        fits = {
            text: _median(np.abs(value * scale + offset - forecast))
            for text, (scale, offset) in _MISTAKES.items()
            if not (offset and unit) or spelt(text.split()[-1]) == unit  # the field's unit is last
        }
        best = min(fits, key=fits.__getitem__)
        cause = "Check their unit, their vertical position and their error_std."
        if fits[best] < 0.2 * min(
            _median(np.abs(value - forecast)), _median(np.abs(forecast)) + 50
        ):
            cause = f"They look as if they were {best}. State their unit, and they are converted."
            if known and not innovations.ensemble.units(name):
                cause += f" The field needs one too, in analysis.attributes.{name}.units."
        yield (
            f"The observations{f' of {name}' if name else ''} are typically {usual:.0f} standard "
            f"deviations from the forecast ({_median(value):.5g} against {_median(forecast):.5g}). "
            + cause
        )
    elif (wild := (distance > _WILD) & np.isin(rows, innovations.used)).any():
        yield (
            f"The forecast is more than {_WILD} standard deviations from {wild.sum()} of the used "
            f"observations{f' of {name}' if name else ''}. The first, at "
            f"{innovations.table.where(rows[wild.argmax()])}, is {value[wild.argmax()]:g}. Is it "
            "in another unit, or a code? analysis.outlier_threshold leaves such out."
        )


def _median(values: Floats) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _positions(innovations: Innovations, field: EnsembleField, settings: Settings) -> Iterator[str]:
    """Warn of positions that were read in a way that the user may not expect."""
    ensemble, positions, grid = innovations.ensemble, innovations.positions, field.grid
    known, z = ensemble.dimensions, grid.axes[0]
    if not len(innovations.table):
        return
    local = settings.localisation.radius or settings.localisation.size
    if local and not grid.surface and (dim := ensemble.locations.mesh(ensemble.spaces[field.name])):
        hint = f" A run draws them so if analysis.attributes.{field.name}.location is node or face."
        yield (
            f"{dim!r} numbers the cells of a mesh, and the observations were localised by that "
            "number, not by distance. Give their lon and lat, and a radius in km, or on a plane "
            f"their x and y, in its place.{hint if ensemble.locations.meshes else ''}"
        )
    if z is None or len(z.points) == 1:
        return

    key: Axis | str = "pressure" if grid.levels else z
    if field in innovations.observed and (
        z.in_air or (grid.levels and key in grid.levels.positions)
    ):
        given = positions[key][innovations.rows_of(field.name)]
        given = np.exp(given) if z.logarithmic else given
        levels = grid.levels.positions["pressure"] if grid.levels else z.value(slice(None))
        # Positions from a column in hPa on levels in Pa all lie in the top hundredth.
        if (given := given[given > 0]).size:
            bottom, unit = np.nanmax(levels), 1.0 if grid.levels else in_si(known.unit(z.dim))
            if bottom * unit > 2e4 and 0.001 * bottom < given.max() <= 0.011 * bottom + 100 / unit:
                yield (
                    f"The pressures of the observations of {field.name} are all below "
                    f"{given.max() * unit * 1.0001:.4g} Pa. If they are meant in hPa, say so in "
                    "the column's name, as in 'pressure (hPa)'."
                )
            elif given.min() > 5 * bottom:
                yield (
                    f"The pressures of the observations of {field.name} are far above the levels'. "
                    "If they are meant in Pa, say so in the column's name, as in 'pressure (Pa)'."
                )
    if grid.levels:
        return
    names = [plain(column.name) for column in positions.columns[z]]
    measured = known.quantity(z.dim)
    if names[:1] == ["z"] and plain(z.name)[0] != "z" and measured in ("pressure", "depth"):
        yield (
            f"The column z was read as a {measured} like {z.name}, in "
            f"{known.unit(z.dim) or 'its unit'}. To say what it is, call it depth, height or "
            "pressure."
        )
    if names and is_parametric(known.attrs(z.dim)) and z.points.max() > 100:
        yield (
            f"The column {names[0]} was read as the label of a hybrid level, which is not its "
            "pressure. For true pressures, call the column pressure"
            + ("." if ensemble.recipes(field.name) else ", and set analysis.grid.vertical.")
        )
    upright = any(innovations.table.has(name) for name in VERTICALS)
    if (
        not names
        and upright
        and settings.localisation.vertical_radius
        and field in innovations.changing
    ):
        yield (
            f"The observations have no position along {z.name!r}, so they reach every level of it "
            "whatever vertical_radius is."
        )


def _unused_columns(innovations: Innovations, field: EnsembleField) -> Iterator[str]:
    """Warn of units and levels that the observations give, but that their field cannot use."""
    table, rows = innovations.table, innovations.used_of([field.name])
    unitless = table.has("units") and not spelt(innovations.ensemble.units(field.name))
    given = table.texts("units")[rows][table.texts(CONVERTED)[rows] == ""] if unitless else ()
    if units := set(map(spelt, set(given))) - {"", "1"}:
        yield (
            f"The field {field.name} states no unit, so its observations in "
            f"{' and '.join(sorted(units))} were taken as they are. To have them converted, give "
            f"its unit in analysis.attributes.{field.name}.units."
        )
    if field.grid.axes[0] is None and field.level is None:
        for name in filter(table.has, ("depth", "pressure")):
            if len(set(table.texts(name)[rows]) - {""}) > 1:
                yield (
                    f"The field {field.name} has no levels, so its observations were used whatever "
                    f"their {name} is."
                )
