"""The true pressure or height of each point, where levels follow the terrain or the flow."""

from dataclasses import dataclass

import numpy as np

from da_letkf.arrays import Floats
from da_letkf.basis import Basis
from da_letkf.geometry.axes import Axis
from da_letkf.geometry.dimensions import Dimensions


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
    from_sea: bool  # false if a variable of the heights says that they count from the ground

    @property
    def quantity(self) -> str:
        return next(iter(self.positions))

    def scaled(self, measured: str, values: Floats) -> Floats:
        """Return the positions as they are interpolated: pressures may become logarithms."""
        if measured != "pressure" or not self.logarithmic:
            return values
        return np.log(np.maximum(values, 1e-300))


def level_basis(axis: Axis | None, dimensions: Dimensions, by_label: bool) -> Basis | None:
    """Return the basis of levels that lie at their coordinate's own values. `by_label` is whether
    the observations have a column that is named like that coordinate."""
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
        taken = "height or depth" if measured == "length" else measured
        doubt = (
            f"{name} has no unit and rises in steps of 1, and was taken as the levels' {taken}. If "
            f"it is, set {key}.units={unit}. If it only numbers them, "
            f"set {key}.standard_name=model_level_number."
        )
    return Basis("guess", f"the name {name}", doubt)
