"""The parts of an analysis of files, as a cycling run uses them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_letkf import InputError, Members, Settings, analyse, analyse_files, load_function


def ocean(folder, records):
    """Restarts with no coordinates, whose boundary is zero in all members."""
    rng = np.random.default_rng(0)
    for k in range(3):
        psi = np.pad(rng.normal(size=(records, 5, 6)), [(0, 0), (1, 1), (1, 1)]).astype("f4")
        state = {"psi": (("record", "j", "i"), psi), "t": ("record", 5.0 * np.arange(records))}
        xr.Dataset(state).to_netcdf(folder / f"m{k}.nc", unlimited_dims=["record"])
    return sorted(folder.glob("m?.nc"))


@pytest.mark.parametrize("records", [1, 3])
def test_the_parts_give_what_the_whole_gives(tmp_path, records):
    paths, settings = ocean(tmp_path, records), Settings(time=-1, localisation={"radius": 4})
    members = Members(paths, settings)
    assert members.outline()["psi"].dims == ("member", "j", "i")
    assert members.times() == [(5.0 * (records - 1), "", "standard")] * 3
    assert Members(paths[0], settings).read()["psi"].notnull().all()

    places = members.positions("psi", [10, 28])
    np.testing.assert_array_equal([places["j"], places["i"]], [[1, 3], [2, 4]])
    table = pd.DataFrame({"variable": "psi", **places})
    table.to_csv(tmp_path / "network.csv", index=False)
    assert members.observations(tmp_path / "network.csv", network=True)["value"].isna().all()
    table.assign(value=1.0, error_std=0.5).to_csv(tmp_path / "obs.csv", index=False)

    result = analyse(members.read(), members.observations(tmp_path / "obs.csv"), settings)
    for folder in "ab":
        assert not members.write(result.ensemble, [tmp_path / folder / p.name for p in paths])
    whole = analyse_files(paths, tmp_path / "obs.csv", tmp_path / "out", settings)
    assert whole.fates == {"used": 2} and whole.warnings == result.warnings == []
    for path, output in zip(paths, whole.files, strict=True):
        first, second = (tmp_path / folder / path.name for folder in "ab")
        assert first.read_bytes() == second.read_bytes()
        xr.testing.assert_equal(xr.load_dataset(first), xr.load_dataset(output))
        changed = (xr.load_dataset(output) != xr.load_dataset(path))["psi"].any(["j", "i"])
        assert list(changed) == [False] * (records - 1) + [True]


def test_an_operator_from_the_settings_is_imported_only_to_analyse(tmp_path):
    paths = ocean(tmp_path, 1)
    settings = Settings(operator="mine.py:observe").anchored(tmp_path)
    (tmp_path / "obs.csv").write_text("variable,i,j,value,error_std\npower,2,1,1,1\n")
    members = Members(paths, settings)
    table = members.observations(tmp_path / "obs.csv")
    (tmp_path / "exponents.py").write_text("POWER = 2")
    (tmp_path / "mine.py").write_text(
        "from exponents import POWER\n"
        "def observe(ensemble, table): return ensemble.psi[:, 1, [2]] ** POWER"
    )
    expected = float((members.read().psi[:, 1, 2] ** 2).mean())
    assert analyse(members.read(), table, settings).feedback.forecast[0] == pytest.approx(expected)
    whole = analyse_files(paths, tmp_path / "obs.csv", tmp_path / "out", settings)
    assert pd.read_csv(whole.feedback).forecast[0] == pytest.approx(expected)


def test_a_function_is_loaded_once_and_again_after_an_edit(tmp_path):
    file = tmp_path / "model.py"
    file.write_text("def f(): return 1")
    assert load_function(f"{file}:f") is load_function(f"{file}:f")
    file.write_text("def f(): return 2")
    assert load_function(f"{file}:f")() == 2 and load_function("math:sqrt")(4) == 2
    (tmp_path / "bad.py").write_text("1 / 0")
    for reference, cause in {
        f"{file}:g": "no function 'g'; it has f",
        f"{tmp_path}/bad.py:f": "ZeroDivisionError",
        f"{tmp_path}/absent.py:f": "cannot be read",
        "model.py": "should look like",
    }.items():
        with pytest.raises(InputError, match=cause):
            load_function(reference)
