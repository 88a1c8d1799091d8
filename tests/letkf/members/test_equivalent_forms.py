"""One ensemble, written in many forms that CF holds to be the same, gives one analysis."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_letkf import Settings, analyse_files

AXES = {"z": np.array([5.0, 20, 50, 120]), "y": np.arange(40.0, 45), "x": np.arange(-16.0, -10)}
STEP = 2.0**-12  # of the packing, which holds the forecast exactly

# Each is a name, the attributes, and how the coordinate's numbers are written.
FORMS = {
    "x": [
        ("lon", {}, lambda x: x),
        ("a", {"units": "degrees_east"}, lambda x: x % 360),
        ("a", {"units": "degree_E"}, lambda x: x),
        ("i", {"standard_name": "longitude", "units": "degrees"}, lambda x: x + 360),
    ],
    "y": [
        ("latitude", {}, lambda y: y),
        ("b", {"units": "degreesN"}, lambda y: y),
        ("j", {"standard_name": "latitude", "units": "degrees"}, lambda y: y),
    ],
    "z": [
        ("depth", {"units": "m"}, lambda z: z),
        ("c", {"units": "meters", "positive": "down"}, lambda z: z),
        ("c", {"units": "m", "positive": "UP"}, lambda z: -z),
        ("c", {"units": "cm", "standard_name": "depth"}, lambda z: 100 * z),
        ("z", {"units": "km", "positive": "up", "axis": "Z"}, lambda z: -z / 1000),
    ],
}
UNITS = [("degC", 1, 0), ("degrees_Celsius", 1, 0), ("K", 1, 273.15), ("mK", 1000, 273150)]


def forecast():
    random = np.random.default_rng(0)
    values = np.round(random.normal(10, 1, (5, 4, 5, 6)) / STEP) * STEP
    values[:, 2:, :2, :2] = np.nan
    places = {
        c: random.uniform(AXES[a][0], AXES[a][-1], 30)
        for a, c in zip(AXES, ("depth", "lat", "lon"), strict=True)
    }
    rows = {
        "variable": "temp",
        "value": random.normal(10, 1, 30),
        "error_std": 0.8,
        "units": "degC",
    }
    return xr.DataArray(values, AXES, ("member", *AXES)), pd.DataFrame(rows | places)


def analysed(folder, choose):
    """The analysis in °C and the fates, from files in the form that `choose` picks."""
    field, rows = forecast()
    unit, factor, offset = choose(UNITS)
    flips = {axis: choose([slice(None), slice(None, None, -1)]) for axis in AXES}
    forms = {axis: choose(FORMS[axis]) for axis in AXES}
    names = {axis: form[0] for axis, form in forms.items()}
    names["member"] = choose(["member", "realization", "ens"])
    order = list(field.dims)
    order = [order.pop(order.index(choose(order))) for _ in field.dims]

    written = (field * factor + offset).assign_attrs(units=unit)
    for axis, (_, attrs, numbers) in forms.items():
        written[axis] = axis, numbers(AXES[axis]), attrs
    name = choose(["temp", "TEMP"])
    data = written.isel(flips).transpose(*order).rename(names).to_dataset(name=name)
    if choose([False, True]):
        data = data.expand_dims(time=[3.0])
        data["time"].attrs["units"] = "days since 2001-01-01"
    packed = {"dtype": "int32", "_FillValue": -(2**31) + 1, "add_offset": 10.0 * factor + offset}
    encoding = choose(
        [{}, {"_FillValue": -1e30}, {"_FillValue": None, "missing_value": 1e20}]
        + [packed | {"scale_factor": sign * STEP**2 * factor} for sign in (1, -1)]
    )
    dim, together = names["member"], choose([True, False])
    states = [data] if together else [data.isel({dim: k}) for k in range(5)]
    folder.mkdir()
    paths, kind = (
        [folder / f"m{k}.nc" for k in range(len(states))],
        choose(["NETCDF4", "NETCDF3_64BIT"]),
    )
    for state, path in zip(states, paths, strict=True):
        state.to_netcdf(path, format=kind, encoding={name: encoding})
    rows.to_csv(folder / "obs.csv", index=False)

    metre = abs(forms["z"][2](1.0))
    settings = Settings(localisation={"radius": 300, "vertical_radius": 80 * metre})
    summary = analyse_files(paths, folder / "obs.csv", folder / "out", settings)
    outputs = [xr.load_dataset(path, decode_times=False)[name] for path in summary.files]
    result = (outputs[0] if together else xr.concat(outputs, dim)).squeeze()
    result = result.transpose(*(names[d] for d in field.dims))
    result = result.isel({names[axis]: flip for axis, flip in flips.items()})
    return (result.values - offset) / factor, list(pd.read_csv(summary.feedback)["fate"])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    values, fates = analysed(tmp_path_factory.mktemp("forms") / "plain", lambda options: options[0])
    assert fates.count("used") > 20
    assert np.nanmax(np.abs(values - forecast()[0].values)) > 0.5
    return values, fates


@pytest.mark.parametrize("seed", range(30))
def test_equivalent_forms_give_one_analysis(tmp_path, plain, seed):
    random = np.random.default_rng(seed)
    values, fates = analysed(
        tmp_path / "form", lambda options: options[random.integers(len(options))]
    )
    assert fates == plain[1]
    np.testing.assert_allclose(values, plain[0], rtol=0, atol=STEP**2)
