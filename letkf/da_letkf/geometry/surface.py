"""Points on the sphere or a plane, in rows or in no order, and the cell that holds a position.

A position between four neighbours of an array is interpolated bilinearly, and one in a known face
of a mesh from that face's nodes. Everywhere else, on a mesh or across a seam, a fold or a cube's
edge, it has the Delaunay triangle of the points near it.
All are exact for a field that is linear in longitude and latitude, or near a pole in the plane.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_letkf.arrays import Flags, Floats, Indices
from da_letkf.basis import Basis

EARTH_RADIUS = 6371.0  # km

Plane = NDArray[np.complex128]  # offsets from an observation in degrees: east + i north

_NEIGHBOURS = (12, 48, 384)  # more are tried where cells are long and thin
_BATCH = 400_000  # pairs of an observation and a neighbour at a time


def to_vectors(lon: Floats, lat: Floats) -> Floats:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def to_degrees(vectors: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


@dataclass(frozen=True, eq=False)
class Faces:
    """The cells of a mesh, which make its domain, and where in them a surface's points lie."""

    nodes: "Surface"
    corners: Indices  # (face, corner), with −1 where a face has fewer
    location: str  # "node", "face" or "edge"


class Surface:
    """`lon` and `lat` are in degrees on `dims`, with NaN where a point has no place. They are
    uncertain by `rounding` degrees, and `origin` says where they came from. If `plane` is not None,
    they are x and y on a plane instead, and `plane` is their unit."""

    def __init__(
        self,
        lon: Floats,
        lat: Floats,
        dims: tuple[str, ...],
        origin: str,
        rounding: float,
        plane: str | None = None,
    ) -> None:
        self.lon, self.lat, self.shape = lon.ravel(), lat.ravel(), lon.shape
        self.dims, self.origin, self.rounding = dims, origin, rounding
        self.is_flat, self.unit = plane is not None, "km" if plane is None else plane
        self.directions = ("x", "y") if self.is_flat else ("longitude", "latitude")
        self.faces: Faces | None = None
        self.is_mesh = lon.ndim < 2
        self.basis = Basis("attribute", origin)

    def embed(self, lon: Floats, lat: Floats) -> Floats:
        """Positions in three dimensions, on the plane or on the unit sphere."""
        return np.stack([lon, lat, 0 * lon], axis=-1) if self.is_flat else to_vectors(lon, lat)

    @cached_property
    def vectors(self) -> Floats:
        return self.embed(self.lon, self.lat)

    def centres(self, nodes: Indices, dims: tuple[str, ...], origin: str) -> "Surface":
        """Return a surface of the middles of each row of `nodes`, in which −1 stands for none."""
        there = (nodes >= 0)[..., None]
        with np.errstate(invalid="ignore"):
            middle = np.where(there, self.vectors[nodes], 0).sum(axis=1) / there.sum(axis=1)
        lon, lat = middle.T[:2] if self.is_flat else to_degrees(middle)
        return Surface(lon, lat, dims, origin, self.rounding, self.unit if self.is_flat else None)

    @cached_property
    def order(self) -> Indices:
        """The indices of the points that have a position, ordered so that neighbours lie close."""
        return np.asarray(self._placed[self._tree.indices])

    @property
    def spacing(self) -> float:
        """The usual distance between neighbours, in its `unit`."""
        sample = self._placed[:: len(self._placed) // 1000 + 1]
        return float(
            np.median(self._distance_to(2, sample)) * (1 if self.is_flat else EARTH_RADIUS)
        )

    def locate(self, lon: Floats, lat: Floats) -> tuple[Indices, Floats, Flags]:
        """The points and weights (corner, position) that interpolate, and which are inside."""
        if self.faces is None:
            return self._among_points(lon, lat)
        face, corners, weights = self.faces.nodes._in_faces(self.faces.corners, lon, lat)
        if self.faces.location != "node":
            corners, weights, _ = self._among_points(lon, lat)
        if self.faces.location == "face":
            # Faces that do not touch the one that holds a position may lie across a dike.
            own, theirs = self.faces.corners[face][:, None], self.faces.corners[corners][..., None]
            touch = ((theirs == own) & (own >= 0)).any(axis=(2, 3))
            alone = (face >= 0) & (((weights > 0) & ~touch).any(axis=0) | (weights[0] == 1))
            corners[0, alone], weights[:, alone] = face[alone], np.eye(4, 1)
        return corners, weights, face >= 0

    def _in_faces(
        self, faces: Indices, lon: Floats, lat: Floats
    ) -> tuple[Indices, Indices, Floats]:
        """The face that holds each position, or −1, and the corners and weights within it."""
        from scipy.spatial import KDTree

        fans = np.concatenate([faces[:, [0, k, k + 1]] for k in range(1, faces.shape[1] - 1)])
        kept = np.flatnonzero((fans >= 0).all(axis=1) & np.isfinite(self.lon[fans]).all(axis=1))
        points = self.vectors[fans[kept]]
        middle = points.mean(axis=1)
        reach = 1.2 * np.linalg.norm(points - middle[:, None], axis=2).max(axis=1)
        tree = KDTree(self.embed(lon, lat))
        counts = tree.query_ball_point(middle, reach, return_length=True)
        near = tree.query_ball_point(middle[counts > 0], reach[counts > 0])
        rows, triangle = np.concatenate([[], *near]).astype(np.int64), np.repeat(kept, counts)

        polar = 90 - np.abs(lat[rows]) < np.maximum(10, 4 * np.degrees(np.repeat(reach, counts)))
        a, b, c = self._offsets(fans[triangle], lon[rows], lat[rows], polar).T
        with np.errstate(all="ignore"):
            area = _cross(b - a, c - a)
            shares = np.array([_cross(b, c), _cross(c, a), _cross(a, b)]) / area
            slack = np.minimum(self.rounding * np.abs([c - b, a - c, b - a] / area), 0.01) + 1e-7
        held = np.flatnonzero(np.isfinite(shares).all(axis=0) & (shares >= -slack).all(axis=0))
        held = held[np.argsort(shares[:, held].min(axis=0))]  # the best is written last
        face, corners = np.full(len(lon), -1), np.zeros((3, len(lon)), dtype=np.int64)
        weights, shares = np.ones(corners.shape), np.maximum(shares[:, held], 0)
        face[rows[held]], corners[:, rows[held]] = (
            triangle[held] % len(faces),
            fans[triangle[held]].T,
        )
        weights[:, rows[held]] = shares / shares.sum(axis=0)
        return face, corners, weights

    def _among_points(self, lon: Floats, lat: Floats) -> tuple[Indices, Floats, Flags]:
        count = len(lon)
        distance, nearest = self.nearest(self.embed(lon, lat), 1)
        distance, nearest = distance[:, 0], nearest[:, 0]
        corners, weights = np.tile(nearest[:, None], 4), np.tile([1.0, 0, 0, 0], (count, 1))
        width = self._width(nearest)
        rounding = self.rounding if self.is_flat else np.radians(self.rounding)
        inside = distance <= np.minimum(rounding, 0.01 * width) + 1e-7 * width
        polar = 90 - np.abs(lat) < np.maximum(10, 4 * np.degrees(width))
        rim = np.zeros(count, dtype=bool)

        def plane(rows: Indices, points: Indices) -> Plane:
            return self._offsets(points, lon[rows], lat[rows], polar[rows])

        if not self.is_mesh:
            rows = np.flatnonzero(~inside & (distance < 2 * width))
            found, shares, beyond = _quadrilaterals(self.shape, nearest, rows, plane)
            kept = beyond <= 0.5 + 1e-6
            corners[rows[kept]], weights[rows[kept]] = found[kept], shares[kept]
            inside[rows], rim[rows] = beyond <= 1e-9, kept

        for neighbours in _NEIGHBOURS:
            # Further out than half a cell, more neighbours would seldom close a triangle.
            reach = 4 if neighbours == _NEIGHBOURS[0] else 0.8
            left = np.flatnonzero(~inside & (distance < reach * width))
            for rows in np.array_split(left, len(left) * neighbours // _BATCH + 1):
                _, near = self.nearest(self.embed(lon[rows], lat[rows]), neighbours)
                chosen, shares = _triangles(plane(rows, near))
                found = np.take_along_axis(near, chosen, axis=1)
                kept = np.isfinite(shares[:, 0])
                kept[kept] = self._is_cell(found[kept], distance[rows[kept]], width[rows[kept]])
                corners[rows[kept], :3] = found[kept]
                weights[rows[kept]] = np.pad(shares[kept], [(0, 0), (0, 1)])
                inside[rows[kept]] = True

        # As on a rectilinear grid, the domain ends half a cell beyond the last points.
        if self.is_mesh:
            rows = np.flatnonzero(~inside)
            rim[rows] = distance[rows] <= 0.55 * self._distance_to(2, nearest[rows])
        return corners.T, weights.T, (inside | rim) & (self.is_flat | (np.abs(lat) <= 90))

    @cached_property
    def _placed(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.lon))

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.vectors[self._placed])

    def nearest(self, vectors: Floats, count: int) -> tuple[Floats, Indices]:
        distance, found = self._tree.query(vectors, range(1, min(count, len(self._placed)) + 1))
        return distance, self._placed[found]

    def _distance_to(self, neighbour: int, points: Indices) -> Floats:
        return self.nearest(self.vectors[points], neighbour + 1)[0][:, -1]

    def _width(self, points: Indices) -> Floats:
        """How far the neighbours of these points reach, in radians."""
        if self.is_mesh:
            return self._distance_to(6, points)
        index, width = np.unravel_index(points, self.shape), np.zeros(len(points))
        for axis in -2, -1:
            for step in -1, 1:
                moved = list(index)
                moved[axis] = index[axis] + step
                other = np.ravel_multi_index(moved, self.shape, mode="clip")
                gap = np.linalg.norm(self.vectors[other] - self.vectors[points], axis=1)
                width = np.fmax(width, gap)
        return width

    def _is_cell(self, triangles: Indices, distance: Floats, width: Floats) -> Flags:
        """Return which triangles are real cells. A far larger one spans land, or a bay."""
        corners = self.vectors[triangles]
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        needed = np.maximum(distance, longest / 2.5)
        doubtful = needed > width
        widest = self._width(triangles[doubtful].ravel()).reshape(-1, 3).max(axis=1)
        doubtful[doubtful] = needed[doubtful] > widest
        return np.asarray(~doubtful)

    def _offsets(self, points: Indices, lon: Floats, lat: Floats, polar: Flags) -> Plane:
        """Return where each observation's row of `points` lies in a plane centred on it."""
        east = self.lon[points] - lon[:, None]
        if self.is_flat:
            return np.asarray(east + 1j * (self.lat[points] - lat[:, None]))
        east -= 360 * np.rint(east / 360)
        offsets = east * np.cos(np.radians(lat))[:, None] + 1j * (self.lat[points] - lat[:, None])
        if polar.any():  # stereographic
            lon, lat = lon[polar], lat[polar]
            frame = [to_vectors(*at) for at in ((lon + 90, 0 * lat), (lon, lat + 90), (lon, lat))]
            x, y, up = ((self.vectors[points[polar]] * axis[:, None]).sum(axis=2) for axis in frame)
            offsets[polar] = (x + 1j * y) * np.degrees(2 / np.maximum(1 + up, 1e-6))
        return np.asarray(offsets)


def _cross(a: Plane, b: Plane) -> Floats:
    return np.asarray(a.real * b.imag - a.imag * b.real)


def _quadrilaterals(
    shape: tuple[int, ...], nearest: Indices, rows: Indices, plane: Any
) -> tuple[Indices, Floats, Floats]:
    """Solve for each observation's fractional row and column by Newton's method, from cell to
    cell. Returns the corners, their weights, and how many cells it lies beyond the array's edge."""
    ny, nx = shape[-2:]
    face, within = np.divmod(nearest[rows], ny * nx)
    last = np.array([[ny - 1], [nx - 1]])
    at = np.minimum(np.array(np.divmod(within, nx)) + 0.5, last - 0.5)

    def cell(which: Indices) -> tuple[Indices, Floats]:
        first = np.clip(np.floor(at[:, which]), 0, last - 1).astype(np.int64)
        origin = (face[which] * ny + first[0]) * nx + first[1]
        return origin[:, None] + np.array([0, 1, nx, nx + 1]), at[:, which] - first

    active, solved = np.arange(len(rows)), np.zeros(len(rows), dtype=bool)
    for _ in range(30):
        corners, (t, s) = cell(active)
        a, b, c, d = plane(rows[active], corners).T
        along, across = (1 - t) * (b - a) + t * (d - c), (1 - s) * (c - a) + s * (d - b)
        miss = a + t * (c - a) + s * along
        with np.errstate(all="ignore"):
            step = np.array([_cross(miss, along), _cross(across, miss)]) / _cross(along, across)
        size = np.abs(step).max(axis=0)
        usable = np.isfinite(size)
        at[:, active[usable]] += step[:, usable] / np.maximum(size[usable] / 2, 1)
        solved[active[size < 1e-8]] = True
        if not len(active := active[usable & (size >= 1e-8)]):
            break

    beyond = np.where(solved, np.maximum(-at, at - last).max(axis=0), np.inf)
    corners, shares = cell(np.arange(len(rows)))
    t, s = np.clip(shares, 0, 1)
    return corners, np.array([(1 - t) * (1 - s), (1 - t) * s, t * (1 - s), t * s]).T, beyond


def _triangles(offsets: Plane) -> tuple[Indices, Floats]:
    """Of each row's points, the Delaunay triangle round the origin and its weights; NaN if none.

    It has the weights that reproduce the origin with the least Σ w |p|². The simplex method finds
    them, starting from three made-up points that are far away and very dear.
    """
    count = len(offsets)
    offsets = offsets / np.maximum(np.abs(offsets).max(axis=1, keepdims=True), 1e-300)
    made_up = np.tile(4 * np.exp(1j * (0.3 + 2 * np.pi / 3 * np.arange(3))), (count, 1))
    points = np.concatenate([made_up, offsets], axis=1)
    cost = np.abs(points) ** 2
    cost[:, :3] = 1e6
    basis, weights = np.tile(np.arange(3), (count, 1)), np.full((count, 3), 1 / 3)

    active = np.arange(count)
    for _ in range(50):
        a, b, c = points[active[:, None], basis[active]].T
        area = _cross(b - a, c - a)
        weights[active] = (np.array([_cross(b, c), _cross(c, a), _cross(a, b)]) / area).T
        # The point furthest below the plane through the three costs enters.
        ca, cb, cc = cost[active[:, None], basis[active]].T
        slope = ((cb - ca) * (c - a) - (cc - ca) * (b - a)) / area
        gain = cost[active] - ca[:, None] - _cross(points[active] - a[:, None], slope[:, None])
        np.put_along_axis(gain, basis[active], 0.0, axis=1)
        entering, better = gain.argmin(axis=1), gain.min(axis=1) < -1e-8
        p = points[active, entering]
        share = np.array([_cross(b - p, c - p), _cross(c - p, a - p), _cross(a - p, b - p)]) / area
        room = np.where(share > 1e-9, weights[active].T / np.maximum(share, 1e-9), np.inf)
        basis[active[better], room.argmin(axis=0)[better]] = entering[better]
        if not len(active := active[better]):
            break

    real = basis >= 3
    weights = np.where(real, np.maximum(weights, 0), 0)
    total = weights.sum(axis=1, keepdims=True)
    total[active] = 0
    # On the boundary's edge, a made-up point stays with no weight. A real one takes its place.
    chosen = np.where(real, basis, basis.max(axis=1, keepdims=True)) - 3
    return np.maximum(chosen, 0), weights / np.where(total > 1 - 1e-6, total, np.nan)
