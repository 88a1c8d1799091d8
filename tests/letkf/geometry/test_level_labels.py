"""Levels whose coordinate is only a label, and seas whose surface and layers move."""

import re

import numpy as np
import pytest
import xarray as xr

from da_letkf import InputError, Members, Settings
from da_letkf.basis import Basis
from da_letkf.geometry.ensemble import Ensemble
from letkf.samples import FLAT, REGION, layered, members, run, save

SOLID, PLANE = ("k", "lat", "lon"), ("lat", "lon")


def rows(column, *positions):
    lines = [f"t,22,0,{position},{n},1e6" for n, position in enumerate(positions)]
    return " / ".join([f"variable,lon,lat,{column},value,error_std", *lines])


def solid(profile, dim="k", **attrs):
    return (dim, *PLANE), np.reshape(profile, (-1, 1, 1)) + FLAT, attrs


def hinted(text):
    """Each `analysis.attributes` that a message suggests."""
    found = re.findall(r"analysis\.attributes\.(\w+)\.(\w+)=(\w+)", text)
    return [{name: {key: value}} for name, key, value in found]


def bases(folder, states, **given):
    settings = Settings(**given)
    ensemble = Ensemble(Members(save(folder, states), settings).read(), settings)
    return ensemble.level_basis("t"), ensemble.mask_basis("t")


def icon(**attrs):
    """t is the height, and the levels are numbered from the top."""
    state = layered("height", [1, 2, 3], [700, 250, 50], **attrs)
    state["height_2"] = "height_2", [1, 2, 3, 4], attrs
    return state.assign(z_ifc=solid([1000, 400, 100, 0], "height_2", units="m"))


@pytest.mark.parametrize(
    "attrs",
    [
        {"standard_name": "height", "long_name": "generalized_height"},
        {"standard_name": "model_level_number", "units": "m", "axis": "Z"},
        {},
    ],
)
def test_numbers_of_levels_are_no_metres(tmp_path, attrs):
    result = run(tmp_path, members(icon(**attrs), "t"), rows("height", 2, 100, 600))
    assert result.forecast == pytest.approx([50, 100, 600]) and not result.warnings


def test_numbered_levels_without_heights_are_placed_by_number(tmp_path):
    states = members(icon(long_name="generalized_height").drop_vars(["z_ifc", "height_2"]))
    with pytest.raises(InputError, match=r"'level' or 'z' is missing.*only labelled"):
        run(tmp_path, states, rows("height", 2))
    assert run(tmp_path, states, rows("level", 2)).forecast == pytest.approx([250])


def test_a_height_that_may_be_a_number_is_doubted_until_a_key_settles_it(tmp_path):
    states = members(icon().drop_vars(["z_ifc", "height_2"]))
    metres, numbers = hinted(run(tmp_path, states, rows("height", 2)).warnings)
    result = run(tmp_path, states, rows("height", 2), attributes=metres)
    assert result.forecast == pytest.approx([250]) and not result.warnings
    with pytest.raises(InputError, match="only labelled"):
        run(tmp_path, states, rows("height", 2), attributes=numbers)


def fv3():
    """t is the pressure in hPa, over ground at 700 hPa."""
    label = {"units": "mb", "long_name": "ref full pressure level"}
    state = layered("pfull", [200, 550, 850], [170, 415, 595], **label)
    state["phalf"] = "phalf", [0, 400, 700, 1000], label
    return state.assign(ps=(PLANE, FLAT + 7e4, {"units": "Pa"}))


@pytest.mark.parametrize(
    "terms",
    [
        {"pk": ("phalf", [0, 2e4, 0, 0]), "bk": ("phalf", [0, 0.2, 0.7, 1])},
        {"ak": ("phalf", [0, 200, 0, 0], {"units": "hPa"}), "bk": ("phalf", [0, 0.2, 0.7, 1])},
        {"delp": solid([34000, 15000, 21000], "pfull", units="Pa")},
    ],
)
def test_a_reference_pressure_gives_way_to_the_true_one(tmp_path, terms):
    result = run(tmp_path, members(fv3().assign(terms), "t"), rows("pressure", 300, 500, 850))
    assert result.forecast[:2] == pytest.approx([300, 500]) and not result.warnings
    assert result.fates[2] == "outside domain"


def test_a_reference_pressure_alone_is_doubted_until_a_key_settles_it(tmp_path):
    states = members(fv3().assign(p=solid([170, 415, 595], "pfull", units="hPa")), "t")
    (true,) = hinted(run(tmp_path, states, rows("pressure", 550)).warnings)
    result = run(tmp_path, states, rows("pressure", 550), attributes=true)
    assert result.forecast == pytest.approx([415]) and not result.warnings
    result = run(tmp_path, states, rows("pressure", 550), grid={"vertical": "p"})
    assert result.forecast == pytest.approx([550]) and not result.warnings
    assert bases(tmp_path, states, grid={"vertical": "p"})[0].kind == "key"


def parametric(name, positions, **terms):
    """t is the position, and the formula is on an auxiliary coordinate."""
    state = layered("k", [1, 2, 3], positions, axis="Z")
    for term, value in terms.items():
        state[f"{term}_"] = ("k", value) if np.ndim(value) else (PLANE, FLAT + value)
    listed = " ".join(f"{term}: {term}_" for term in terms)
    attrs = {"standard_name": name, "formula_terms": listed}
    return state.assign_coords(label=("k", [0.1, 0.2, 0.3], attrs))


LN, GAP = "atmosphere_hybrid_sigma_ln_pressure_coordinate", np.nan
SHARES, POWERS, LN_LEVELS = [0.2, 0.5, 0.9], [0, 0.5, 1], [2e4, 4e4, 57600]
SEA = {"eta": 2, "depth": 400, "depth_c": 98}
HILL = parametric(
    "atmosphere_hybrid_height_coordinate",
    [520, 550, 650],
    a=[20, 100, 300],
    b=[1, 0.9, 0.7],
    orog=500,
)


@pytest.mark.parametrize(
    ("state", "column"),
    [
        (HILL, "height"),
        (parametric(LN, LN_LEVELS, eta=SHARES, b=POWERS, ps=64000, p_ref=1e5), "pressure"),
        (parametric(LN, LN_LEVELS, lev=SHARES, b=POWERS, ps=64000, p0=1e5), "pressure"),
        (
            parametric(LN, LN_LEVELS, a=np.log([2e4, 5e4, 9e4]), b=POWERS, ps=64000, pref=1e5),
            "pressure",
        ),
        *(
            (parametric("ocean_sigma_z_coordinate", [25, 75, 202], **SEA, **terms), "depth")
            for terms in (
                {"sigma": [-0.25, -0.75, GAP], "zlev": [GAP, GAP, -200]},
                {"sigma": [-0.25, -0.75, 0], "zlev": [0, 0, -200], "nsigma": 2},
            )
        ),
        (
            parametric(
                "ocean_double_sigma_coordinate",
                [15, 60, 230],
                sigma=[0.25, 1, 1.5],
                **{"depth": 400, "z1": 40, "z2": 80, "a": 1, "href": 400, "k_c": 2},
            ),
            "depth",
        ),
    ],
)
def test_formulas_are_found_on_any_coordinate(tmp_path, state, column):
    first, second, third = state["t"].values[:, 0, 0]
    positions = [first, (first + second) / 2, third]
    result = run(tmp_path, members(state, "t"), rows(column, *positions))
    assert result.forecast == pytest.approx(positions) and not result.warnings
    assert bases(tmp_path, members(state, "t"))[0] == Basis("attribute", "label:formula_terms")


def test_the_variable_that_is_named_may_have_a_formula_or_be_given_a_unit(tmp_path):
    text, grid = rows("height", 530), {"vertical": "label"}
    assert run(tmp_path, members(HILL, "t"), text, grid=grid).forecast == pytest.approx([530])
    states = members(HILL.drop_vars("orog_").assign(where=HILL["t"]), "t")
    with pytest.raises(InputError, match="only labels the levels"):
        run(tmp_path, states, text, grid=grid)
    with pytest.raises(InputError) as error:
        run(tmp_path, states, text, grid={"vertical": "where"})
    (unit,) = hinted(str(error.value))
    result = run(tmp_path, states, text, grid={"vertical": "where"}, attributes=unit)
    assert result.forecast == pytest.approx([530])


def test_a_wrf_restart_has_its_heights_from_the_later_time_level(tmp_path):
    faces = {"PHB": [0, 9810, 19620], "PH_1": [0, 0, 0], "PH_2": [0, 981, 1962]}
    state = {name: solid(values, "bottom_top_stag") for name, values in faces.items()}
    state = xr.Dataset(state | {"t": solid([550, 1650], "bottom_top")}, REGION)
    assert run(tmp_path, members(state, "t"), rows("height", 900)).forecast == pytest.approx([900])


@pytest.mark.parametrize("tide", [2.0, -2.0])
@pytest.mark.parametrize("named", [False, True])
def test_a_depth_counts_from_the_moving_surface_and_a_height_from_the_datum(tmp_path, tide, named):
    sigma = np.array([-0.9, -0.5, -0.1])
    depths = -sigma * (10 + tide)
    state = parametric("ocean_sigma_coordinate", depths, sigma=sigma, eta=tide, depth=10)
    if named:
        state = state.drop_vars("label").assign(z=solid(tide - depths, units="m", positive="up"))
        state["eta_"].attrs["standard_name"] = "sea_surface_height_above_geoid"
    states, grid = members(state, "t"), {"vertical": "z"} if named else {}
    by_depth = run(tmp_path, states, rows("depth", 0, 3, 5, 15), grid=grid)
    assert by_depth.forecast[:3] == pytest.approx([depths[-1], 3, 5])
    assert by_depth.fates[3] == "outside domain"

    near = {"radius": 250, "vertical_radius": 3}
    one = "variable,lon,lat,{},value,error_std / t,22,0,{},5,1"
    below, above = (
        run(tmp_path, states, one.format(*level), near, grid=grid).increment()
        for level in (("depth", depths[1]), ("height", tide - depths[1]))
    )
    np.testing.assert_allclose(below, above, atol=1e-12)
    assert below[1].any() and not below[[0, 2]].any()


def test_fvcoms_faces_have_their_own_sigma(tmp_path):
    attrs = {"formula_terms": "sigma: siglay eta: zeta depth: h", "positive": "up"}
    state = {"t": solid([0, 2, 10], "siglev"), "zeta": (PLANE, FLAT + 1), "h": (PLANE, FLAT + 9)}
    sigmas = {"siglay": [-0.1, -0.6], "siglev": [0, -0.2, -1]}
    grid = REGION | {name: solid(sigma, name, **attrs) for name, sigma in sigmas.items()}
    result = run(tmp_path, members(xr.Dataset(state, grid), "t"), rows("depth", 1, 7))
    assert result.forecast == pytest.approx([1, 7])


def stack(thicknesses, values, name="h", **attrs):
    state = layered("k", np.arange(len(values)) + 1, values, axis="Z")
    attrs = attrs or {"units": "m", "long_name": "Layer Thickness"}
    return state.assign({name: solid(thicknesses, **attrs)})


@pytest.mark.parametrize(
    "state",
    [
        stack([40, 2, 100], [20, 19, 10]),
        stack([40, 2, 100], [20, 19, 10]).isel(k=slice(None, None, -1)),
        stack([4000, 200, 10000], [20, 19, 10], "dz", units="cm", standard_name="cell_thickness"),
        stack([0.001, 40, 0, 2, 100, 1e-10], [99, 20, 99, 19, 10, 99], "layerThickness", units="m"),
    ],
)
def test_layers_reach_from_the_surface_to_the_floor(tmp_path, state):
    result = run(tmp_path, members(state, "t"), rows("depth", 0, 30.5, 41, 142, 143, -1))
    assert result.forecast[:4] == pytest.approx([20, 19.5, 19, 10])
    assert result.fates[4:] == ["outside domain"] * 2


def test_a_layer_without_water_takes_no_part(tmp_path):
    state = stack([10, 10, 10], [20, 15, 10])
    state["h"][1, :, :3], state["t"][1, :, :3] = 0.005, 99
    text = "variable,lon,lat,depth,value,error_std / t,22.25,0,10,17,1 / t,22.75,0,5,21,1"
    result = run(tmp_path, members(state, "t"), text)
    assert result.fates == ["used", "used"] and 10 < result.forecast[0] < 20
    assert not result.increment()[1, :, :3].any() and result.increment()[:, 3, 3].all()
    assert bases(tmp_path, members(state, "t"))[1] == Basis("guess", "the empty layers of h")


def test_one_layer_with_water_is_the_whole_column(tmp_path):
    result = run(tmp_path, members(stack([0, 30, 0], [9, 5, 9]), "t"), rows("depth", 1, 29, 31))
    assert result.forecast[:2] == pytest.approx([5, 5]) and result.fates[2] == "outside domain"


def test_a_column_without_water_is_masked_whatever_the_keys_say(tmp_path):
    state = stack([10, 10], [20, 10])
    state["h"][:, :, :4] = 0
    result = run(tmp_path, members(state, "t"), rows("depth", 0), grid={"mask": "none"})
    assert result.fates == ["masked"] and "empty layers of h" in result.warnings
    assert "grid.mask" not in result.warnings


CELLS = {"units": "m", "standard_name": "cell_thickness"}
DOWN = {"units": "m", "positive": "down"}


def column(dim, labels, thicknesses, values=(10, 99, 11, 8), **attrs):
    return layered(dim, labels, values, **attrs).assign(dz=solid(thicknesses, dim, **CELLS))


@pytest.mark.parametrize(
    ("state", "grid"),
    [
        (column("depth", [5, 15, 30, 70], [10, 0.001, 30, 60], **DOWN), {}),
        (column("zl", [1, 2, 3, 4], [10, 0.001, 30, 60]), {}),
        (column("z", [0, 1, 2, 3], [10, 0.001, 30, 60]), {}),
        (column("zl", [1, 2, 3, 4], [10, 0.001, 30, 60]), {"vertical": "dz"}),
        (column("deptht", [2, 4, 6, 8], [10, 10, 10, 70], [10, 10.5, 11, 8], **DOWN), {}),
    ],
)
def test_a_stated_thickness_places_layers_that_have_moved(tmp_path, state, grid):
    result = run(tmp_path, members(state, "t"), rows("depth", 2, 15, 90), grid=grid)
    assert result.forecast == pytest.approx([10, 10.5, 8]) and not result.warnings


def test_layers_stay_at_their_depths_if_those_agree_or_only_some_are_there(tmp_path):
    partial_cell = column("deptht", [4, 14, 30, 70], [10, 10, 20, 5], [4, 14, 30, 70], **DOWN)
    result = run(tmp_path, members(partial_cell, "t"), rows("depth", 9, 20))
    assert result.forecast == pytest.approx([9, 20]) and not result.warnings
    some = members(column("deptht", [105, 115, 125], [10] * 3, [105, 115, 125], **DOWN), "t")
    result = run(tmp_path, some, rows("depth", 110))
    assert result.forecast == pytest.approx([110])
    (unused,) = hinted(result.warnings)
    assert not run(tmp_path, some, rows("depth", 110), attributes=unused).warnings


def test_a_bare_z_that_may_be_a_number_is_doubted(tmp_path):
    states = members(layered("zl", [1, 2, 3], [10, 20, 30]))
    metres, _ = hinted(run(tmp_path, states, rows("depth", 2)).warnings)
    result = run(tmp_path, states, rows("depth", 2), attributes=metres)
    assert result.forecast == pytest.approx([20]) and not result.warnings


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("h", {"long_name": "ice thickness"}),
        ("dz", {"long_name": "soil layer thickness", "standard_name": "cell_thickness"}),
        ("layer_thickness", {}),
    ],
)
def test_only_a_seas_thin_layers_are_masked(tmp_path, name, attrs):
    state = stack([0.005, 1, 1], [1, 2, 3], name, units="m", **attrs)
    result = run(tmp_path, members(state, "t"), rows("k", 1))
    assert result.forecast == pytest.approx([1]) and result.fates == ["used"]


def test_a_thickness_that_may_be_no_seas_gives_way_or_is_doubted(tmp_path):
    state = stack([40, 40, 40], [20, 60, 100], "layer_thickness", units="m")
    air = state.assign(zg=solid([20, 60, 100], units="m", standard_name="altitude"))
    result = run(tmp_path, members(air, "t"), rows("height", 50))
    assert result.forecast == pytest.approx([50]) and not result.warnings
    states, text = members(state, "t"), rows("depth", 50)
    assert "grid.vertical=layer_thickness" in run(tmp_path, states, text).warnings
    result = run(tmp_path, states, text, grid={"vertical": "layer_thickness"})
    assert result.forecast == pytest.approx([50]) and not result.warnings


@pytest.mark.parametrize("step", [1, -1])
def test_a_field_on_interfaces_lies_between_the_layers(tmp_path, step):
    state = layered("zi", [0, 10, 20, 30], [0, 40, 40, 140], **DOWN)
    state["zl"] = "zl", [5, 15, 25], DOWN
    state["h"] = solid([40, 0, 100], "zl", units="m", long_name="Layer Thickness")
    state = state.isel(zi=slice(None, None, step), zl=slice(None, None, step))
    result = run(tmp_path, members(state, "t"), rows("depth", 0, 10, 40, 139))
    assert result.forecast == pytest.approx([0, 10, 40, 139])


def test_fv3s_coefficients_need_no_coordinate(tmp_path):
    terms = {"pk": ("phalf", [0, 2e4, 0, 0]), "bk": ("phalf", [0, 0.2, 0.7, 1])}
    states = members(fv3().drop_vars("phalf").assign(terms), "t")
    result = run(tmp_path, states, rows("pressure", 300, 500))
    assert result.forecast == pytest.approx([300, 500]) and not result.warnings


def test_a_named_thickness_in_pressure_is_no_position(tmp_path):
    state = fv3().assign(delp=solid([34000, 15000, 21000], "pfull", units="Pa"))
    text, grid = rows("pressure", 300), {"vertical": "delp"}
    assert run(tmp_path, members(state, "t"), text, grid=grid).forecast == pytest.approx([300])
    with pytest.raises(InputError, match="which is a thickness"):
        run(tmp_path, members(state.drop_vars("ps"), "t"), text, grid=grid)


def test_a_mask_by_name_that_holds_fractions_is_doubted(tmp_path):
    state = layered("z", [5, 15], [1, 2], units="m").assign(wet=(PLANE, FLAT + 0.3))
    state["wet"][0, 0] = 0
    states = members(state, "t")
    assert "grid.mask=wet" in run(tmp_path, states, rows("z", 5)).warnings
    for mask in "wet", "none":
        assert not run(tmp_path, states, rows("z", 5), grid={"mask": mask}).warnings


def test_plain_levels_and_masks_say_what_they_rest_on(tmp_path):
    state = layered("z", [5, 15], [1, 2], units="m").assign(sea=(PLANE, np.eye(*FLAT.shape)))
    assert bases(tmp_path, members(state, "t")) == (Basis("attribute", "z:units"), None)
    assert bases(tmp_path, members(state, "t"), grid={"mask": "sea"})[1].kind == "key"
