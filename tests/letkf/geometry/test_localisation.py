"""Which points an observation reaches, on every kind of grid."""

import numpy as np
import pytest
import xarray as xr

from da_letkf import InputError, Settings, analyse, update
from da_letkf.filter.tapers import gaspari_cohn, gaussian
from letkf import plain


def changed(ensemble, observations, name, **settings):
    result = analyse(ensemble, observations, Settings(**settings)).ensemble
    return (result[name] != ensemble[name]).any("member").values


def field_on(members=4, **axes):
    shape = [len(axis[0] if isinstance(axis, tuple) else axis) for axis in axes.values()]
    values = np.random.default_rng(0).normal(size=(members, *shape))
    coords = {d: (d, *a) if isinstance(a, tuple) else (d, a) for d, a in axes.items()}
    return xr.Dataset({"a": (("member", *axes), values)}, coords)


def on_the_sphere(radius, vertical_radius=None):
    def direction(lat, lon):
        lat, lon = np.radians(lat), np.radians(lon)
        return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]).T

    def weigh(coordinates, point, observations):
        at = {c.name: p for c, p in zip(coordinates, point, strict=True)}
        a, b = direction(at["lat"], at["lon"]), direction(observations["lat"], observations["lon"])
        km = 6371 * np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), b @ a)
        weight = plain.gaspari_cohn(km, radius)
        if vertical_radius:
            weight *= plain.gaspari_cohn(observations["depth"] - at["depth"], vertical_radius)
        return weight

    return weigh


@pytest.fixture
def small_tiles(monkeypatch):
    """So that the search for observations crosses the edges of tiles."""
    monkeypatch.setattr(update, "_TILE_POINTS", 7)


def test_the_tapers_have_their_known_values():
    np.testing.assert_allclose(gaspari_cohn(np.array([0, 1, 4, 9.0]), 4), [1, 5 / 24, 0, 0])
    halfway = (np.exp(-2.5) - np.exp(-5)) / (1 - np.exp(-5))
    np.testing.assert_allclose(gaussian(np.array([0, 25, 50, 60.0]), 11), [1, halfway, 0, 0])


def test_an_observation_acts_across_a_periodic_edge_but_not_a_wall():
    ensemble = plain.staggered()
    corner = plain.table(("u", float(ensemble.x[0]), float(ensemble.z[0]), 9.0, 0.5))
    reached = changed(ensemble, corner, "u", localisation={"size": 5}, inflation=2)
    expected = np.zeros((9, 12), dtype=bool)
    expected[:3, [-2, -1, 0, 1, 2]] = True
    expected[2, [-2, 2]] = False  # the taper is zero in the region's corners
    np.testing.assert_array_equal(reached, expected)


@pytest.mark.parametrize("cell", range(12))
def test_an_offset_of_half_the_size_is_outside_whatever_the_rounding(cell):
    ensemble = plain.staggered()
    printed = float(f"{float(ensemble.x[cell]):.10g}")
    observation = plain.table(("u", printed, float(ensemble.z[4]), 9.0, 0.5))
    reached = changed(ensemble, observation, "pi", localisation={"size": 7}, inflation=2)
    assert set(np.flatnonzero(reached.any(axis=0))) == {(cell + n) % 12 for n in range(-2, 4)}
    assert set(np.flatnonzero(reached.any(axis=1))) == set(range(2, 8))


def test_points_out_of_reach_stay_the_same_to_the_bit():
    ensemble = field_on(x=np.arange(30) * 0.1)
    observation = plain.table(("a", 1.0, 9.0, 0.5), columns="variable x value error_std")
    settings = {"inflation": 2, "relaxation": {"rtps": 0.5}, "lower_bounds": {"a": 0}}
    reached = changed(ensemble, observation, "a", localisation={"radius": 0.3}, **settings)
    assert list(np.flatnonzero(reached)) == [8, 9, 10, 11, 12]


def test_tiles_do_not_show_in_the_result(small_tiles):
    ensemble = plain.staggered()
    observations = plain.scattered(ensemble, 12)
    result = analyse(ensemble, observations, Settings(localisation={"size": 5}))
    plain.assert_close(result.ensemble, plain.analyse(ensemble, observations, plain.in_cells(5)))


def test_a_radius_on_uneven_and_descending_coordinates(small_tiles):
    ensemble = field_on(z=np.array([9, 5, 3, 2, 1.5, 0.0]), x=np.geomspace(1, 20, 9))
    observations = plain.scattered(ensemble, 15)

    def weigh(_, point, table):
        return plain.gaspari_cohn(np.hypot(table["z"] - point[0], table["x"] - point[1]), 6)

    result = analyse(ensemble, observations, Settings(localisation={"radius": 6}))
    plain.assert_close(result.ensemble, plain.analyse(ensemble, observations, weigh))


@pytest.mark.parametrize("radius", [2500, 9000, 30000])
@pytest.mark.parametrize("first", [0, -180])
def test_distances_on_the_globe(small_tiles, radius, first):
    ensemble = field_on(lat=np.linspace(90, -90, 9), lon=first + np.arange(12) * 30.0)
    observations = plain.scattered(ensemble, 25)
    expected = plain.analyse(ensemble, observations, on_the_sphere(radius))
    other_convention = observations.assign(
        lon=(observations["lon"] + 180 + first) % 360 - 180 - first
    )
    result = analyse(ensemble, other_convention, Settings(localisation={"radius": radius}))
    plain.assert_close(result.ensemble, expected)


def test_a_region_across_the_date_line(small_tiles):
    ensemble = field_on(lon=np.arange(170, 192, 2.0), lat=np.arange(50, 60, 2.0))
    observations = plain.scattered(ensemble, 10)
    expected = plain.analyse(ensemble, observations, on_the_sphere(500))
    observations.loc[10] = ("a", 0.0, 55.0, 1.0, 1.0)
    jumping = ensemble.assign_coords(lon=(ensemble.lon + 180) % 360 - 180)
    result = analyse(jumping, observations, Settings(localisation={"radius": 500}))
    np.testing.assert_allclose(result.ensemble["a"], expected["a"], rtol=0, atol=1e-10)
    assert list(result.feedback["fate"]) == ["used"] * 10 + ["outside domain"]


@pytest.mark.parametrize("vertical_radius", [None, 60])
def test_depth_under_the_sphere(small_tiles, vertical_radius):
    depth = np.array([5, 20, 50, 120.0])
    ensemble = field_on(lat=np.arange(4.0), depth=depth, lon=np.arange(5.0))
    observations = plain.scattered(ensemble, 12)
    settings = Settings(localisation={"radius": 250, "vertical_radius": vertical_radius})
    expected = plain.analyse(ensemble, observations, on_the_sphere(250, vertical_radius))
    plain.assert_close(analyse(ensemble, observations, settings).ensemble, expected)


def test_cells_in_the_horizontal_with_a_radius_in_the_vertical():
    ensemble = field_on(z=np.geomspace(1, 100, 6), x=np.arange(8.0))
    observations = plain.scattered(ensemble, 12)

    def weigh(_, point, table):
        along = plain.paper_taper(np.array([table["x"] - point[1]]), 5)
        return along * plain.gaspari_cohn(table["z"] - point[0], 40)

    settings = Settings(localisation={"size": 5, "vertical_radius": 40})
    expected = plain.analyse(ensemble, observations, weigh)
    plain.assert_close(analyse(ensemble, observations, settings).ensemble, expected)


def test_a_surface_field_needs_no_height_and_reaches_every_level():
    ensemble = field_on(z=np.arange(20.0), x=np.arange(9.0))
    ensemble["surface"] = ensemble["a"].mean("z")
    observation = plain.table(("surface", 4, 9.0, 0.5), columns="variable x value error_std")
    reached = changed(ensemble, observation, "a", localisation={"size": 3})
    assert reached[:, 3:6].all() and reached.sum() == 60


@pytest.mark.parametrize(
    ("axes", "localisation", "message"),
    [
        ({"x": np.array([0, 1, 3.0])}, {}, "'x' is not evenly spaced. Give .*radius"),
        ({"x": np.array([0, 2, 1.0])}, {}, "'x' must rise or fall"),
        ({"x": ([0, 1, 2.0], {"modulo": 1.5})}, {}, "more than its modulo"),
        ({"x": ([0, 1, 2.0], {"modulo": "yes"})}, {}, "modulo of the coordinate 'x'"),
        ({"x": np.arange(3.0)}, {"vertical_radius": 1}, "no coordinate is known to be vertical"),
        (
            {"x": ([0, 1.0], {"units": "km"}), "z": ([0, 1.0], {"units": "hPa"})},
            {"radius": 1},
            r"differ in unit: z \(hPa\), x \(km\).*vertical_radius",
        ),
    ],
)
def test_geometry_that_makes_no_sense_is_refused(axes, localisation, message):
    ensemble = field_on(**axes)
    with pytest.raises(InputError, match=message):
        analyse(ensemble, plain.scattered(ensemble, 3), Settings(localisation=localisation))
