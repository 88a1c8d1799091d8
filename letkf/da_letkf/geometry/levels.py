"""The true pressure or height of each point, where levels follow the terrain or the flow."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from inspect import signature
from typing import Any

import numpy as np

from da_letkf.arrays import Floats
from da_letkf.errors import InputError
from da_letkf.formats.units import conversion, in_si, spelt
from da_letkf.geometry.axes import quantity
from da_letkf.geometry.dimensions import Dimensions
from da_letkf.geometry.sources import Source, Sources
from da_letkf.scratch.spilled import mean, pointwise

GRAVITY = 9.81  # m/s², as WRF has it

Formula = Callable[..., Any]


def _ocean_s(s: Any, eta: Any, depth: Any, a: Any, b: Any, depth_c: Any) -> Any:
    bottom = np.tanh(a * (s + 0.5)) / (2 * np.tanh(a / 2)) - 0.5
    stretching = (1 - b) * np.sinh(a * s) / np.sinh(a) + b * bottom
    return eta * (1 + s) + depth_c * s + (depth - depth_c) * stretching


def _ocean_s_g1(s: Any, c: Any, eta: Any, depth: Any, depth_c: Any) -> Any:
    at_rest = depth_c * s + (depth - depth_c) * c
    return at_rest + eta * (1 + at_rest / depth)


def _ocean_s_g2(s: Any, c: Any, eta: Any, depth: Any, depth_c: Any) -> Any:
    return eta + (eta + depth) * (depth_c * s + depth * c) / (depth_c + depth)


def _hybrid(a: Any, b: Any, ps: Any, p0: Any, ap: Any) -> Any:
    # Without p0, CAM's a is a share of 1000 hPa, and ECHAM's is in Pa.
    return ap + a * (p0 if np.any(p0) else 1e5 if np.max(a) < 2 else 1.0) + b * ps


def _roms(vtransform: Any, **terms: Any) -> Any:
    return (_ocean_s_g2 if np.all(vtransform == 2) else _ocean_s_g1)(**terms)


# CF's Appendix D, by standard name: what each gives, and from which terms.
_FORMULAS: dict[str, tuple[str, Formula]] = {
    "atmosphere_ln_pressure_coordinate": ("pressure", lambda p0, lev: p0 * np.exp(-lev)),
    "atmosphere_sigma_coordinate": ("pressure", lambda sigma, ps, ptop: ptop + sigma * (ps - ptop)),
    "atmosphere_hybrid_sigma_pressure_coordinate": ("pressure", _hybrid),
    "atmosphere_hybrid_height_coordinate": ("height", lambda a, b, orog: a + b * orog),
    "atmosphere_sleve_coordinate": (
        "height",
        lambda a, b1, b2, ztop, zsurf1, zsurf2: a * ztop + b1 * zsurf1 + b2 * zsurf2,
    ),
    "ocean_sigma_coordinate": ("height", lambda sigma, eta, depth: eta + sigma * (depth + eta)),
    "ocean_s_coordinate": ("height", _ocean_s),
    "ocean_s_coordinate_g1": ("height", _ocean_s_g1),
    "ocean_s_coordinate_g2": ("height", _ocean_s_g2),
}
# Well-known names, for files without formula_terms. A term may have several, or with ? none.
_SURFACE_PRESSURE = "ps: PS|ps|aps|sp"
_ROMS = "eta: zeta? depth: h depth_c: hc vtransform: Vtransform"
_KNOWN: list[tuple[str, Formula, str]] = [
    ("pressure", _hybrid, f"a: hyam b: hybm p0: P0? {_SURFACE_PRESSURE}"),
    ("pressure", _hybrid, f"a: hyai b: hybi p0: P0? {_SURFACE_PRESSURE}"),
    ("height", _roms, f"s: s_rho|sc_r c: Cs_r {_ROMS}"),
    ("height", _roms, f"s: s_w|sc_w c: Cs_w {_ROMS}"),
    ("pressure", lambda p, base: p + base, "p: P|pressure_p base: PB|pressure_base"),
    ("height", lambda ph, base: (ph + base) / GRAVITY, "ph: PH base: PHB"),
    ("height", lambda z: z, "z: zgrid|z_ifc"),
]


@dataclass(frozen=True, eq=False)
class Recipe:
    """A formula for the points' "pressure" in Pa, or "height" in m, and the variables in it."""

    quantity: str
    formula: Formula
    terms: dict[str, Source]
    units: str = ""  # in which a user thinks of it, if not those

    @property
    def origin(self) -> str:
        return ", ".join(source.name for source in self.terms.values())


@dataclass(frozen=True, eq=False)
class Levels:
    """The "pressure" (Pa) or "height" (m) of each point, or both, in the ensemble's mean and laid
    out like one member of the field. The first serves for localisation."""

    positions: dict[str, Floats]
    units: str  # of vertical_radius
    origin: str
    logarithmic: bool

    @property
    def quantity(self) -> str:
        return next(iter(self.positions))

    def scaled(self, measured: str, values: Floats) -> Floats:
        """Positions on the scale along which fields are interpolated and distances taken."""
        if measured != "pressure" or not self.logarithmic:
            return values
        return np.log(np.maximum(values, 1e-300))


class Recipes:
    def __init__(
        self, sources: Sources, dimensions: Dimensions, named: str | None, downwards: bool
    ) -> None:
        """`downwards` is how to take lengths that do not say whether they are depths."""
        self._sources, self._dimensions = sources, dimensions
        self.named = self._recipe_of(sources.named(named, "vertical"), downwards) if named else None

    def find(self, field: str, dim: str, space: Sequence[str]) -> list[Recipe]:
        """At most one recipe of each quantity for the levels `dim` of a field on `space`."""
        found: dict[str, Recipe] = {}
        for candidate in self._candidates(field, dim):
            recipe = self._along(candidate, dim, space)
            fits = [self._sources.match(term, space, True) for term in recipe.terms.values()]
            # Each kind of level has its own coefficients, and only fields are moved between them.
            listed = [term for term in recipe.terms.values() if len(term.sizes) == 1]
            moved = [term for term in listed if not set(term.sizes) <= set(space)]
            own = len(recipe.terms) == 1 or not moved
            if own and None not in fits and any(dim in (fit or ()) for fit in fits):
                found.setdefault(recipe.quantity, recipe)
        coordinate = self._sources.get(self._dimensions.coordinate(dim))
        if found and coordinate and self._dimensions.quantity(dim) not in ("", "length"):
            recipe = self._recipe_of(coordinate, False)
            found.setdefault(recipe.quantity, recipe)
        return list(found.values())

    def evaluate(self, recipe: Recipe, dim: str, space: Sequence[str]) -> Floats:
        """The positions on (dim, the rest of `space`), with length one where they do not vary."""
        order = [dim, *(other for other in space if other != dim)]
        terms: dict[str, Any] = {
            name: 0.0
            for name, each in signature(recipe.formula).parameters.items()
            if each.kind is not each.VAR_KEYWORD
        }
        terms |= {"eta": 0.0} if recipe.formula is _roms else {}
        for name, source in recipe.terms.items():
            dims = self._sources.match(source, space, True) or ()
            values = pointwise(source.load(), mean, np.float64)
            values *= in_si(str(source.attrs.get("units", "")))
            values = self._sources.resample(values, source, dims)
            values = values.transpose([dims.index(d) for d in order if d in dims])
            terms[name] = values[tuple(slice(None) if d in dims else None for d in order)]
        with np.errstate(all="ignore"):  # land
            return np.asarray(recipe.formula(**terms), dtype=np.float64)

    def _candidates(self, field: str, dim: str) -> Iterator[Recipe]:
        if self.named:
            yield self.named
        attrs = getattr(self._sources.get(self._dimensions.coordinate(dim)), "attrs", {})
        terms = str(attrs.get("formula_terms", ""))
        stated = _FORMULAS.get(str(attrs.get("standard_name")))
        for measured, formula in [stated] if stated else _FORMULAS.values():
            given = {name.lower() for name in re.findall(r"(\w+) *:", terms)}
            wanted = set(signature(formula).parameters)
            fitting = stated or given == wanted or (formula is _hybrid and {"b", "ps"} <= given)
            if given and given <= wanted and fitting:
                yield from self._gather(measured, formula, terms)
        # MOM6's layers are labelled with nominal depths, and move.
        if (thickness := self._sources.get("h")) and _is_thickness(thickness):
            yield Recipe("height", lambda h: h / 2 - np.nancumsum(h, axis=0), {"h": thickness})
        if self._dimensions.quantity(dim):
            return
        for name in str(getattr(self._sources.get(field), "attrs", {}).get("coordinates")).split():
            source = self._sources.get(name)
            if source and dim in source.sizes and _measured(source) not in ("", "length"):
                yield self._recipe_of(source, False)
        for known in _KNOWN:
            yield from self._gather(*known)
        for source in self._sources.all:
            if dim in source.sizes and str(source.attrs.get("standard_name")) == "air_pressure":
                yield self._recipe_of(source, False)

    def _gather(self, measured: str, formula: Formula, listed: str) -> Iterator[Recipe]:
        """The recipe with the terms in "a: hyam b: hybm", if they are all there."""
        terms = {}
        for term, names in re.findall(r"(\w+) *: *(\S+)", listed):
            if source := self._sources.get(*names.removesuffix("?").split("|")):
                terms[term.lower()] = source
            elif not names.endswith("?"):
                return
        yield Recipe(measured, formula, terms)

    def _along(self, recipe: Recipe, dim: str, space: Sequence[str]) -> Recipe:
        """CDO keeps hybrid coefficients on dimensions of their own, and so may a grid's file."""
        size, terms = self._dimensions.sizes[dim], dict(recipe.terms)
        for name, source in terms.items():
            own = next(iter(source.sizes), "")
            apart = own not in space and (source.elsewhere or own.startswith("nhy"))
            if apart and list(source.sizes.values()) == [size]:
                terms[name] = replace(source, sizes={dim: size})
        return replace(recipe, terms=terms)

    def _recipe_of(self, source: Source, downwards: bool) -> Recipe:
        """A variable that holds the positions itself."""
        units, measured = spelt(str(source.attrs.get("units", ""))), _measured(source)
        if measured == "pressure":
            return Recipe("pressure", lambda p: p, {"p": source}, units)
        if units and not measured and conversion(units, "m2 s-2") == (1.0, 0.0):
            return Recipe("height", lambda phi: phi / 9.80665, {"phi": source})
        if not measured:
            raise InputError(
                f"analysis.grid.vertical is {source.name!r}, whose unit ({units or 'none'}) and "
                "name do not show it to be a height, a depth or a pressure. Give it the attribute "
                "units."
            )

        def height(z: Floats) -> Floats:
            sense = quantity(source.name, source.attrs, z)
            return -z if sense == "depth" or (sense == "length" and downwards) else z

        return Recipe("height", height, {"z": source}, units)


def _is_thickness(source: Source) -> bool:
    named = "thickness" in str(source.attrs.get("long_name", "")).lower()
    return named and len(source.sizes) == 3 and spelt(str(source.attrs.get("units"))) == "m"


def _measured(source: Source) -> str:
    return quantity(source.name, source.attrs, np.ones(1))
