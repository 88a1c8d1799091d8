"""Localisation of whole columns: a horizontal weight for each, times any vertical one."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from da_letkf.arrays import Floats, Indices
from da_letkf.errors import InputError
from da_letkf.filter.tapers import gaspari_cohn
from da_letkf.formats.units import in_si
from da_letkf.geometry.axes import Axis
from da_letkf.geometry.field import EnsembleField, FieldGrid
from da_letkf.localisation.pairs import drop_weightless, stack_levels
from da_letkf.localisation.rectilinear import RectilinearLocaliser
from da_letkf.localisation.sphere import SphereLocaliser
from da_letkf.localisation.tiles import Localiser, Pairs, Tile
from da_letkf.settings import Localisation

Positions = Mapping[Axis | str, Floats]


def weighed_on(grid: FieldGrid, settings: Localisation) -> FieldGrid:
    """Return the grid on which weights are computed: the whole, or only its horizontal part if the
    vertical is not localised. All levels of a column then share one transform."""
    vertical = grid.axes[0]
    upright = grid.surface or grid.levels or (vertical and vertical.direction == "Z")
    geographic = any(axis and axis.geographic for axis in grid.axes)
    on_sphere = grid.surface or (settings.radius and geographic)
    unlimited = settings.radius is None and settings.size is None
    if (on_sphere or unlimited) and not (upright and settings.vertical_radius):
        return FieldGrid((None, *grid.axes[1:]), grid.surface)
    return grid


def localiser_for(field: EnsembleField, positions: Positions, settings: Localisation) -> Localiser:
    """Return the localiser for the grid that `weighed_on` gives for this field."""
    grid, radius = weighed_on(field.grid, settings), settings.vertical_radius
    vertical, levels = grid.axes[0], grid.levels
    horizontal: Localiser
    if grid.surface:
        lon, lat = (positions[each] for each in grid.surface.directions)
        horizontal = SphereLocaliser(grid.surface, lon, lat, settings)
    elif not levels:
        return RectilinearLocaliser(grid.axes, positions, settings)
    else:
        horizontal = RectilinearLocaliser((None, *grid.axes[1:]), positions, settings)
    if vertical is None:
        return horizontal
    if not radius:
        assert levels
        raise InputError(
            f"the levels of {field.name!r} follow {levels.origin}, so size or radius cannot "
            f"span them. Give analysis.localisation.vertical_radius too, in {levels.units}."
        )

    shape = field.values.shape[1:]
    if not levels:
        points = np.broadcast_to(vertical.points.reshape(-1, *[1] * (len(shape) - 1)), shape)
        return ColumnLocaliser(horizontal, points, positions[vertical], radius)
    measured = levels.quantity
    if not (measured == "pressure" and levels.logarithmic):
        radius *= in_si(levels.units)
    points = levels.scaled(measured, levels.positions[measured])
    return ColumnLocaliser(horizontal, points, levels.scaled(measured, positions[measured]), radius)


class ColumnLocaliser:
    """Multiplies a horizontal localiser's weights by a vertical taper. `points` and `observations`
    are the vertical positions of the grid's points and of the observations."""

    is_global = False

    def __init__(
        self, horizontal: Localiser, points: Floats, observations: Floats, radius: float
    ) -> None:
        self._horizontal, self._points = horizontal, points
        self._observations, self._radius = observations, radius

    def tiles(self, observations: Indices, max_points: int, max_pairs: int) -> Iterator[Tile]:
        count = len(self._points)
        for tile in self._horizontal.tiles(observations, max_points // count, max_pairs // count):
            yield Tile((slice(0, count), *tile.box[1:]), (count, *tile.shape[1:]), tile.near)

    def weights(self, tile: Tile) -> Pairs:
        flat = replace(tile, box=(slice(0, 1), *tile.box[1:]), shape=(1, *tile.shape[1:]))
        points = np.array(self._points[tile.box], order="C").reshape(len(self._points), -1)
        at = self._observations[tile.near]
        pairs = stack_levels(*self._horizontal.weights(flat), points, at, self._radius)
        starts, local, weights, vertical2 = pairs
        weights *= gaspari_cohn(vertical2, 2.0)
        drop_weightless(starts, local, weights)
        return starts, local, weights
