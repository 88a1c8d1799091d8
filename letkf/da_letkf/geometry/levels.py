"""The true pressure or height of each point, where levels follow the terrain or the flow."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from inspect import signature
from typing import Any

import numpy as np

from da_letkf.arrays import Floats
from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.units import conversion, in_si, measures, spelt
from da_letkf.geometry.axes import Axis, is_parametric, quantity
from da_letkf.geometry.dimensions import Dimensions
from da_letkf.geometry.formulas import KNOWN, Formula, layers, stated
from da_letkf.geometry.sources import Source, Sources
from da_letkf.scratch.spilled import mean, pointwise

# Models' names for the thickness of their layers, and for the height of the sea's surface.
_THICKNESSES = ("layerThickness", "layer_thickness", "thknss")
_SEA_SURFACES = ("zeta", "ssh", "SSH", "zos", "sfc")


@dataclass(frozen=True, eq=False)
class Recipe:
    """A formula for the points' "pressure" in Pa, or "height" in m, and the variables in it."""

    quantity: str
    formula: Formula
    terms: dict[str, Source]
    units: str = ""  # in which a user thinks of it, if not those
    basis: Basis | None = None  # unless it is a guess from the variables' names
    sea_surface: Source | None = None  # for one variable, which does not say where that is

    @property
    def quantities(self) -> tuple[str, ...]:
        return ("height", "depth") if self.quantity == "height" else (self.quantity,)

    @property
    def reach(self) -> float:
        """Layers fill the water, but a file may hold only some of a formula's levels."""
        return np.inf if "h" in self.terms else 1.0

    @property
    def sources(self) -> dict[str, Source]:
        return self.terms | ({"eta": self.sea_surface} if self.sea_surface else {})

    @property
    def origin(self) -> str:
        return ", ".join(source.name for source in self.terms.values())


@dataclass(frozen=True, eq=False)
class Levels:
    """Each point's "pressure" (Pa), "height" (m) or "depth" (m below the sea's surface), or
    several, in the ensemble's mean and laid out like one member of the field. The first serves
    for localisation. A point without a position is not in the water."""

    positions: dict[str, Floats]
    units: str  # of vertical_radius
    origin: str
    logarithmic: bool
    basis: Basis
    walls: dict[str, Floats]  # the sea's surface and floor as two more levels, where known
    reach: float  # how many spacings beyond the outer levels the walls count

    @property
    def quantity(self) -> str:
        return next(iter(self.positions))

    def scaled(self, measured: str, values: Floats) -> Floats:
        """Positions on the scale along which fields are interpolated and distances taken."""
        if measured != "pressure" or not self.logarithmic:
            return values
        return np.log(np.maximum(values, 1e-300))


class RecipeFinder:
    def __init__(
        self, sources: Sources, dimensions: Dimensions, named: str | None, downwards: bool
    ) -> None:
        """`downwards` is how to take lengths that do not say whether they are depths."""
        self._sources, self._dimensions = sources, dimensions
        self._thickness = find_thickness(sources, dimensions)
        source = sources.named(named, "vertical") if named else None
        self.named: Recipe | None = None
        # A coordinate with a formula is found without being named.
        if source and not any(self._stated(source)):
            recipe = self._recipe_of(source, downwards)
            self.named = replace(recipe, basis=Basis("key", "analysis.grid.vertical"))

    def find(self, field: str, dim: str, space: Sequence[str]) -> list[Recipe]:
        """At most one recipe of each quantity for the levels `dim` of a field on `space`."""
        found: dict[str, Recipe] = {}
        for candidate in self._candidates(field, dim):
            recipe = self._along(candidate, dim, space)
            fits = [self._sources.match(term, space, True) for term in recipe.terms.values()]
            # Each kind of level has its own coefficients, but those of faces serve the layers.
            listed = [term.sizes for term in recipe.terms.values() if len(term.sizes) == 1]
            faces = [self._dimensions.sizes[dim] + 1]
            own = all(set(sizes) <= set(space) or [*sizes.values()] == faces for sizes in listed)
            alone = len(recipe.terms) == 1
            if (own or alone) and None not in fits and any(dim in (fit or ()) for fit in fits):
                if alone and recipe.quantity == "height":
                    recipe = replace(recipe, sea_surface=self._sea_surface(dim, space))
                found.setdefault(recipe.quantity, recipe)
        coordinate = self._sources.get(self._dimensions.coordinate(dim))
        if found and coordinate and self._dimensions.quantity(dim) not in ("", "length"):
            recipe = self._recipe_of(coordinate, False)
            found.setdefault(recipe.quantity, recipe)
        return list(found.values())

    def evaluate(
        self, recipe: Recipe, dim: str, space: Sequence[str]
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The positions and any walls by quantity, on (dim, the rest of `space`), with length one
        where they do not vary."""
        order = [dim, *(other for other in space if other != dim)]
        labels = np.abs(self._dimensions.points(dim))
        terms: dict[str, Any] = {
            "k": np.arange(1, len(labels) + 1).reshape(-1, *[1] * (len(order) - 1)),
            "order": -1 if labels[0] > labels[-1] else 1,
        }
        for name, source in recipe.sources.items():
            dims = self._sources.match(source, space, True) or ()
            values = pointwise(source.load(), mean, np.float64)
            values *= in_si(str(source.attrs.get("units", "")))
            values = self._sources.resample(values, source, dims)
            values = values.transpose([dims.index(d) for d in order if d in dims])
            terms[name] = values[tuple(slice(None) if d in dims else None for d in order)]
        given = {name: terms.get(name, 0.0) for name in signature(recipe.formula).parameters}
        with np.errstate(all="ignore"):  # land
            values = np.asarray(recipe.formula(**given), dtype=np.float64)
        if recipe.quantity == "pressure":
            return {"pressure": values}, {}
        top, walls = terms.get("eta", 0.0), {}
        if "h" in terms:
            terms["depth"] = np.nansum(terms["h"], axis=0, keepdims=True) - top
        if "depth" in terms:
            ends = np.concatenate(np.broadcast_arrays(top, -terms["depth"], values[:1])[:2])
            walls = {"height": ends, "depth": top - ends}
        return {"height": values, "depth": top - values}, walls

    def _candidates(self, field: str, dim: str) -> Iterator[Recipe]:
        known = self._dimensions
        if self.named:
            yield self.named
        # The formula may be on an auxiliary coordinate.
        along = [each for each in self._sources.all if dim in each.sizes]
        for coordinate in filter(None, [self._sources.get(known.coordinate(dim)), *along]):
            yield from self._stated(coordinate)
        if self._thickness:
            yield Recipe("height", layers, {"h": self._thickness})
        if known.quantity(dim) and not known.may_be_label(dim):
            return
        for name in str(getattr(self._sources.get(field), "attrs", {}).get("coordinates")).split():
            source = None if name == known.coordinate(dim) else self._sources.get(name)
            if source and dim in source.sizes and _measured(source) not in ("", "length"):
                yield self._recipe_of(source, False, f"{field}:coordinates")
        for usual in KNOWN:
            yield from self._gather(*usual)
        for source in along:
            if str(source.attrs.get("standard_name")) in ("air_pressure", "altitude"):
                yield self._recipe_of(source, False, f"{source.name}:standard_name")

    def _stated(self, coordinate: Source) -> Iterator[Recipe]:
        """The recipes that a variable's formula_terms give."""
        listed = str(coordinate.attrs.get("formula_terms", ""))
        if len(coordinate.sizes) > 1:  # FVCOM's siglev names siglay as its own sigma
            listed = listed.replace("sigma: siglay", f"sigma: {coordinate.name}")
        terms = {name.lower() for name in re.findall(r"(\w+) *:", listed)}
        basis = Basis("attribute", f"{coordinate.name}:formula_terms")
        for found in stated(str(coordinate.attrs.get("standard_name")), terms) if terms else []:
            yield from (replace(each, basis=basis) for each in self._gather(*found, listed))

    def _sea_surface(self, dim: str, space: Sequence[str]) -> Source | None:
        across = [other for other in space if other != dim]
        for source in self._sources.all:
            marked = str(source.attrs.get("standard_name")).startswith("sea_surface_height")
            named = source.name in _SEA_SURFACES and _is_length(source)
            if (marked or named) and self._sources.match(source, across, True):
                return source
        return None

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

    def _recipe_of(self, source: Source, downwards: bool, attribute: str = "") -> Recipe:
        """A variable that holds the positions itself, as that `attribute` says."""
        basis = Basis("attribute", attribute or f"{source.name}:units")
        units, measured = spelt(str(source.attrs.get("units", ""))), _measured(source)
        if measured == "pressure":
            return Recipe("pressure", lambda p: p, {"p": source}, units, basis)
        if units and not measured and conversion(units, "m2 s-2") == (1.0, 0.0):
            return Recipe("height", lambda phi: phi / 9.80665, {"phi": source}, "", basis)
        if is_parametric(source.attrs):
            raise InputError(
                f"analysis.grid.vertical is {source.name!r}, which only labels the levels. Its "
                "formula_terms must be those of CF, and name variables that are in the members or "
                "in analysis.grid.file."
            )
        if not measured:
            raise InputError(
                f"analysis.grid.vertical is {source.name!r}, whose unit ({units or 'none'}) and "
                "name do not show it to be a height, a depth or a pressure. Give it a unit, as in "
                f"analysis.attributes.{source.name}.units=m."
            )

        def height(z: Floats, eta: Any = 0.0) -> Floats:
            sense = quantity(source.name, source.attrs, z)
            return eta - z if sense == "depth" or (sense == "length" and downwards) else z

        return Recipe("height", height, {"z": source}, units, basis)


def level_basis(axis: Axis | None, dimensions: Dimensions, by_label: bool) -> Basis | None:
    """What levels rest on that are a coordinate's own values. `by_label` is whether the
    observations have a column that is named like it."""
    if not axis or axis.direction != "Z":
        return None
    name, attrs, doubt = axis.name, dimensions.attrs(axis.dim), ""
    key, measured = f"analysis.attributes.{name}", dimensions.quantity(axis.dim)
    if by_label or not dimensions.may_be_label(axis.dim):
        telling = [each for each in ("units", "standard_name", "positive", "axis") if each in attrs]
        if telling:
            return Basis("attribute", f"{name}:{telling[0]}")
    elif dimensions.unit(axis.dim):
        doubt = (
            f"{name} looks like the reference pressure of levels that follow the terrain, and was "
            f"taken as their true pressure. If it is, set {key}.standard_name=air_pressure. "
            "Otherwise name a field of pressures in analysis.grid.vertical."
        )
    else:
        unit = "hPa" if measured == "pressure" else "m"
        doubt = (
            f"{name} has no unit and counts 1, 2, …, and was taken as the levels' {measured}. If "
            f"it is, set {key}.units={unit}. If it only numbers them, "
            f"set {key}.standard_name=model_level_number."
        )
    return Basis("guess", f"the name {name}", doubt)


def find_thickness(sources: Sources, dimensions: Dimensions) -> Source | None:
    """The variable with the thickness of each layer of a sea, if that is what places them."""
    for source in sources.all:
        label, standard = (str(source.attrs.get(key)) for key in ("long_name", "standard_name"))
        # MOM6's layers are labelled with nominal depths, and move.
        if source.name == "h" and "thickness" in label.lower() and len(source.sizes) == 3:
            placed = False
        elif source.name in _THICKNESSES or standard == "cell_thickness":
            placed = any(
                dimensions.quantity(d) or is_parametric(dimensions.attrs(d)) for d in source.sizes
            )
        else:
            continue
        if not placed and _is_length(source):
            return source
    return None


def _is_length(source: Source) -> bool:
    return measures(str(source.attrs.get("units"))) == "length"


def _measured(source: Source) -> str:
    return quantity(source.name, source.attrs, np.ones(1))
