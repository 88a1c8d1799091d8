"""Localisation on a surface, by the distance along the sphere or the plane."""

from collections.abc import Iterator

import numpy as np

from da_letkf.arrays import Floats, Indices
from da_letkf.errors import InputError
from da_letkf.filter.tapers import gaspari_cohn
from da_letkf.geometry.surface import EARTH_RADIUS, Surface
from da_letkf.localisation.pairs import drop_weightless, find_neighbours
from da_letkf.localisation.tiles import Pairs, Tile
from da_letkf.settings import Localisation


class SphereLocaliser:
    def __init__(self, surface: Surface, lon: Floats, lat: Floats, settings: Localisation) -> None:
        if settings.radius is None and settings.size is not None:
            unit = surface.unit or "units of x"
            raise InputError(
                "analysis.localisation.size counts cells, which means nothing on the points of "
                f"{surface.origin}. Give analysis.localisation.radius in {unit}. The points are "
                f"about {_round(surface.spacing)} {unit} apart, so {_round(surface.spacing * 8)} "
                "would reach some eight of them."
            )
        self._surface, self._radius = surface, settings.radius
        self._observations = surface.embed(lon, lat)
        self.is_global = settings.radius is None
        angle = (settings.radius or np.inf) / EARTH_RADIUS
        self._chord = 2 * np.sin(angle / 2) if angle < np.pi else np.inf
        if surface.is_flat:
            self._chord = settings.radius or np.inf

    def tiles(self, observations: Indices, max_points: int, max_pairs: int) -> Iterator[Tile]:
        order = self._surface.order
        # With a row for each of x, y and z, NumPy's loops are long ones.
        vectors, positions = self._surface.vectors[order].T.copy(), self._observations.T.copy()
        pending = [(0, len(order), observations)]
        while pending:
            first, last, near = pending.pop()
            points = order[first:last]
            if self._chord < np.inf:
                own, at = vectors[:, first:last], positions.take(near, axis=1)
                beyond = at - np.clip(at, own.min(axis=1)[:, None], own.max(axis=1)[:, None])
                near = near[np.square(beyond).sum(axis=0) <= self._chord**2]
            small = len(points) <= max_points and len(points) * len(near) <= max_pairs
            if small or len(points) == 1 or not len(near):
                index = np.unravel_index(points, self._surface.shape)
                yield Tile((slice(0, 1), *index), (1, len(points)), near)
            else:
                middle = (first + last) // 2
                pending += [(middle, last, near), (first, middle, near)]

    def weights(self, tile: Tile) -> Pairs:
        count = len(tile.near)
        if self._radius is None:
            local = np.tile(np.arange(count), tile.size)
            return count * np.arange(tile.size + 1), local, np.ones(len(local))
        points = self._surface.vectors[np.ravel_multi_index(tile.box[1:], self._surface.shape)]
        starts, local, chord2 = find_neighbours(points, self._observations[tile.near], self._chord)
        if self._surface.is_flat:
            weights = gaspari_cohn(chord2 / self._radius**2, 2.0)
        else:
            angle = 2 * np.arcsin(np.minimum(np.sqrt(chord2) / 2, 1))
            weights = gaspari_cohn((angle * (EARTH_RADIUS / self._radius)) ** 2, 2.0)
        drop_weightless(starts, local, weights)
        return starts, local, weights


def _round(number: float) -> str:
    return f"{float(f'{number:.2g}'):g}"
