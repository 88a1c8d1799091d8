"""What the states of a user's model are, learnt from its files alone."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import xarray as xr

from da_cycler.models.interface import Array, FieldInfo
from da_cycler.store.records import Variables
from da_letkf import InputError, Members, Settings


class Layout:
    """The fields that are scored, without their dimensions of length one."""

    def __init__(self, members: Members, every: bool, named: frozenset[str]) -> None:
        self.members, outline = members, members.outline()
        self.names = [str(name) for name in outline.data_vars]
        self.fields = {
            name: _field(name, outline[name], members.period(name))
            for name in self.names
            if name in named or (every and _is_real(outline[name]))
        }
        dims = {dim for field in self.fields.values() for dim in field.dims}
        self.coordinates: Variables = {
            str(name): (tuple(map(str, each.dims)), each.values, each.attrs)
            for name, each in outline.isel(member=0).squeeze(drop=True).coords.items()
            if each.dims and dims.issuperset(each.dims)
        }

    def mismatch(self, other: Members) -> str | None:
        """How another state differs in its fields and grid, if it does."""
        theirs = other.outline()
        for name, field in self.fields.items():
            if name not in theirs.data_vars:
                return f"lacks the field {name}"
            ours = dict(zip(field.dims, field.shape, strict=True))
            found = {dim: n for dim, n in theirs.variables[name].sizes.items() if n != 1}
            if list(found.items()) != list(ours.items()):
                return f"has {name} on ({_sizes(found)}), where the members have ({_sizes(ours)})"
        for name, (dims, values, _) in self.coordinates.items():
            if dims == (name,) and values.dtype.kind in "fiu":
                margin = 1e-5 * np.abs(values).max()
                given = theirs.variables[name].values.squeeze() if name in theirs.coords else np.nan
                if not np.allclose(given, values, 0, margin):
                    return f"does not have the members' coordinate {name}"
        return None


class Files:
    """The states in some files, which are read together when the first field is asked for."""

    def __init__(self, paths: Sequence[Path], layout: Layout, settings: Settings) -> None:
        self._paths, self.layout, self._settings = paths, layout, settings

    @cached_property
    def members(self) -> Members:
        return Members(self._paths, self._settings)

    @cached_property
    def values(self) -> dict[str, Array]:
        read = self.members.read(list(self.layout.fields)).variables
        return {
            name: read[name].values.reshape(-1, *field.shape).astype(np.float64, copy=False)
            for name, field in self.layout.fields.items()
        }


class FieldsOf(Mapping[str, Array]):
    """One of those states."""

    def __init__(self, files: Files, index: int = 0) -> None:
        self.files, self._index = files, index

    def __getitem__(self, name: str) -> Array:
        values: Array = self.files.values[name][self._index]
        return values

    def __iter__(self) -> Iterator[str]:
        return iter(self.files.layout.fields)

    def __len__(self) -> int:
        return len(self.files.layout.fields)


def layout_of(candidates: Iterator[Path], settings: Settings, also: frozenset[str]) -> Layout:
    """From the first of these files that can be read. `also` are fields that must be among them."""
    named = also.union(settings.fields)
    first = None
    for path in candidates:
        first = first or path
        with suppress(OSError, InputError):
            return _layout(path, path.stat().st_mtime_ns, settings.model_dump_json(), named)
    assert first
    return Layout(Members(first, settings), not settings.fields, named)  # which says what is wrong


@lru_cache(maxsize=8)  # a run makes its model several times
def _layout(path: Path, stamp: int, as_json: str, named: frozenset[str]) -> Layout:
    settings = Settings.model_validate_json(as_json)
    return Layout(Members(path, settings), not settings.fields, named)


def _field(name: str, variable: xr.DataArray, period: float | None) -> FieldInfo:
    sizes = {str(dim): size for dim, size in variable.sizes.items() if dim != "member" and size > 1}
    units, long_name = (str(variable.attrs.get(key, "")) for key in ("units", "long_name"))
    return FieldInfo(tuple(sizes), tuple(sizes.values()), units, long_name, name, period)


def _is_real(variable: xr.DataArray) -> bool:
    """Flags and counts are no fields."""
    stored = variable.encoding
    is_float = np.dtype(stored.get("dtype", float)).kind == "f" or "scale_factor" in stored
    return is_float and variable.size > variable.sizes["member"]


def _sizes(sizes: Mapping[object, int] | Mapping[str, int]) -> str:
    return ", ".join(f"{dim}: {size}" for dim, size in sizes.items())
