"""What `analyse` promises about its arguments, its options and its bits."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pydantic
import pytest
import xarray as xr

from da_letkf import InputError, Localisation, Relaxation, Settings, analyse
from da_letkf.settings import GridSettings, Variable
from letkf import plain

TESTS = Path(__file__).resolve().parents[1]


@pytest.fixture
def ensemble():
    return plain.staggered()


@pytest.fixture
def observations(ensemble):
    return plain.scattered(ensemble, 30)


def python(code, **environment):
    environment = os.environ | {"PYTHONPATH": str(TESTS)} | environment
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_arguments_are_left_as_they_are(ensemble, observations):
    before, table = ensemble.copy(deep=True), observations.copy()
    analyse(ensemble, observations)
    assert ensemble.identical(before) and observations.equals(table)


def test_observations_may_be_a_dataset(ensemble, observations):
    result = analyse(ensemble, observations.rename_axis("obs").to_xarray())
    xr.testing.assert_identical(result.ensemble, analyse(ensemble, observations).ensemble)


def test_dimensions_may_come_in_any_order_and_direction(ensemble, observations):
    def rearranged(data):
        data = data.isel(z=slice(None, None, -1), x_node=slice(None, None, -1)).expand_dims("time")
        return data.assign(u=data["u"].transpose("x", "member", "time", "z"))

    result = analyse(rearranged(ensemble), observations).ensemble
    xr.testing.assert_identical(result, rearranged(analyse(ensemble, observations).ensemble))


def test_only_the_chosen_fields_change(ensemble, observations):
    ensemble["flag"] = (ensemble["u"] > 3).astype(np.int8)
    everything = analyse(ensemble, observations).ensemble
    assert everything["flag"].identical(ensemble["flag"])
    result = analyse(ensemble, observations, Settings(fields=["p"])).ensemble
    xr.testing.assert_identical(result, ensemble.assign(P=everything["P"]))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_lower_bound_holds(ensemble, observations, dtype):
    ensemble["u"] = ensemble["u"].astype(dtype)
    free = analyse(ensemble, observations).ensemble["u"]
    bound = analyse(ensemble, observations, Settings(lower_bounds={"u": 2.1})).ensemble["u"]
    assert free.min() < 2 and bound.dtype == dtype
    assert float(bound.min()) >= 2.1  # which float32 rounds down
    np.testing.assert_allclose(bound, np.maximum(free, 2.1), rtol=2e-7)


def anomalies(data):
    return data - data.mean("member")


@pytest.mark.parametrize("amount", [0.4, 1.0])
def test_relaxation_follows_its_formulas_and_keeps_the_mean(ensemble, observations, amount):
    def relaxed(**relaxation):
        return analyse(
            ensemble, observations, Settings(inflation=1.2, relaxation=relaxation)
        ).ensemble

    free = relaxed()
    rtpp, rtps = relaxed(rtpp=amount), relaxed(rtps=amount)
    plain.assert_close(
        anomalies(rtpp), amount * anomalies(ensemble) + (1 - amount) * anomalies(free)
    )
    spread = amount * ensemble.std("member") + (1 - amount) * free.std("member")
    plain.assert_close(anomalies(rtps), anomalies(free) * spread / free.std("member"))
    for result in (rtpp, rtps, relaxed(rtpp=amount, rtps=amount)):
        plain.assert_close(result.mean("member"), free.mean("member"), 1e-13)


def test_rtps_keeps_the_mean_where_the_spread_has_collapsed(ensemble):
    exact = plain.table(("u", 50.0, 3.5, 1000.0, 1e-11))
    result = analyse(ensemble, exact, Settings(relaxation={"rtps": 1})).ensemble["u"][:, 0, 1]
    np.testing.assert_allclose(
        [result.mean(), result.std()], [1000, ensemble["u"][:, 0, 1].std()], rtol=1e-12
    )


def test_xarray_cannot_wrap_a_packed_field_round(ensemble, tmp_path):
    packing = {"dtype": "int16", "scale_factor": 3e-4, "_FillValue": -32768}
    ensemble.to_netcdf(tmp_path / "in.nc", encoding={"u": packing})
    for raw in (False, True):
        packed = xr.load_dataset(tmp_path / "in.nc", mask_and_scale=not raw)
        result = analyse(packed, plain.table(("u", 50.0, 3.5, 40.0, 1e-4)))
        result.ensemble.to_netcdf(tmp_path / "out.nc")
        np.testing.assert_allclose(
            xr.load_dataset(tmp_path / "out.nc")["u"][:, 0, 1], 40, atol=0.01
        )


def test_the_bits_do_not_depend_on_threads():
    ensemble = plain.staggered(5, nx=130, nz=70)
    observations = plain.scattered(ensemble, 400)
    calls = []
    one = analyse(ensemble, observations, progress=lambda *call: calls.append(call)).ensemble
    assert len(calls) > 4 and calls == sorted(calls) and calls[-1] == (130 * 141, 130 * 141)
    with ThreadPoolExecutor(3) as callers:
        for result in callers.map(lambda n: analyse(ensemble, observations, threads=n), [1, 1, 3]):
            xr.testing.assert_identical(result.ensemble, one)


def test_fresh_kernels_give_the_cached_ones_bits_and_start_no_threading_layer(tmp_path):
    code = """
import da_letkf, numba.np.ufunc.parallel
from da_letkf.settings import GridSettings, Variable
from letkf import plain
ensemble = plain.staggered(9)
result = da_letkf.analyse(ensemble, plain.scattered(ensemble, 30)).ensemble
assert not numba.np.ufunc.parallel._is_initialized
print(result["pi"].values.tobytes().hex())
"""
    fresh = python(code, NUMBA_CACHE_DIR=str(tmp_path))
    assert list(tmp_path.rglob("gram*.nbc"))
    ensemble = plain.staggered(9)
    cached = analyse(ensemble, plain.scattered(ensemble, 30)).ensemble
    assert bytes.fromhex(fresh) == cached["pi"].values.tobytes()


def test_the_settings_need_no_heavy_import():
    loaded = python("import sys; from da_letkf import Settings; print(*sys.modules)").split()
    assert not {"numba", "pandas", "scipy", "xarray"} & set(loaded)


def test_every_setting_is_described():
    for section in (Settings, Localisation, Relaxation, GridSettings, Variable):
        assert all(field.title and field.description for field in section.model_fields.values())


@pytest.mark.parametrize(
    "wrong", [{"inflation": 0.05}, {"lower_bounds": {"q": np.nan}}, {"localisation": {"sise": 3}}]
)
def test_wrong_settings_are_refused(wrong):
    with pytest.raises(pydantic.ValidationError):
        Settings(**wrong)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda e: e.isel(member=[0]), {}, "at least two members"),
        (lambda e: e.isel(member=[0] * 1001), {}, "1001 members, and the limit is 1000"),
        (lambda e: e.rename(member="run"), {}, "no dimension 'member'"),
        (lambda e: xr.concat([e, e], "time", data_vars="all"), {}, "2 times along 'time'"),
        (lambda e: e.expand_dims(y=2, bin=2), {}, "at most three space dimensions"),
        (
            lambda e: e.where((e.member != 2) | (e.u != e.u[2, 0, 1]))[["u"]],
            {},
            "member 2: .*'u'.*z = 3.5, x = 50",
        ),
        (lambda e: e, {"fields": ["q"]}, "analysis.fields: unknown variable 'q'"),
        (lambda e: e, {"lower_bounds": {"q": 0}}, "analysis.lower_bounds: unknown variable 'q'"),
    ],
)
def test_a_wrong_ensemble_is_refused(ensemble, observations, change, settings, message):
    with pytest.raises(InputError, match=message):
        analyse(change(ensemble), observations.assign(variable="u"), Settings(**settings))


def test_lorenz_96_in_the_manual_has_its_known_score():
    page = (TESTS.parent / "docs" / "analyse.md").read_text(encoding="utf-8")
    (example,) = (
        code for code in re.findall(r"```python\n(.*?)```", page, re.S) if "Lorenz" in code
    )
    names = {}
    exec(example, names)
    assert len(names["errors"]) == 1000
    assert 0.20 <= np.mean(names["errors"][400:]) <= 0.24
