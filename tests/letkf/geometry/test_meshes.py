"""Meshes by the UGRID convention: faces and edges, a true outside, and positions in metres."""

import shutil

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from da_letkf import InputError, Members, Settings, analyse_files, compare, interpolate
from letkf.samples import members, run, save

# A square of 5 × 5 cells without the middle one. The first row has squares, the rest triangles.
X, Y = (each.ravel() for each in np.meshgrid(np.arange(6.0), np.arange(6.0)))
SQUARES = [[a, a + 1, a + 7, a + 6] for a in range(30) if a % 6 < 5 and a != 14]
FACES = np.array(SQUARES[:5] + [[s[0], *s[k : k + 2], -1] for s in SQUARES[5:] for k in (1, 2)])
EDGES = np.unique([sorted([s[k - 1], s[k]]) for s in SQUARES for k in range(4)], axis=0)
HEAD = "variable,x,y,value,error_std / "


def plane(x, y):
    return 2 * x + 3 * y


def middles(values, nodes):
    return np.ma.array(values[nodes], mask=nodes < 0).mean(axis=1).filled()


def mesh(flat=True, start=0, turned=False):
    """Cells of 100 m, or of 0.01° across the date line. The fields are the same `plane`."""
    topology = {"cf_role": "mesh_topology", "node_coordinates": "node_x node_y"}
    topology |= {"face_node_connectivity": "faces", "edge_node_connectivity": "edges"}
    x, y = (5e5 + 100 * X, 36e5 + 100 * Y) if flat else ((359.98 + X / 100) % 360 - 180, Y / 100)
    units = ["m", "m"] if flat else ["degrees_east", "degrees_north"]
    faces = xr.Variable(("face", "corner"), np.where(FACES < 0, 999, FACES + start))
    faces = faces.T if turned else faces
    faces.attrs, faces.encoding = {"start_index": start}, {"_FillValue": 999}
    return xr.Dataset(
        {
            "mesh": ((), "", topology | {"face_dimension": "face"} if turned else topology),
            "node_x": ("node", x, {"units": units[0]}),
            "node_y": ("node", y, {"units": units[1]}),
            "faces": faces,
            "edges": (("edge", "two"), EDGES),
            "t": ("node", plane(X, Y)),
            "u": ("face", middles(plane(X, Y), FACES)),
            "q": ("edge", middles(plane(X, Y), EDGES)),
        }
    )


def states(data):
    return members(data, "t", "u", "q")


def probes(name, x, y, flat):
    x, y = np.array(x, float), np.array(y, float)
    at = (
        {"x": 5e5 + 100 * x, "y": 36e5 + 100 * y}
        if flat
        else {"lon": 179.98 + x / 100, "lat": y / 100}
    )
    return pd.DataFrame({"variable": name, "value": 0.0, "error_std": 1.0} | at)


@pytest.mark.parametrize(("flat", "start", "turned"), [(True, 0, False), (False, 1, True)])
def test_the_faces_make_the_domain(tmp_path, flat, start, turned):
    ensemble = Members(save(tmp_path, states(mesh(flat, start, turned)))).read()
    x, y = np.random.default_rng(0).uniform(-0.5, 5.5, (2, 400))
    x, y = np.append(x, [0, 5, 2.5, 2]), np.append(y, [0, 1.5, 2, 3])  # on the boundaries
    distance = np.maximum(np.abs(x - 2.5), np.abs(y - 2.5))
    inside = (distance >= 0.5) & (distance <= 2.5)
    # Beside a boundary the nearest middle counts, which is up to (⅓, ⅔) of a cell off for a face.
    for name, error in ("t", 1e-5), ("u", 8 / 3), ("q", 2.5):
        found = compare(ensemble, probes(name, x, y, flat))
        assert list(found["fate"]) == list(np.where(inside, "used", "outside domain"))
        np.testing.assert_allclose(found["forecast"][inside], plane(x, y)[inside], atol=error)
        assert np.isclose(found["forecast"], plane(x, y), atol=1e-4)[inside].mean() > 0.5
    for name, nodes in ("u", FACES), ("q", EDGES):
        x, y = middles(X, nodes), middles(Y, nodes)
        found = interpolate(ensemble, probes(name, x, y, flat))[1]
        np.testing.assert_allclose(found, plane(x, y), atol=1e-4)
    assert interpolate(ensemble, probes("u", [1.2], [1.1], flat))[1] == pytest.approx(5.7, abs=1e-4)


def test_nothing_is_interpolated_across_a_thin_dike():
    data = mesh().drop_vars(["u", "q"]).isel(face=[0, 2])
    data["faces"].values[1] = [2, 3, 9, 8]
    data["node_x"].values[[2, 8]] = 500101
    data["u"], data["t"] = ("face", [0.0, 9.0]), 9.0 * (data["node_x"] > 500100)
    table = pd.concat([probes(name, [0.99, 1.005, 1.02], [0.5] * 3, True) for name in "tu"])
    np.testing.assert_allclose(
        interpolate(data.expand_dims(member=1), table)[0], [0, np.nan, 9] * 2
    )


def test_a_mesh_in_metres_is_localised_in_metres(tmp_path):
    text = "variable,x (km),y (km),value,error_std / t,500.1,3600.1,7,1"
    result = run(tmp_path, states(mesh()), text, {"radius": 150})
    assert result.increment()[7] == pytest.approx(1) and not result.warnings
    for name, nodes in ("t", np.arange(36)[:, None]), ("u", FACES), ("q", EDGES):
        far = np.hypot(middles(X, nodes) - 1, middles(Y, nodes) - 1)
        assert list(result.increment(name) > 0) == list(far < 1.5)
    lost = run(tmp_path, states(mesh()), HEAD + "t,7,3600100,7,1", {"radius": 150})
    assert "their x runs from 7 to 7, and the grid's from 5e+05" in lost.warnings
    with pytest.raises(InputError, match=r"radius in m\. The points are about 100 m apart"):
        run(tmp_path, states(mesh()), text, {})


def test_a_cells_number_comes_before_its_x_and_y(tmp_path):
    data = members(mesh().drop_vars(["u", "q"]), "t")
    text = "variable,node,x,y,value,error_std / t,7,500100,3600100,7,1"
    result = run(tmp_path, data, text, {"radius": 3})
    assert list(np.flatnonzero(result.increment())) == [5, 6, 7, 8, 9]
    assert "analysis.attributes.t.location is node" in result.warnings
    paths, located = save(tmp_path, data), Settings(attributes={"t": {"location": "node"}})
    assert Members(paths).positions("t", [7]) == {"node": [7]}
    assert Members(paths, located).positions("t", [7]) == {"x": [500100], "y": [3600100]}


def test_points_in_metres_need_no_topology(tmp_path):
    data = mesh()[["t", "node_x", "node_y"]]
    for name in "xy":
        data[f"node_{name}"].attrs["standard_name"] = f"projection_{name}_coordinate"
    result = run(tmp_path, members(data, "t"), HEAD + "t,500130,3600140,7,1", {"radius": 60})
    assert result.forecast == pytest.approx([6.8]) and np.flatnonzero(result.increment()) == [7]
    by_number = run(tmp_path, members(data, "t"), "variable,node,value,error_std / t,7,7,1")
    assert "numbers the cells of a mesh" in by_number.warnings


def test_longitudes_meet_a_mesh_in_metres_once_its_projection_is_named(tmp_path):
    lon, lat = pyproj.Proj("EPSG:32611")(500120, 3600110, inverse=True)
    text = f"variable,lon,lat,value,error_std / u,{lon},{lat},7,1"
    data = mesh().assign(crs=((), 0, {"grid_mapping_name": "Unknown projected", "epsg": 0}))
    with pytest.raises(InputError, match=r"mesh in a plane.*analysis\.attributes\.node_x\.epsg"):
        run(tmp_path, states(data), text)
    named = {"node_x": {"epsg": 32611}}
    result = run(tmp_path, states(data), text, {"radius": 0.1}, attributes=named)
    assert result.forecast == pytest.approx([5.7], abs=1e-3) and not result.warnings
    assert list(np.flatnonzero(result.increment())) == [7, 8, 13]


def test_a_wrong_start_index_is_refused_and_can_be_corrected(tmp_path):
    data, text = mesh(start=1), HEAD + "t,500130,3600140,7,1"
    data["faces"].attrs["start_index"] = 0
    with pytest.raises(InputError, match=r"faces refers to node 36.*start_index"):
        run(tmp_path, states(data), text)
    result = run(tmp_path, states(data), text, attributes={"faces": {"start_index": 1}})
    assert result.forecast == pytest.approx([6.8])


def analysed(source, folder, field, table, **settings):
    """The feedback and the increment of three shifted copies of a real file."""
    paths = [folder / f"m{k}.nc" for k in range(3)]
    for shift, path in zip((-1, 0, 1), paths, strict=True):
        with netCDF4.Dataset(shutil.copyfile(source, path), "r+") as file:
            file[field][...] = file[field][...] + shift
    pd.DataFrame({"variable": field, "error_std": 1} | table).to_csv(folder / "o.csv", index=False)
    summary = analyse_files(paths, folder / "o.csv", folder / "out", Settings(time=0, **settings))
    with netCDF4.Dataset(paths[1]) as before, netCDF4.Dataset(summary.files[1]) as after:
        return pd.read_csv(summary.feedback), after[field][0] - before[field][0]


def test_the_bay_of_san_diego_in_metres(real_files, tmp_path):
    source = real_files / "ADH_SanDiego.nc"
    data = xr.load_dataset(source)
    x, y, depth = data["node_x"].values, data["node_y"].values, data["depth"].values[0]
    corners = data["face_node_connectivity"].values[5000].astype(int)
    at = {"x": [x[corners].mean(), x.max()], "y": [y[corners].mean(), y.max()]}
    table = at | {"value": depth[corners].mean() + 2}
    feedback, increment = analysed(source, tmp_path, "depth", table, localisation={"radius": 500})
    assert list(feedback["fate"]) == ["used", "outside domain"]
    assert feedback["forecast"][0] == pytest.approx(depth[corners].mean())
    far = np.hypot(x - at["x"][0], y - at["y"][0])
    assert (increment[far < 450] > 0).all() and not increment[far >= 500].any()


def test_fesoms_currents_lie_on_the_triangles_of_its_mesh_file(real_files, tmp_path):
    source, grid = (real_files / n for n in ("u.fesom.1948.nc", "fesom.mesh.diag.nc"))
    nodes, u = xr.load_dataset(grid), xr.load_dataset(source)["u"][0, 2, 3000]
    lon, lat = (float(nodes[n][nodes["face_nodes"][:, 3000] - 1].mean()) for n in ("lon", "lat"))
    table = {"lon": [lon, 20], "lat": [lat, 15], "depth": float(u["nz1"]), "value": float(u) + 2}
    settings = {"grid": {"file": str(grid)}, "localisation": {"radius": 1000}}
    feedback, increment = analysed(source, tmp_path, "u", table, **settings)
    assert list(feedback["fate"]) == ["used", "outside domain"]  # in the Sahara
    assert feedback["forecast"][0] == pytest.approx(float(u), abs=1e-3)
    assert increment[2].argmax() == 3000 and increment[2, 3000] == pytest.approx(1, abs=0.01)


def test_fvcom_has_its_triangles_without_a_topology(real_files, tmp_path):
    source = real_files / "tri_grid_example-FVCOM.nc"
    with netCDF4.Dataset(source) as file:
        lon, lat, zeta = file["lon"][:].data, file["lat"][:].data, file["zeta"][0].data
        triangles = file["nv"][:].data.T - 1
    from matplotlib.tri import LinearTriInterpolator, Triangulation

    x, y = (
        np.random.default_rng(k).uniform(v.min(), v.max(), 300) for k, v in enumerate([lon, lat])
    )
    right = LinearTriInterpolator(Triangulation(lon, lat, triangles), zeta)(x, y)
    table = {"lon": x, "lat": y, "value": 1.0}
    feedback, _ = analysed(source, tmp_path, "zeta", table, localisation={"radius": 2})
    assert list(feedback["fate"] == "outside domain") == list(right.mask)
    np.testing.assert_allclose(feedback["forecast"], right.filled(np.nan), atol=1e-5)
