"""A member file's dimensions, coordinates and headers, and checking that two files agree."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from da_letkf.errors import InputError
from da_letkf.formats.clock import Clock, find_clock, tells_time
from da_letkf.formats.corrections import Corrections, file_attributes
from da_letkf.formats.netcdf import attributes, is_numeric, open_netcdf
from da_letkf.formats.packing import Packing
from da_letkf.formats.units import conversion
from da_letkf.geometry.axes import meaning
from da_letkf.geometry.ensemble import MAX_MEMBERS, check_size
from da_letkf.geometry.locations import role
from da_letkf.geometry.meshes import is_topology, mesh_variables
from da_letkf.geometry.projections import is_mapping
from da_letkf.resources import require_memory
from da_letkf.scratch.blocks import Box, blocks
from da_letkf.scratch.spilled import Array
from da_letkf.settings import Settings

FORMAT_VERSION = 1  # the newest of our own model's states that this package knows
_MEMBER_NAMES = {"member", "members", "mem", "ens", "ensemble", "ens_member", "ensemble_member"}
_MEMBER_NAMES |= {"member_id", "realization", "realisation", "number"}


@dataclass(frozen=True)
class Header:
    """A numeric variable, apart from its values."""

    dims: tuple[str, ...]
    attrs: dict[str, Any]
    packing: Packing


@dataclass(frozen=True)
class FileLayout:
    path: Path
    sizes: dict[str, int]
    member_dim: str | None
    coordinates: dict[str, xr.Variable]
    fields: dict[str, Header]
    common: dict[str, Header]  # variables that a file's members share
    groups: list[str]
    names: list[str]  # of all its variables
    clock: Clock  # of the chosen record, or of all if none is chosen
    record: int | None

    @property
    def members(self) -> int:
        return self.sizes[self.member_dim] if self.member_dim else 1

    def shape(self, name: str) -> dict[str, int]:
        """The dimensions of one member's field."""
        pairs = zip(self._dims(name), self.slab(name, 0), strict=True)
        return {dim: self.sizes[dim] for dim, index in pairs if isinstance(index, slice)}

    def slab(self, name: str, member: int) -> tuple[int | slice, ...]:
        """The index of one member's field in the file's variable."""
        chosen = {self.clock.dim: self.record, self.member_dim: member}
        indices = [chosen.get(dim) for dim in self._dims(name)]
        return tuple(slice(None) if index is None else index for index in indices)

    def blocks(self, variable: Any, portion: int) -> Iterator["Block"]:
        """Cover a field with blocks of whole chunks, so that none is decompressed twice."""
        dims, slab = self._dims(variable.name), self.slab(variable.name, 0)
        along = [n for n, d in enumerate(dims) if d == self.member_dim or slab[n] == slice(None)]
        chunking, chunks = variable.chunking(), None
        if isinstance(chunking, list):
            chunks = [chunking[n] for n in along]
            variable.set_var_chunk_cache(size=0)
        axis = next((i for i, n in enumerate(along) if dims[n] == self.member_dim), None)
        for box in blocks([variable.shape[n] for n in along], portion // 8, chunks):
            sides = dict(zip(along, box, strict=True))
            index = tuple(sides.get(n, chosen) for n, chosen in enumerate(slab))
            own = tuple(side for i, side in enumerate(box) if i != axis)
            yield Block(index, slice(0, 1) if axis is None else box[axis], own, axis)

    def _dims(self, name: str) -> tuple[str, ...]:
        return (self.fields.get(name) or self.common[name]).dims


@dataclass(frozen=True)
class Block:
    """A part of a field in a file."""

    index: tuple[int | slice, ...]  # into the file's variable
    members: slice  # which of the file's members it covers
    box: Box  # which part of each member it covers
    member_axis: int | None

    def by_member(self, stored: Array) -> Array:
        """Return a view of the values that were read at `index`, with the members first."""
        return (
            stored[None] if self.member_axis is None else np.moveaxis(stored, self.member_axis, 0)
        )


def read_layout(path: Path, settings: Settings, first: FileLayout | None = None) -> FileLayout:
    """Read a file's headers and coordinates. Coordinates equal to those of `first` are shared."""
    with open_netcdf(path) as file:
        _check_version(attributes(file).get("format_version"), path)
        sizes = {name: len(dim) for name, dim in file.dimensions.items()}
        headers, stated = {}, file_attributes(file, settings.attributes)
        for name, variable in file.variables.items():
            if is_numeric(variable):
                packing = Packing(variable.dtype, stated[name], f"{path}, variable {name!r}")
                headers[name] = Header(variable.dimensions, stated[name], packing)
        member_dim = next((dim for dim in sizes if _counts_members(dim, headers)), None)
        if member_dim and not 0 < sizes[member_dim] <= MAX_MEMBERS:
            check_size(sizes[member_dim], str(path))
        clock = _read_clock(file, path, stated, headers, member_dim, settings)
        record = clock.choose(settings.time, str(path))
        declared = _coordinate_names(headers, settings, {member_dim, clock.dim}) | {clock.name}
        declared |= mesh_variables(stated, sizes)

        coordinates = {}
        fields: dict[str, Header] = {}
        common: dict[str, Header] = {}
        for name, variable in file.variables.items():
            describes = is_topology(stated[name]) or is_mapping(stated[name])
            if "grid_mapping_name" in stated[name] or (describes and variable.size <= 1):
                attrs = {k: v for k, v in stated[name].items() if k != "_FillValue"}
                coordinates[name] = xr.Variable((), 0, attrs)
            elif name not in headers or len(set(headers[name].dims)) < len(headers[name].dims):
                continue
            elif name not in declared:
                own = not member_dim or sizes[member_dim] == 1 or member_dim in headers[name].dims
                (fields if own else common)[name] = headers[name]
            elif name != member_dim:
                chosen = {member_dim: 0, clock.dim: record}
                coordinates[name] = _read_coordinate(variable, headers[name], chosen, path)
                if first and name in first.coordinates:
                    same = coordinates[name].identical(first.coordinates[name])
                    coordinates[name] = first.coordinates[name] if same else coordinates[name]
        groups = list(file.groups)

    clock = clock if record is None else clock.at(record)
    if clock.stated:  # in one form, however the file holds it
        along = () if record is not None else (clock.dim,)
        attrs = {"units": clock.units, "calendar": clock.calendar} if clock.units else {}
        time = clock.values[0, 0] if record is not None else clock.values[0]
        coordinates[str(clock.name)] = xr.Variable(along, time, attrs | {"axis": "T"})
        coordinates[str(clock.name)].encoding["basis"] = clock.basis
    return FileLayout(
        path, sizes, member_dim, coordinates, fields, common, groups, list(stated), clock, record
    )


def _read_coordinate(
    variable: Any, header: Header, chosen: dict[str | None, int | None], path: Path
) -> xr.Variable:
    dims = [dim for dim in header.dims if chosen.get(dim) is None]
    count = math.prod(n for dim, n in zip(header.dims, variable.shape, strict=True) if dim in dims)
    require_memory(32 * count, f"reading {path}")
    index = tuple(slice(None) if dim in dims else chosen[dim] for dim in header.dims)
    return xr.Variable(dims, header.packing.unpack(variable[index]), header.attrs)


def _read_clock(
    file: Any,
    path: Path,
    stated: Corrections,
    headers: dict[str, Header],
    member_dim: str | None,
    settings: Settings,
) -> Clock:
    variables = {}
    for name, variable in file.variables.items():
        if (count := math.prod(variable.shape)) > 2**58:
            raise InputError(
                f"{path}: {name!r} has {count:.3g} values, more than any memory holds."
            )
        attrs, dims = stated[name], variable.dimensions
        values: Any = np.broadcast_to(np.nan, variable.shape)
        if tells_time(name, attrs) and len(set(dims) - {member_dim}) <= 1 + (name not in headers):
            require_memory(64 * count, f"reading {path}")
            values = np.asarray(variable[...])
            values = headers[name].packing.unpack(values) if name in headers else values
        if len(set(dims)) == len(dims):
            variables[name] = xr.Variable(dims, values, attrs)
    sizes = {name: len(dim) for name, dim in file.dimensions.items()}
    unlimited = [name for name, dim in file.dimensions.items() if dim.isunlimited()]
    return find_clock(variables, sizes, member_dim, unlimited if settings.time is not None else ())


def check_alike(first: FileLayout, other: FileLayout, names: list[str]) -> None:
    """Raise InputError unless `other` has these fields on the same grids as `first`."""

    def differs(what: str, here: object, there: object) -> InputError:
        return InputError(f"{other.path}: {what} {here}, but {there} in {first.path}.")

    for name in names:
        if name not in other.fields:
            raise InputError(f"{other.path}: the field {name!r} is missing; {first.path} has it.")
        shapes = [", ".join(f"{d}: {n}" for d, n in f.shape(name).items()) for f in (other, first)]
        if shapes[0] != shapes[1]:
            raise differs(f"the members' grids differ: {name!r} is", *(f"on ({s})" for s in shapes))
        units = [str(f.fields[name].attrs.get("units", "")) for f in (other, first)]
        if units[0] != units[1] and conversion(*units) != (1, 0):
            raise differs(f"the unit of {name!r} is", *map(repr, units))

    dims = {dim for name in names for dim in first.shape(name)}
    for name, ours in first.coordinates.items():
        if not ours.dims or not dims.issuperset(ours.dims) or meaning(name, ours.attrs) == "T":
            continue
        what = f"the members' grids differ: the coordinate {name!r}"
        theirs = other.coordinates.get(name)
        if theirs is ours:
            continue
        if theirs is None or theirs.shape != ours.shape:
            raise differs(what, "is missing", "not")
        rounding = 2 * max(np.finfo(v.dtype).eps for v in (ours, theirs))
        scale = np.abs(np.nan_to_num(ours.values)).max(initial=0)
        same = np.isclose(theirs.values, ours.values, 0, rounding * scale, equal_nan=True)
        if not same.all():
            raise differs(f"{what} has", theirs.values[~same][0], ours.values[~same][0])
        periods = [str(v.attrs.get("modulo", "none")) for v in (theirs, ours)]
        if periods[0] != periods[1]:
            raise differs(f"{what} has the modulo", *periods)


def _check_version(version: object, path: Path) -> None:
    if str(version).removesuffix(".0").isdecimal() and float(str(version)) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, and this da-cycler reads up to "
            f"{FORMAT_VERSION}. Upgrade it."
        )


def _counts_members(dim: str, headers: dict[str, Header]) -> bool:
    """Return whether this dimension runs over the ensemble's members."""
    attrs = headers[dim].attrs if dim in headers else {}
    if any(dim in h.dims and len(h.dims) == 3 and role(n, h.attrs) for n, h in headers.items()):
        attrs = {k: v for k, v in attrs.items() if k != "axis"}  # the faces of GEOS's cube
    marked = str(attrs.get("standard_name")) == "realization" or str(attrs.get("axis")) == "E"
    return marked or dim.lower() in _MEMBER_NAMES


def _coordinate_names(
    headers: dict[str, Header], settings: Settings, apart: set[str | None]
) -> set[str]:
    """The variables that describe the grid, and so are no fields. `apart` are the dimensions of
    the members and of time."""
    names = {name for name in (settings.grid.longitude, settings.grid.latitude) if name}
    roles = {name: role(name, header.attrs) for name, header in headers.items()}
    placed = {(kind, headers[name].dims) for name, kind in roles.items()}
    for name, header in headers.items():
        names.update(str(header.attrs.get("bounds", "")).split())
        # Levels that serve as a coordinate may move, and so differ between the members.
        listed = [n for n in str(header.attrs.get("coordinates", "")).split() if n in headers]
        names.update(n for n in listed if roles[n] or len(set(headers[n].dims) - apart) < 3)
        for term in re.findall(r": *(\S+)", str(header.attrs.get("formula_terms", ""))):
            if term in headers and set(headers[term].dims) <= set(header.dims):
                names.add(term)
        paired = {("longitude", header.dims), ("latitude", header.dims)} <= placed
        if (roles[name] and paired) or re.fullmatch(r"hy[ab][mi]|Cs_[rw]", name):
            names.add(name)
        if len(header.dims) != 1:
            continue
        # As in lon(nx). But x(i) alone in its file is the state of a toy model.
        beside = any(header.dims[0] in h.dims and len(h.dims) > 1 for h in headers.values())
        stands_in = header.dims[0] not in headers and meaning(name, header.attrs) not in ("", "T")
        if header.dims == (name,) or (stands_in and (beside or "axis" in header.attrs)):
            names.add(name)
    return names
