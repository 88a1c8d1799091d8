"""`cycler analyse` beyond memory, and on a real Dask cluster."""

import pytest
import xarray as xr

from da_letkf import Settings, analyse_files
from experiments import cycler
from letkf.samples import contents, noisy
from servers import Family, dask_cluster, environment


def test_a_limit_without_a_unit_is_refused(tmp_path):
    done = cycler("analyse", "a.nc", "--obs", "b.csv", "--out", tmp_path, "--memory", "2000")
    assert done.returncode == 2
    assert "--memory" in done.stderr and "500MB or 2GB" in done.stderr


@pytest.mark.server
def test_neither_a_killed_command_nor_a_killed_dask_worker_spoils_anything(tmp_path):
    paths, obs = noisy(tmp_path, members=20, shape=(6, 80, 100))
    whole = analyse_files(paths, obs, tmp_path / "whole", Settings(localisation={"radius": 300}))
    out, env = tmp_path / "out", environment(tmp_path / "home", PYTHONPROFILEIMPORTTIME="1")
    arguments = ["analyse", *paths, "--obs", obs, "--out", out]
    arguments += ["--set", "analysis.localisation.radius=300"]

    with Family([*arguments, "--memory", "1MB"], env, tmp_path / "killed.log") as killed:
        killed.until(lambda: any(out.glob(".*/results/m0.nc")), pause=0.005)
        killed.process.kill()
    assert not list(out.glob("*.nc"))

    with dask_cluster(tmp_path) as (address, add_worker):
        doomed, _ = add_worker("doomed"), add_worker("sound")
        with Family([*arguments, "--dask", address], env, tmp_path / "dask.log") as command:
            command.until(
                lambda: any(out.glob(".*/scratch/*")) and not any(out.glob(".*/results/*"))
            )
            doomed.process.kill()
            assert command.ends() == 0
            assert "distributed.client" in command.output and "prefect" not in command.output

    assert {path.name for path in out.iterdir()} - {p.name for p in paths} == {
        "feedback.csv",
        "report.html",
    }
    for path in whole.files:
        xr.testing.assert_identical(contents(out / path.name), contents(path))
    assert (out / "feedback.csv").read_text() == whole.feedback.read_text()
