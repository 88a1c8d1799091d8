"""Tables in NetCDF: a row for each observation along `obs`, or a variable for each quantity."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.clock import is_dated, tells_time
from da_letkf.formats.dates import calendar_name, to_dates
from da_letkf.formats.durations import seconds_in
from da_letkf.formats.netcdf import attributes, is_numeric
from da_letkf.formats.units import measures
from da_letkf.geometry.locations import role
from da_letkf.names import plain, spellings
from da_letkf.observations.readers.flags import flag_columns
from da_letkf.observations.readers.layout import RowLayout
from da_letkf.observations.table import HEIGHT_KIND, Table

Attributes = Mapping[str, Mapping[str, Any]]  # by variable
_OFFSET = re.compile(r"(.*_)?(dtime|time_(offset|delta|difference)|(delta|offset)_time)(_from.*)?")


def read_netcdf(
    file: Any, source: str, dates: bool, names: Collection[str], mapped: Collection[str]
) -> Table:
    """With `dates`, times that count from a date become ISO text. `names` are the columns that
    the members' grids take as positions, and `mapped` the variables that are asked for."""
    attrs = {name: attributes(variable) for name, variable in file.variables.items()}
    listed = " ".join(str(each.get("coordinates", "")) for each in attrs.values()).split()
    coordinates = {*file.dimensions, *listed}
    roles = {name: _role(name, attrs[name], name in coordinates, names) for name in attrs}
    placed = "longitude" in roles.values() or any(spellings(n, attrs) for n in ("x", *names))
    wide = placed and not {"value", "variable"} & set(map(plain, attrs))
    wanted = [name for name in attrs if wide and spellings(name, mapped)]
    layout = _widest(file, attrs, wanted, source) if wide else _along_obs(file, source)
    columns = {
        name: cells
        for name, variable in file.variables.items()
        if (cells := layout.column(variable)) is not None
    }

    # A table along `obs` has our own names, unless its `time` lacks a unit of time.
    kinds = ["time", "longitude", "latitude", "depth", "height", "pressure"] if wide else []
    plain_times = (seconds_in(_units(attrs, name) or "s") for name in spellings("time", columns))
    if dates and not wide and not any(plain_times):
        kinds = ["time"]
    titles: dict[str, str] = {}
    grounds = [n for n in columns if str(attrs[n].get("standard_name")) == "surface_altitude"]
    bases = {}
    for kind in kinds:
        if found := [name for name in columns if roles[name] == kind and name not in wanted]:
            best = max(found, key=lambda name: _claim(file[name], kind, attrs, wanted))
            for altitude in found if kind == "height" else ():
                if own := _above_station(file, altitude, columns, attrs, wanted):
                    best, grounds = own, [*grounds, altitude]
            titles |= {name: f"{name}_in_file" for name in columns if plain(name) == kind}
            titles[best], bases[kind] = kind, _basis(best, kind, attrs[best])
    for time in [name for name in columns if dates and plain(titles.get(name, name)) == "time"]:
        if columns[time].dtype.kind == "f":
            if offset := _offset(file, time, columns, attrs):
                theirs, ours = (seconds_in(_units(attrs, name)) or 1 for name in (offset, time))
                columns[time] = columns[time] + columns.pop(offset) * theirs / ours
                bases["time"] = Basis("guess", f"the name {offset}, which is added to {time}")
            columns[time] = as_dates(columns[time], attrs[time], source)

    if "height" in titles.values() and not spellings("elevation", columns):
        titles |= {name: "elevation" for name in grounds[:1] if name not in wanted}
    units = {titles.get(name, name): _units(attrs, name) for name in columns}
    named = {titles.get(name, name): cells for name, cells in columns.items()}
    for name in columns if "height" in names else ():
        title, stated = titles.get(name, name), str(attrs[name].get("standard_name"))
        if plain(title) == "height" and stated in ("height", "altitude"):
            named[HEIGHT_KIND] = np.full(layout.count, stated, dtype=object)
    table = Table(named.items(), np.arange(1, layout.count + 1), source, units=units, bases=bases)
    table.attrs = {titles.get(name, name): attrs[name] | {"name": name} for name in columns}
    table.repeats = {
        name: layout.repeats(file[name].dimensions)
        for name in wanted or columns
        if wide and is_numeric(file[name]) and file[name].size < layout.count and not roles[name]
    }
    if not wide and table.ancillaries("value"):
        named |= flag_columns(table, "value", sorted(set(table.texts("variable"))))
        table = Table(named.items(), table.rows, source, units=units, bases=table.bases)
    return table


def _units(attrs: Attributes, name: str) -> str:
    return str(attrs[name].get("units", ""))


def _along_obs(file: Any, source: str) -> RowLayout:
    values = [file[name].dimensions for name in spellings("value", file.variables)]
    along = [("obs",)] if "obs" in file.dimensions else values  # pandas calls it "index"
    if not along or len(along[0]) != 1:
        raise InputError(
            f"{source}: the dimension 'obs' is missing; it has "
            f"{', '.join(file.dimensions) or 'none'}. Nor is it an IODA or an Argo file, or a "
            "table with the stations' positions."
        )
    return _linked(file, along[0], source)


def _widest(file: Any, attrs: Attributes, wanted: list[str], source: str) -> RowLayout:
    """The layout of the largest variable, such as (station, time), that holds the wanted ones."""
    bounds = {str(each.get("bounds")) for each in attrs.values()}
    numeric = [v for name, v in file.variables.items() if is_numeric(v) and name not in bounds]
    numeric.sort(key=lambda variable: (-variable.size, variable.name not in wanted))
    for dims in dict.fromkeys(variable.dimensions for variable in numeric):
        layout = _linked(file, dims, source)
        if all(set(file[name].dimensions) <= set(layout.index) for name in wanted):
            return layout
    shapes = ", ".join(f"{name}({', '.join(file[name].dimensions)})" for name in wanted)
    raise InputError(
        f"{source}: {shapes} make no one table. List in analysis.variables only those with the "
        "same dimensions."
    )


def _linked(file: Any, dims: tuple[str, ...], source: str) -> RowLayout:
    return RowLayout([file.dimensions[dim] for dim in dims], len(file.variables), source).linked(
        file
    )


def _role(name: str, attrs: Mapping[str, Any], is_coordinate: bool, names: Collection[str]) -> str:
    """The position or time that a variable may hold, by our name for it; otherwise ""."""
    if known := role(name, attrs) or "time" * tells_time(name, attrs):
        return known
    stated, unit = str(attrs.get("standard_name")), measures(str(attrs.get("units", "")))
    way = str(attrs.get("positive", "")).strip().lower()
    # The sea floor's depth and a tide's height have a direction too, but place no value.
    directed = way and (is_coordinate or plain(name) in ("z", "depth", "deph", "height", "alt"))
    marked = str(attrs.get("axis")).upper() == "Z" or stated in ("depth", "altitude")
    if not (directed or marked or (is_coordinate and unit == "pressure")):
        return ""
    down = way == "down" or (not way and "depth" in f"{stated} {name.lower()}")
    kind = {"pressure": "pressure", "length": "depth" if down else "height"}.get(unit, "")
    return kind if kind in names else ""


def _above_station(
    file: Any, altitude: str, columns: Collection[str], attrs: Attributes, wanted: list[str]
) -> str:
    """Return the variable of the heights above the ground, if `altitude` is that of the
    station beneath them, as in CF's layout of stations. Otherwise return ""."""
    moving = re.search("trajectory|profile", str(getattr(file, "featureType", "")).lower())
    for name in columns if str(attrs[altitude].get("standard_name")) == "altitude" else ():
        is_height = str(attrs[name].get("standard_name", plain(name))) == "height"
        # An aircraft or a balloon gives its own position twice.
        twice = moving and file[name].dimensions == file[altitude].dimensions
        if is_height and name not in wanted and not twice:
            return name
    return ""


def _claim(variable: Any, kind: str, attrs: Attributes, wanted: list[str]) -> tuple[int, ...]:
    """Rank a variable among those that may hold one position or the time. The highest is used."""
    name, own = variable.name, attrs[variable.name]
    stated, listed = own.get("standard_name"), [attrs[n].get("coordinates") for n in wanted]
    return (
        not re.search("forecast|reference", f"{stated} {name}") and is_dated(attrs[name]),
        variable.size,
        name in " ".join(map(str, listed)).split(),
        "axis" in own,
        stated == kind,
        plain(name) == kind,
    )


def _basis(name: str, kind: str, attrs: Mapping[str, Any]) -> Basis:
    marks = {"positive": ".", "units": " since |degrees?_?[enEN]", "standard_name": f"^{kind}$"}
    for key, form in (marks | {"axis": "."}).items():
        if re.search(form, str(attrs.get(key, ""))):
            return Basis("attribute", f"{name}:{key}")
    return Basis("guess", f"the name {name}")


def _offset(file: Any, time: str, columns: Collection[str], attrs: Attributes) -> str:
    """The variable that says how long after the file's time each pixel was seen, if any does."""
    for name in columns:
        units, labels = _units(attrs, name), (name, str(attrs[name].get("long_name")))
        is_length = seconds_in(units) and not re.search(r" since +\d", units)
        is_finer = file[name].size > file[time].size or file[name].ndim > file[time].ndim
        if is_length and is_finer and any(_OFFSET.fullmatch(plain(label)) for label in labels):
            return name
    return ""


def as_dates(numbers: NDArray[Any], attrs: Mapping[str, Any], source: str) -> NDArray[Any]:
    """Return times as ISO text if they count from a date, and otherwise as they are."""
    units = str(attrs.get("units", ""))
    if not is_dated(attrs):
        return numbers
    if (dates := to_dates(numbers, units, calendar_name(attrs.get("calendar")))) is None:
        raise InputError(f"{source}: its times, in {units!r}, cannot be read as dates.")
    return np.array(dates, dtype=object)
