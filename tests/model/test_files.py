"""States as datasets and NetCDF files."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given

from da_model import State, StateError, read_state
from model.samples import assert_identical, models, regimes, rough_state, seeds, small_model

MODEL = small_model()
STATE = MODEL.step(rough_state(MODEL), 1.25)


@pytest.fixture
def dataset():
    return STATE.to_dataset(MODEL.grid).copy(deep=True)


@given(models, seeds, regimes)
def test_a_restart_changes_no_bit(tmp_path_factory, model, seed, regime):
    path = tmp_path_factory.mktemp("restart") / "state.nc"
    middle = model.forecast(rough_state(model, seed), 9.0, "blended")
    middle.to_dataset(model.grid).to_netcdf(path)
    fresh = type(model)(model.grid, model.atmosphere, model.cfl)
    restarted = fresh.forecast(read_state(path, fresh), 20.0, regime)
    assert_identical(restarted, model.forecast(middle, 20.0, regime))


def test_the_dataset_describes_itself(dataset):
    stated = {"Conventions": "CF-1.10", "step": 1, "format_version": 1}
    assert dataset.attrs.items() > stated.items() and dataset.title and dataset.history
    assert set(dataset.coords) == {"x", "z", "x_node", "z_node", "time"}
    assert dataset.pi_prime.dims == ("z_node", "x_node")
    assert dataset.P.units == "kg K m-3"
    assert dataset.x_node.attrs.items() > {"units": "m", "axis": "X", "modulo": 1400.0}.items()
    assert (dataset.z.units, dataset.z.axis) == ("m", "Z") and "modulo" not in dataset.z.attrs
    assert small_model(walls=False).grid.coordinates()["z"][2]["modulo"] == 780.0


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda ds: ds, {"format": "NETCDF3_CLASSIC"}),
        (lambda ds: ds, {"encoding": {"rho": {"zlib": True}}}),
        (lambda ds: ds.transpose(), {}),
        (lambda ds: ds.isel(z=slice(None, None, -1), z_node=slice(None, None, -1)), {}),
        (lambda ds: ds.expand_dims("time"), {"unlimited_dims": ["time"]}),
        (lambda ds: ds.assign(note="a remark"), {}),
        (lambda ds: ds.drop_attrs().assign_attrs(step=1.0, format_version="1"), {}),
    ],
)
def test_however_it_was_saved_it_is_the_same_state(tmp_path, dataset, change, options):
    path = tmp_path / "état 1.nc"
    change(dataset).to_netcdf(path, **options)
    assert_identical(read_state(path, MODEL), STATE)
    with xr.open_dataset(path, decode_timedelta=True) as opened:
        assert_identical(State.from_dataset(opened), STATE)


def test_single_precision_is_read(tmp_path, dataset):
    encoding = {name: {"dtype": "float32"} for name in dataset.variables}
    dataset.to_netcdf(tmp_path / "single.nc", encoding=encoding)
    state = read_state(tmp_path / "single.nc", MODEL)
    assert state.P.dtype == np.float64
    np.testing.assert_array_equal(state.P, STATE.P.astype(np.float32))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda ds: ds.drop_vars(["P", "time"]), "lacks P, time"),
        (lambda ds: ds.drop_attrs().assign_attrs(format_version=1), "lacks the attribute step"),
        (lambda ds: ds.assign_attrs(format_version=2), "format_version 2.*upgrade"),
        (lambda ds: ds.assign_attrs(step=-1), "step is -1"),
        (lambda ds: ds.assign(rho=ds.rho.where(ds.x > 0)), "rho is not finite"),
        (lambda ds: ds.assign(P=-ds.P), "P is not positive"),
        (lambda ds: ds.assign(P=ds.P.astype(str)), "P does not hold plain numbers"),
        (lambda ds: ds.assign(P=ds.P.expand_dims(member=2)), r"P is on \(member, z, x\)"),
        (lambda ds: ds.assign_coords(time=((), 1.0, {"units": "hours"})), "time is in hours"),
        (lambda ds: ds.isel(x_node=slice(1, None)), "not the corners"),
        (lambda ds: ds.isel(z_node=slice(1, None)), "pi_prime has 7 × 6 points"),
        (lambda ds: ds.assign(rho_v=ds.rho_u), "does not rotate"),
        (lambda ds: ds.assign_coords(x=2 * ds.x), "its x .* is not the model's"),
    ],
)
def test_an_invalid_state_is_refused_with_its_file_and_cause(tmp_path, dataset, change, cause):
    change(dataset).to_netcdf(tmp_path / "odd.nc")
    with pytest.raises(StateError, match=rf"odd\.nc: .*{cause}"):
        read_state(tmp_path / "odd.nc", MODEL)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("kept", [0, 3, 200, -600, -8])
def test_a_truncated_file_is_refused(tmp_path, dataset, kind, kept):
    path = tmp_path / "cut.nc"
    dataset.to_netcdf(path, format=kind)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(StateError, match=r"cut\.nc: .*truncated"):
        read_state(path)


def test_what_is_no_netcdf_file_is_refused(tmp_path):
    (tmp_path / "table.nc").write_text("time,x,z\n0,1,2\n")
    for name, cause in (
        ("table.nc", "not a NetCDF"),
        ("absent.nc", "cannot be read"),
        ("", "read"),
    ):
        with pytest.raises(StateError, match=cause):
            read_state(tmp_path / name)
