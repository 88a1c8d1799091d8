"""Seas whose layers are placed by their thickness."""

import re
from typing import Literal, NamedTuple

import numpy as np

from da_letkf.arrays import Floats
from da_letkf.basis import Basis
from da_letkf.formats.units import measures
from da_letkf.geometry.axes import is_parametric, label_of
from da_letkf.geometry.dimensions import Dimensions
from da_letkf.geometry.formulas import THINNEST
from da_letkf.geometry.masks import is_salinity
from da_letkf.geometry.sources import Source, Sources

_SEA = re.compile(r"sea.water|ocean")
_NO_SEA = re.compile(r"(\b|_)(ice|snow|soil|air|atmos\w+|cloud)(\b|_)")


class Thickness(NamedTuple):
    source: Source
    basis: Basis  # has a doubt if nothing shows that the layers are a sea's
    overrules: bool  # whether it places the layers even where their coordinate agrees with it


def is_thickness(source: Source) -> bool:
    """Whether a variable's name or attributes call it a thickness, in length or in pressure."""
    return bool(re.search(r"thickness|^(thknss|delp|dpres) ", label_of(source.name, source.attrs)))


def find_thickness(sources: Sources, known: Dimensions, named: str | None) -> Thickness | None:
    """Find the variable with the thickness of a sea's layers. `named` is `grid.vertical`."""
    if named and is_thickness(source := sources.named(named, "vertical")) and _is_length(source):
        return Thickness(source, Basis("key", "analysis.grid.vertical"), True)
    for source in sources.all:
        name, long_name = source.name, str(source.attrs.get("long_name")).lower()
        stated = str(source.attrs.get("standard_name")) == "cell_thickness"
        # MOM6's layers move, and their coordinate holds only nominal depths.
        mom6 = name == "h" and "thickness" in long_name and len(source.sizes) == 3
        usual = stated or name in ("layerThickness", "thknss")
        if not ((usual or mom6 or name == "layer_thickness") and _is_length(source)):
            continue
        own = [label_of(name, source.attrs), *(label_of(d, known.attrs(d)) for d in source.sizes)]
        if _NO_SEA.search(" ".join(own)):
            continue
        every = " ".join(label_of(each.name, each.attrs) for each in sources.all)
        at_sea = bool(_SEA.search(every)) or any(is_salinity(s.name, s.attrs) for s in sources.all)
        if usual or (mom6 and long_name == "layer thickness"):
            at_sea |= not _NO_SEA.search(every)
        if not mom6 and any(_has_own_levels(dim, known, at_sea) for dim in source.sizes):
            continue
        doubt = (
            f"{name} was taken for the thickness of a sea's layers, from the surface down. If it "
            f"is, set analysis.grid.vertical={name}. If not, name the variable of the levels' "
            f"positions there, or set analysis.attributes.{name}.units=unused."
        )
        if stated and at_sea:
            return Thickness(source, Basis("attribute", f"{name}:standard_name"), mom6)
        return Thickness(source, Basis("guess", f"the name {name}", "" if at_sea else doubt), mom6)
    return None


def compare_with_depths(h: Floats, depths: Floats) -> Literal["agree", "moved", "unclear"]:
    """Tell whether layers of thickness `h`, as (layer, …), lie at their coordinate's depths. If
    they do not, it is "unclear" where the file may hold only some of the layers."""
    h, depths = h[np.argsort(depths)].reshape(len(h), -1), np.sort(depths)[:, None]
    floors = np.nancumsum(h, axis=0)
    upper = floors < floors[-1] - THINNEST  # the lowest cell with water may be a partial one
    # Where the top is missing, an ice shelf may hide it.
    hidden, upper = (upper & np.isnan(h[0])).any(), upper & np.isfinite(h[0])
    if (upper & ~(h >= THINNEST)).any():
        return "moved"
    if not (upper & (np.abs(floors - h / 2 - depths) > h / 2 + THINNEST)).any():
        return "unclear" if hidden else "agree"
    whole = depths[0, 0] <= floors[0].max() and depths[upper.any(axis=1)].max() <= floors.max()
    return "moved" if whole else "unclear"


def _has_own_levels(dim: str, known: Dimensions, at_sea: bool) -> bool:
    """Whether a dimension's coordinate places its levels in a way that no thickness can better."""
    measured = "" if known.may_be_label(dim) else known.quantity(dim)
    in_air = measured == "pressure" or (measured == "height" and known.points(dim).max() > 0)
    return is_parametric(known.attrs(dim)) or in_air or bool(measured and not at_sea)


def _is_length(source: Source) -> bool:
    return measures(str(source.attrs.get("units"))) == "length"
