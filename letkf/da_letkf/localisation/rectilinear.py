"""Localisation along axes: in cells, in a plane, or on longitude and latitude."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from da_letkf.arrays import Floats, Indices
from da_letkf.errors import InputError
from da_letkf.filter.tapers import TAPERS, gaspari_cohn
from da_letkf.geometry.axes import Axis
from da_letkf.geometry.surface import EARTH_RADIUS
from da_letkf.localisation.pairs import drop_weightless, find_pairs
from da_letkf.localisation.tiles import Pairs, Tile
from da_letkf.settings import Localisation


class RectilinearLocaliser:
    def __init__(
        self,
        grid: tuple[Axis | None, ...],
        positions: Mapping[Axis | str, Floats],
        settings: Localisation,
    ) -> None:
        self._grid, self._positions, self._settings = grid, positions, settings
        radius, vertical = settings.radius, grid[0]
        self._sphere = radius is not None and any(axis and axis.geographic for axis in grid)
        self._apart = bool(settings.vertical_radius and vertical and vertical.direction == "Z")
        self._taper = gaspari_cohn if radius else TAPERS[settings.taper]
        # The taper's width is in `_unit`s. Without a size all distances are zero, so any will do.
        self._width = 2.0 if radius or settings.size is None else settings.size
        unlimited = radius is None and settings.size is None
        self.is_global = unlimited and not self._apart
        # For each axis: what distances are divided by, and the distance that is out of reach.
        self._unit: dict[Axis, float] = {}
        self._reach: dict[Axis, float] = {}
        for axis in filter(None, grid):
            if axis is vertical and settings.vertical_radius and self._apart:
                self._unit[axis] = self._reach[axis] = settings.vertical_radius
            elif unlimited:
                self._unit[axis] = self._reach[axis] = np.inf
            elif radius is None:
                self._unit[axis] = _cell(axis)
                self._reach[axis] = self._unit[axis] * self._width / 2 - axis.tolerance
            else:
                self._unit[axis] = self._reach[axis] = radius
        if radius:
            _check_units([a for a in (grid[1:] if self._apart or self._sphere else grid) if a])
        self._angle = min((radius or 0.0) / EARTH_RADIUS, np.pi)

        # Counted in cells, a pole would be many places. It has no longitude, and nor has an
        # observation on it.
        self._poles: list[int] = []
        y, x = grid[1:]
        if not (radius or unlimited) and y and x and y.geographic and x.geographic:
            self._poles = np.flatnonzero(np.abs(y.points) >= 90 - y.tolerance).tolist()
            on_pole = np.abs(positions[y]) >= 90 - y.tolerance
            self._positions = {**positions, x: np.where(on_pole, np.nan, positions[x])}

    def tiles(self, observations: Indices, max_points: int, max_pairs: int) -> Iterator[Tile]:
        """Halve the grid again and again, until each tile is within the limits."""
        z, y, x = (slice(0, len(axis.points) if axis else 1) for axis in self._grid)
        cuts = sorted({0, y.stop, *self._poles, *(row + 1 for row in self._poles)})
        pending = [_tile((z, slice(*rows), x), observations) for rows in pairwise(cuts)]
        while pending:
            tile = pending.pop()
            small = tile.size <= max_points and tile.size * len(tile.near) <= max_pairs
            if small or tile.size == 1 or not len(tile.near):
                yield tile
                continue
            n = int(np.argmax(tile.shape))
            start, stop = tile.box[n].start, tile.box[n].stop
            for half in (slice((start + stop) // 2, stop), slice(start, (start + stop) // 2)):
                near = tile.near if self._is_one_place(n, tile) else self._near(n, half, tile.near)
                pending.append(_tile((*tile.box[:n], half, *tile.box[n + 1 :]), near))

    def weights(self, tile: Tile) -> Pairs:
        z2 = self._squares(0, tile)
        if self._sphere:
            # The haversine formula: hav(angle) = hav(Δlat) + cos(lat) cos(lat′) hav(Δlon).
            y2, x2 = (np.sin(np.radians(self._offsets(n, tile)) / 2) ** 2 for n in (1, 2))
            latitude = self._grid[1].points[tile.box[1]] if self._grid[1] else np.zeros(1)
            stretch = np.outer(np.cos(np.radians(latitude)), self._cos_latitude(tile.near))
            limit = np.sin(self._angle / 2) ** 2 if self._angle < np.pi else np.inf
        else:
            y2, x2 = self._squares(1, tile), self._squares(2, tile)
            stretch = np.ones_like(y2)
            limit = 1.0 if self._settings.radius else np.inf
        pairs = find_pairs(z2, y2, x2, stretch, float(limit), self._apart)
        starts, local, distance2, vertical2 = pairs

        if self._sphere and self._settings.radius:
            angle = 2 * np.arcsin(np.sqrt(np.clip(distance2, 0, 1)))
            distance2 = (angle * (EARTH_RADIUS / self._settings.radius)) ** 2
        weights = self._taper(distance2, self._width)
        if self._apart:
            weights *= gaspari_cohn(vertical2, 2.0)
        drop_weightless(starts, local, weights)
        return starts, local, weights

    def _is_one_place(self, n: int, tile: Tile) -> bool:
        return n == 2 and tile.box[1].start in self._poles

    def _offsets(self, n: int, tile: Tile) -> Floats:
        axis = self._grid[n]
        if axis is None:
            return np.zeros((1, len(tile.near)))
        return axis.separation(axis.points[tile.box[n], None], self._positions[axis][tile.near])

    def _squares(self, n: int, tile: Tile) -> Floats:
        axis = self._grid[n]
        if axis is None or self._unit[axis] == np.inf or self._is_one_place(n, tile):
            return np.zeros((tile.shape[n], len(tile.near)))
        offsets = self._offsets(n, tile)
        offsets[offsets >= self._reach[axis]] = np.inf
        offsets *= 1 / self._unit[axis]
        offsets *= offsets
        return offsets

    def _cos_latitude(self, near: Indices) -> Floats:
        if self._grid[1] is None:
            return np.ones(len(near))
        cosine: Floats = np.cos(np.radians(self._positions[self._grid[1]][near]))
        return np.where(np.isnan(cosine), np.cos(np.radians(self._grid[1].points[0])), cosine)

    def _near(self, n: int, side: slice, near: Indices) -> Indices:
        """Those of `near` that may reach the points `side` of axis n."""
        axis = self._grid[n]
        assert axis is not None
        if self._reach[axis] == np.inf:
            return near
        reach: Floats | float = self._reach[axis]
        if self._sphere and n == 1:
            reach = np.degrees(self._angle)
        elif self._sphere and n == 2:
            # A circle round a pole spans every longitude.
            sine = np.sin(min(self._angle, np.pi / 2)) / np.abs(self._cos_latitude(near))
            reach = np.where(sine < 1, np.degrees(np.arcsin(np.minimum(sine, 1))), np.inf)
        first, last = axis.points[side.start], axis.points[side.stop - 1]
        beyond = axis.separation((first + last) / 2, self._positions[axis][near])
        kept = beyond - (last - first) / 2 <= reach + axis.tolerance
        return near if kept.all() else near[kept]


def _tile(box: tuple[slice, ...], near: Indices) -> Tile:
    return Tile(box, tuple(side.stop - side.start for side in box), near)


def _cell(axis: Axis) -> float:
    if (spacing := axis.spacing) is None:
        instead = "analysis.localisation.radius"
        if axis.direction == "Z":
            instead += " or vertical_radius"
        raise InputError(
            f"analysis.localisation.size counts cells, but the coordinate {axis.name!r} is not "
            f"evenly spaced. Give {instead} instead."
        )
    return spacing


def _check_units(axes: list[Axis]) -> None:
    """Refuse axes in different units, since one radius must serve them all."""
    axes = [axis for axis in axes if axis.geographic or len(axis.points) > 1]
    if len({a.units for a in axes} - {""}) > 1 or len({a.geographic for a in axes}) > 1:
        listed = ", ".join(f"{axis.name} ({axis.units or 'no units'})" for axis in axes)
        raise InputError(
            f"analysis.localisation.radius is one distance, but the coordinates differ in unit: "
            f"{listed}. A vertical coordinate needs the attribute axis = 'Z' and "
            "analysis.localisation.vertical_radius."
        )
