"""Finding the formula and the variables that give the true positions of a field's levels."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from inspect import signature
from typing import Any

import numpy as np

from da_letkf.arrays import Floats
from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.units import conversion, in_si, measures, spelt
from da_letkf.geometry.axes import is_parametric, quantity
from da_letkf.geometry.dimensions import Dimensions
from da_letkf.geometry.formulas import KNOWN, Formula, layers, stated
from da_letkf.geometry.layers import Thickness, compare_with_depths, is_thickness
from da_letkf.geometry.sources import Source, Sources

_SEA_SURFACES = ("zeta", "ssh", "SSH", "zos", "sfc")  # models' names for the surface's height


@dataclass(frozen=True, eq=False)
class Recipe:
    """A formula for the points' "pressure" in Pa, or "height" in m, and the variables in it."""

    quantity: str
    formula: Formula
    terms: dict[str, Source]
    units: str = ""  # the unit of its variable, if that holds the positions itself
    basis: Basis | None = None  # None for a guess from the variables' names
    sea_surface: Source | None = None  # what depths count from, if the terms do not say

    @property
    def quantities(self) -> tuple[str, ...]:
        return ("height", "depth") if self.quantity == "height" else (self.quantity,)

    @property
    def reach(self) -> float:
        """How many spacings beyond the outer levels the domain may reach. Layers fill the water,
        but a file may hold only some of a formula's levels."""
        return np.inf if "h" in self.terms else 1.0

    @property
    def sources(self) -> dict[str, Source]:
        return self.terms | ({"eta": self.sea_surface} if self.sea_surface else {})

    @property
    def origin(self) -> str:
        return ", ".join(source.name for source in self.terms.values())


class RecipeFinder:
    """`named` is `analysis.grid.vertical`, and `downwards` is whether to take lengths for depths
    if they do not say what they are."""

    def __init__(
        self,
        sources: Sources,
        dimensions: Dimensions,
        thickness: Thickness | None,
        named: str | None,
        downwards: bool,
    ) -> None:
        self._sources, self._dimensions, self._thickness = sources, dimensions, thickness
        self.doubts: dict[str, Basis] = {}  # by dimension, where a thickness contradicts it
        self.named: Recipe | None = None
        source = sources.named(named, "vertical") if named else None
        # A formula and a thickness hold no positions themselves, and `find` comes upon them.
        if source and not any(self._stated(source)) and not is_thickness(source):
            recipe = self._recipe_of(source, downwards)
            self.named = replace(recipe, basis=Basis("key", "analysis.grid.vertical"))
        elif source and is_thickness(source) and not (thickness and thickness.source is source):
            found = (recipe for usual in KNOWN for recipe in self._gather(*usual))
            if not any(source in recipe.terms.values() for recipe in found):
                raise InputError(
                    f"analysis.grid.vertical is {source.name!r}, which is a thickness. It must be "
                    f"a length, as in analysis.attributes.{source.name}.units=m, or be delp with "
                    "the surface pressure ps beside it."
                )

    def find(self, field: str, dim: str, space: Sequence[str]) -> list[Recipe]:
        """Return at most one recipe of each quantity for the levels `dim` of a field on `space`.
        This needs only the files' headers."""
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

    def choose(self, field: str, dim: str, space: Sequence[str]) -> list[Recipe]:
        """Like `find`, but leave layers at their coordinate's depths unless their thicknesses
        show that they have moved. This reads the thicknesses."""
        found, known = self.find(field, dim, space), self._dimensions
        if not (thickness := self._thickness) or thickness.overrules:
            return found
        layered = any(recipe.formula is layers for recipe in found)
        if not layered or not known.quantity(dim) or known.may_be_label(dim):
            return found
        h, name = self._term(thickness.source, dim, space, True), thickness.source.name
        depths = np.abs(known.points(dim)) * in_si(known.unit(dim))
        middles = depths if len(h) == len(depths) else (depths[1:] + depths[:-1]) / 2
        if (verdict := compare_with_depths(h, middles)) == "unclear":
            doubt = (
                f"The thicknesses in {name} do not add up to the depths in {dim}, which were used. "
                f"If the file has all layers, set analysis.grid.vertical={name}. If it has only "
                f"some, set analysis.attributes.{name}.units=unused."
            )
            self.doubts[dim] = Basis("guess", f"the values of {dim}", doubt)
        return found if verdict == "moved" else []

    def evaluate(
        self, recipe: Recipe, dim: str, space: Sequence[str]
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Compute the levels' positions, and those of a sea's surface and floor, by quantity.
        They lie on (dim, the rest of `space`), with length one where they do not vary."""
        labels = np.abs(self._dimensions.points(dim))
        terms: dict[str, Any] = {
            "k": np.arange(1, len(labels) + 1).reshape(-1, *[1] * (len(space) - 1)),
            "order": -1 if labels[0] > labels[-1] else 1,
        }
        for name, source in recipe.sources.items():
            terms[name] = self._term(source, dim, space, name in ("h", "dp"))
        given = {name: terms.get(name, 0.0) for name in signature(recipe.formula).parameters}
        with np.errstate(all="ignore"):  # land has no depth to divide by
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

    def _term(self, source: Source, dim: str, space: Sequence[str], stacks: bool) -> Floats:
        """Return a term's mean on (dim, the rest of `space`). If it `stacks`, as a thickness does,
        it stays on the layers even for a field on their interfaces."""
        values = self._sources.mean_on(source, space, dim if stacks else "")
        order = [dim, *(other for other in space if other != dim)]
        return np.asarray(values.set_dims(order).values)

    def _candidates(self, field: str, dim: str) -> Iterator[Recipe]:
        """Yield the recipes that the files allow, the most trusted first."""
        known = self._dimensions
        if self.named:
            yield self.named
        # The formula may be on an auxiliary coordinate.
        along = [each for each in self._sources.all if dim in each.sizes]
        for coordinate in filter(None, [self._sources.get(known.coordinate(dim)), *along]):
            yield from self._stated(coordinate)
        stacked: list[Recipe] = []
        if thickness := self._thickness:
            stacked = [Recipe("height", layers, {"h": thickness.source}, basis=thickness.basis)]
            yield from stacked if thickness.basis.kind == "key" else []
        if known.quantity(dim) and not known.may_be_label(dim):
            yield from stacked
            return
        for name in str(getattr(self._sources.get(field), "attrs", {}).get("coordinates")).split():
            source = None if name == known.coordinate(dim) else self._sources.get(name)
            placing = (
                source and not is_thickness(source) and _measured(source) not in ("", "length")
            )
            if source and placing and dim in source.sizes:
                yield self._recipe_of(source, False, f"{field}:coordinates")
        yield from stacked if thickness and not thickness.basis.doubt else []
        for usual in KNOWN:
            yield from self._gather(*usual)
        for source in along:
            if str(source.attrs.get("standard_name")) in ("air_pressure", "altitude"):
                yield self._recipe_of(source, False, f"{source.name}:standard_name")
        yield from stacked  # a thickness that may be no sea's is the last resort

    def _stated(self, coordinate: Source) -> Iterator[Recipe]:
        """Yield the recipes that a variable's formula_terms give."""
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
            named = (
                source.name in _SEA_SURFACES
                and measures(str(source.attrs.get("units"))) == "length"
            )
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
        """Move coefficients that lie on a dimension of their own onto `dim`. CDO and a grid's
        file keep them so, and FV3's `phalf` may have no coordinate to link it to the layers."""
        size, terms = self._dimensions.sizes[dim], dict(recipe.terms)
        for name, source in terms.items():
            own = next(iter(source.sizes), "")
            if own in space or len(source.sizes) != 1:
                continue
            of_faces = source.sizes[own] == size + 1 and recipe.quantity == "pressure"
            if source.sizes[own] == size and (source.elsewhere or own.startswith("nhy")):
                terms[name] = replace(source, sizes={dim: size})
            elif of_faces and not self._sources.match(source, [dim], True):
                terms[name] = replace(source, sizes={dim: size}, load=partial(_middles, source))
        return replace(recipe, terms=terms)

    def _recipe_of(self, source: Source, downwards: bool, attribute: str = "") -> Recipe:
        """Return the recipe of a variable that holds the positions itself. `attribute` says so."""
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


def _middles(faces: Source) -> Floats:
    values = np.asarray(faces.load()[:], np.float64)
    return (values[:, 1:] + values[:, :-1]) / 2


def _measured(source: Source) -> str:
    return quantity(source.name, source.attrs, np.ones(1))
