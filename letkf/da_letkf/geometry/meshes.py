"""What a file says of its meshes by the UGRID convention: which nodes make each face and edge."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from da_letkf.arrays import Indices
from da_letkf.errors import InputError
from da_letkf.geometry.axes import meaning
from da_letkf.geometry.sources import Source

Attrs = Mapping[Any, Any]

# The topologies of models that do not declare theirs, by the variable that gives each away.
_UNDECLARED = {
    "nv": {  # FVCOM
        "node_coordinates": "x y lon lat",
        "face_coordinates": "xc yc lonc latc",
        "face_node_connectivity": "nv",
        "face_dimension": "nele",
    },
}
_MOST_CORNERS = 12


def is_topology(attrs: Mapping[Any, Any]) -> bool:
    return str(attrs.get("cf_role")) == "mesh_topology"


def topologies(variables: Mapping[str, Attrs], dims: Collection[str]) -> list[Attrs]:
    """The topology attributes of each mesh in a file with these variables and dimensions."""
    implied = [a for n, a in _UNDECLARED.items() if n in variables and a["face_dimension"] in dims]
    return [*filter(is_topology, variables.values())] or [*implied]


def mesh_variables(variables: Mapping[str, Attrs], dims: Collection[str]) -> set[str]:
    """The names of the variables that describe the meshes, and so are no fields."""
    listed = [
        str(names)
        for attrs in topologies(variables, dims)
        for key, names in attrs.items()
        if key.endswith(("_coordinates", "_connectivity"))
    ]
    on_map = {
        n for n, a in variables.items() if str(a.get("standard_name")).startswith("projection_")
    }
    return on_map.union(" ".join(listed).split())


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh's variables. The keys of each mapping are "node", "face" and "edge"."""

    along: dict[str, Source]  # a variable on the dimension that numbers them
    xy: dict[str, tuple[Source, Source]]  # their positions on a plane
    links: dict[str, Source]  # the nodes of each face and edge

    def nodes_of(self, location: str) -> Indices:
        """The nodes of each face or edge, counted from 0, with −1 where a face has fewer."""
        source, (count,) = self.links[location], self.along["node"].sizes.values()
        nodes = np.array(source.load()[0], dtype=np.float64)
        nodes = nodes if next(iter(source.sizes)) in self.along[location].sizes else nodes.T
        nodes[(nodes < 0) | (nodes == source.attrs.get("_FillValue"))] = np.nan
        last = np.nanmax(nodes)
        start = float(source.attrs.get("start_index", last == count))
        if last - start >= count:
            raise InputError(
                f"{source.name} refers to node {last:.0f}, and the mesh has {count}, counted from "
                f"{start:g}. Correct its start_index or _FillValue in analysis.attributes."
            )
        return np.nan_to_num(nodes - start, nan=-1).astype(np.int64)


def find_meshes(sources: list[Source]) -> Iterator[Mesh]:
    """Every mesh, with the grid file's first. Points with a stated x and y count as a mesh."""
    for elsewhere in True, False:
        named = {each.name: each for each in sources if each.elsewhere == elsewhere}
        dims = dict.fromkeys(dim for each in named.values() for dim in each.sizes)
        for attrs in topologies({n: each.attrs for n, each in named.items()}, dims):
            if "node" in (mesh := _mesh(attrs, named)).along:
                yield mesh
        stated = [n for n, each in named.items() if meaning("", each.attrs) in ("X", "Y")]
        for dim in dims if stated else ():
            names = " ".join(name for name in stated if list(named[name].sizes) == [dim])
            if (mesh := _mesh({"node_coordinates": names}, named)).xy:
                yield mesh


def _mesh(attrs: Attrs, named: Mapping[str, Source]) -> Mesh:
    mesh = Mesh({}, {}, {})
    for location in "node", "face", "edge":
        listed = str(attrs.get(f"{location}_coordinates", "")).split()
        found = [named[n] for n in listed if n in named and len(named[n].sizes) == 1]
        kinds = [_kind(each) for each in found]
        kinds = ["X", "Y"] if kinds == ["", ""] else kinds
        if found:
            mesh.along[location] = found[0]
        if "X" in kinds and "Y" in kinds:
            mesh.xy[location] = found[kinds.index("X")], found[kinds.index("Y")]
        links = named.get(str(attrs.get(f"{location}_node_connectivity")))
        if links and len(links.sizes) == 2:
            first, second = links.sizes
            turned = links.sizes[first] <= _MOST_CORNERS < links.sizes[second]
            dim = second if turned or str(attrs.get(f"{location}_dimension")) == second else first
            mesh.links[location] = links
            mesh.along[location] = replace(links, sizes={dim: links.sizes[dim]})
    return mesh


def _kind(coordinate: Source) -> str:
    """A coordinate's direction, from its attributes or the end of a name like mesh2d_node_x."""
    return meaning(coordinate.name, coordinate.attrs) or meaning(coordinate.name.split("_")[-1], {})
