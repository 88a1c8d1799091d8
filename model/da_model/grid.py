"""A vertical slice of uniform cells, with nodes at their corners. Arrays are indexed [z, x]."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Variables: TypeAlias = dict[str, tuple[tuple[str, ...], Array, dict[str, Any]]]

FEWEST_CELLS = 4


@dataclass(frozen=True)
class Grid:
    """A grid of nx × nz cells: periodic in x, and in z between rigid `walls` or else periodic.

    Node [j, i] is the lower left corner of cell [j, i]. A periodic axis does not repeat its first
    node, so only walls add a row of nodes.
    """

    nx: int
    nz: int
    x_range: tuple[float, float]
    z_range: tuple[float, float]
    walls: bool

    def __post_init__(self) -> None:
        if min(self.nx, self.nz) < FEWEST_CELLS:
            raise ValueError(
                f"a grid needs at least {FEWEST_CELLS} cells each way, not {self.nx} × {self.nz}"
            )
        if not (0 < self.dx < math.inf and 0 < self.dz < math.inf):
            raise ValueError(f"the ranges {self.x_range} and {self.z_range} must both increase")

    @property
    def dx(self) -> float:
        """The width of a cell, in m."""
        return (self.x_range[1] - self.x_range[0]) / self.nx

    @property
    def dz(self) -> float:
        """The height of a cell, in m."""
        return (self.z_range[1] - self.z_range[0]) / self.nz

    @property
    def cell_shape(self) -> tuple[int, int]:
        """The shape of an array of values in cells, (nz, nx)."""
        return self.nz, self.nx

    @property
    def node_shape(self) -> tuple[int, int]:
        """The shape of an array of values on nodes, which has one more row between walls."""
        return self.nz + self.walls, self.nx

    @property
    def x_node(self) -> Array:
        """The x of each column of nodes, in m."""
        return self.x_range[0] + self.dx * np.arange(self.nx, dtype=np.float64)

    @property
    def z_node(self) -> Array:
        """The height of each row of nodes, in m."""
        return self.z_range[0] + self.dz * np.arange(self.nz + self.walls, dtype=np.float64)

    @property
    def x(self) -> Array:
        """The x of the cells' centres, in m."""
        return self.x_node + self.dx / 2

    @property
    def z(self) -> Array:
        """The heights of the cells' centres, in m."""
        return self.z_node[: self.nz] + self.dz / 2

    def coordinates(self) -> Variables:
        """The four coordinates as (dims, values, attributes), which xarray accepts."""
        x = {"units": "m", "axis": "X", "modulo": float(self.x_range[1] - self.x_range[0])}
        x["standard_name"] = "projection_x_coordinate"  # or CF's axis X is taken for a longitude
        z: dict[str, Any] = {"units": "m", "axis": "Z", "positive": "up"}
        if not self.walls:
            z["modulo"] = float(self.z_range[1] - self.z_range[0])
        return {
            "x": (("x",), self.x, x | {"long_name": "x of the cells' centres"}),
            "z": (("z",), self.z, z | {"long_name": "height of the cells' centres"}),
            "x_node": (("x_node",), self.x_node, x | {"long_name": "x of the nodes"}),
            "z_node": (("z_node",), self.z_node, z | {"long_name": "height of the nodes"}),
        }

    def cell_at(self, x: float, z: float) -> tuple[int, int]:
        """The cell [j, i] that holds a point. An edge belongs to the cell above or to the right."""
        if self.walls and not self.z_range[0] <= z <= self.z_range[1]:
            raise ValueError(f"z = {z:g} m is beyond the walls at {self.z_range} m")
        # The nudge keeps a point on an edge from being rounded into the cell before it.
        i = math.floor((x - self.x_range[0]) / self.dx + 1e-9)
        j = math.floor((z - self.z_range[0]) / self.dz + 1e-9)
        return min(j, self.nz - 1) if self.walls else j % self.nz, i % self.nx

    def node_mean(self, nodes: Array) -> float:
        """Return the mean by volume of values on nodes. A node on a wall counts half."""
        total = nodes.sum()
        if self.walls:
            total -= nodes[:: self.nz].sum() / 2
        return float(total) / (self.nx * self.nz)

    def to_cells(self, nodes: Array) -> Array:
        """Average values on nodes to cells: each cell gets the mean of its four corners."""
        edges: Array = nodes + np.concatenate([nodes[:, 1:], nodes[:, :1]], axis=1)
        above: Array = np.concatenate([edges[1:], edges[:1]])
        return (edges + above)[: self.nz] / 4

    def divergence(self, u: Array, w: Array) -> Array:
        """The divergence at nodes of a vector in cells. Cells beyond a wall count as zero."""
        if self.walls:
            u, w = np.pad(u, ((0, 1), (0, 0))), np.pad(w, ((0, 1), (0, 0)))
        across_x, across_z = u - np.roll(u, 1, axis=1), w - np.roll(w, 1, axis=0)
        du_dx = (across_x + np.roll(across_x, 1, axis=0)) / (2 * self.dx)
        dw_dz = (across_z + np.roll(across_z, 1, axis=1)) / (2 * self.dz)
        return du_dx + dw_dz
