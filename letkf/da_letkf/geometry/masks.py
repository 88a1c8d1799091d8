"""The points that are out of the domain though they hold numbers, as land does in many oceans."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.fill_codes import is_fill_code
from da_letkf.formats.units import SALINITY, in_si, spelt
from da_letkf.geometry.axes import label_of
from da_letkf.geometry.dimensions import Dimensions
from da_letkf.geometry.formulas import THINNEST
from da_letkf.geometry.locations import role
from da_letkf.geometry.sources import Source, Sources
from da_letkf.scratch.spilled import Array, mean, pointwise

_MASKS = r"mask_(rho|u|v|psi)|wet(_[ce])?|tmask"
_SALINITY = r"salt(_cur)?|salinity|so|soce|vosaline|psal"
_SEA_TEMPERATURE = r"toce|thetao|votemper"
_ANY_TEMPERATURE = r"t|p?temp(erature|_cur)?|theta|t[nb]"
_SURFACE = r"sst|tos|sss|sos"
_HUGE = np.float64(9.9e19)
# Quantities with these words are only named after a temperature or a salinity, and may be zero.
_DERIVED = re.compile(
    r"anomal|perturb|increment|tendenc|trend|differ|flux|error|bias|varian|deviation|squar|gradient"
    r"|(\b|_)(ice|snow|soil|air)(\b|_)"
)


def is_salinity(name: str, attrs: Mapping[object, object]) -> bool:
    label = f"{attrs.get('standard_name', '')} {attrs.get('long_name', '')}".lower()
    units = spelt(str(attrs.get("units", "")))
    named = "salinity" in label or re.fullmatch(f"{_SALINITY}|sss|sos", name.lower())
    return units == "psu" or bool(named and units in {"", *SALINITY})


class Masks:
    """`spaces` has each field's dimensions, `named` is `analysis.grid.mask`, and `thickness` is
    that of a sea's layers."""

    def __init__(
        self,
        sources: Sources,
        dimensions: Dimensions,
        spaces: Mapping[str, Sequence[str]],
        named: str | None,
        thickness: Source | None,
    ) -> None:
        self._sources, self._dimensions, self._spaces = sources, dimensions, spaces
        self._infers = named is None
        self._named = sources.named(named, "mask") if named and named.lower() != "none" else None
        self.thickness = thickness
        self._zeros: dict[Source, xr.Variable] = {}
        self.origins: dict[str, str] = {}
        self.warnings: list[str] = []
        if self._named and not any(sources.match(self._named, s) for s in spaces.values()):
            shape = ", ".join(f"{dim}: {size}" for dim, size in self._named.sizes.items())
            raise InputError(f"analysis.grid.mask is {named!r}, and no field lies on ({shape}).")

    @property
    def variables(self) -> list[str]:
        """The names of the variables that the masks are made from."""
        return [
            each.name for each in (*self._mask_variables, *self._never_zero, self.thickness) if each
        ]

    def basis(self, field: str) -> Basis | None:
        """What a field's mask rests on, once `of` has found it."""
        if (origin := self.origins.get(field)) is None:
            return None
        if self._named and origin == self._named.name:
            return Basis("key", "analysis.grid.mask")
        for source in (each for each in self._mask_variables if each.name in origin.split(" and ")):
            # ROMS marks some coasts with a 2.
            if self._infers and not np.isin(np.nan_to_num(source.load()[0]), (0, 1, 2)).all():
                doubt = (
                    f"{source.name} was taken for a mask by its name, though it holds other values "
                    f"than 0 and 1. Set analysis.grid.mask={source.name} if it is one, and "
                    "analysis.grid.mask=none if not."
                )
                return Basis("guess", origin, doubt)
        return Basis("guess", origin)

    def of(self, field: str) -> xr.Variable | None:
        """Return where a field is masked, on some of its dimensions, or None if it is nowhere."""
        own = self._sources.get(field)
        if own is None or field in (source.name for source in self._mask_variables):
            return None
        found = {source.name: self._zeros_on(source, field) for source in self._mask_variables}
        # ROMS's own mask has all its land, and a salinity of zero there is a river.
        if found.get("mask_rho") is None:
            for sea_field, at_surface in self._never_zero.items():
                mask = self._zeros_on(sea_field, field)
                # An atmosphere has values over the land where its sea's temperature is zero.
                if mask is not None and at_surface and sea_field is not own:
                    mask = mask & self._zero(own)
                if mask is not None and mask.values.any():
                    found[f"the zeros of {sea_field.name}"] = mask
                    self._warn_of_zeros(sea_field)
        if self._infers:
            found["fill codes"] = self._filled(own)
        if self.thickness and (dims := self._sources.match(self.thickness, self._spaces[field])):
            found[f"the empty layers of {self.thickness.name}"] = xr.Variable(dims, self._empty)
        masks = {k: mask for k, mask in found.items() if mask is not None and mask.values.any()}
        if not masks:
            return None
        self.origins[field] = " and ".join(masks)
        union, *others = masks.values()
        for mask in others:
            union = union | mask
        return union

    @cached_property
    def _empty(self) -> Array:
        """Where a layer is too thin to hold water, in the ensemble's mean."""
        assert self.thickness
        metres = in_si(str(self.thickness.attrs["units"]))
        return ~(pointwise(self.thickness.load(), mean, np.float64) * metres >= THINNEST)

    @cached_property
    def _mask_variables(self) -> list[Source]:
        known = [s for s in self._sources.all if self._infers and re.fullmatch(_MASKS, s.name)]
        return [self._named] if self._named else known

    @cached_property
    def _never_zero(self) -> dict[Source, bool]:
        """The fields whose zeros show land, such as a salinity, each with whether it is at the
        surface, where an atmosphere may have it too."""
        fields = [s for s in self._sources.all if s.name in self._spaces and not s.elsewhere]
        names = {source.name.lower() for source in fields}
        nemo = {"tn", "sn"} <= names
        salty = nemo or any(is_salinity(source.name, source.attrs) for source in fields)
        found = {}
        for source in fields if self._infers else []:
            name, attrs = source.name.lower(), source.attrs
            label, units = label_of(name, attrs), spelt(str(attrs.get("units", "")))
            warm = units in ("", "K", "degC") and (
                re.search(r"(sea[ _](water|surface)|ocean).*temperature", label)
                or re.fullmatch(f"{_SEA_TEMPERATURE}|sst|tos", name)
                or (
                    re.fullmatch(_ANY_TEMPERATURE, name)
                    and (salty or (units == "degC" and self._on_the_globe()))
                )
            )
            saline = is_salinity(name, attrs) or (nemo and name == "sn")
            if (warm or saline) and not _DERIVED.search(label):
                found[source] = bool(re.fullmatch(_SURFACE, name) or "surface" in label)
        return found

    def _on_the_globe(self) -> bool:
        return any(role(source.name, source.attrs) for source in self._sources.all)

    def _zero(self, source: Source) -> xr.Variable:
        """Return where all members are zero. In a mask variable, missing values count as zero."""
        if source not in self._zeros:
            values, test = (
                source.load(),
                _all_unset if source in self._mask_variables else _all_zero,
            )
            zero = np.asarray(test(values[0][None]))
            zero = pointwise(values, test, bool) if zero.any() else zero
            self._zeros[source] = xr.Variable(tuple(source.sizes), zero)
        return self._zeros[source]

    def _zeros_on(self, source: Source, field: str) -> xr.Variable | None:
        """Return the source's zeros on the field's points, or None if it lies on other points."""
        space, known = self._spaces[field], self._dimensions
        zero = self._zero(source)
        if source not in self._mask_variables:
            # A field that is zero throughout was never set, and shows no land.
            blank = ~np.isfinite(source.load()[0])
            sizes = {dim for dim in space if known.sizes[dim] > 1}
            if (zero.values | blank).all() or not sizes <= set(source.sizes):
                return None
        if dims := self._sources.match(source, space):
            return xr.Variable(dims, zero.values)
        # A surface field is out where the whole column is.
        for dim in source.sizes:
            flat = {other: size for other, size in source.sizes.items() if other != dim}
            vertical = source.elsewhere or known.meaning(dim) in ("Z", "")
            if vertical and flat and len(flat) == sum(known.sizes[d] > 1 for d in space):
                reduced = Source(source.name, flat, {}, source.load, source.elsewhere)
                if dims := self._sources.match(reduced, space):
                    return xr.Variable(dims, zero.all(dim).values)
        return None

    def _filled(self, field: Source) -> xr.Variable | None:
        """Return where all members hold a huge fill code that no attribute declares."""
        values = field.load()
        first = values[0]
        if not ((first >= _HUGE).any() or (first <= -_HUGE).any()):
            return None
        huge = pointwise(values, _all_filled, bool)
        if huge.any():
            self.warnings.append(
                f"{field.name} is {first[huge][0]:g} in all members at {huge.sum()} points, "
                "which were taken as missing."
            )
        return xr.Variable(tuple(field.sizes), huge)

    def _warn_of_zeros(self, source: Source) -> None:
        self.warnings.append(
            f"{source.name} is exactly zero in all members at {self._zero(source).values.sum()} "
            "points, which were taken for land and masked. If they are not, set "
            "analysis.grid.mask to none."
        )


def _all_zero(members: Array) -> Array:
    return np.asarray((members == 0).all(axis=0))


def _all_unset(members: Array) -> Array:
    return _all_zero(np.nan_to_num(members))


def _all_filled(members: Array) -> Array:
    huge = np.asarray(np.abs(members[0]) >= _HUGE)
    there = members[:, huge]
    huge[huge] = is_fill_code(there[0]) & (there == there[0]).all(axis=0)
    return huge
