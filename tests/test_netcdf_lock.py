"""The model and the LETKF take turns at the netCDF library, though neither imports the other."""

from concurrent.futures import ThreadPoolExecutor

import netCDF4

from da_letkf import NETCDF_LOCK
from da_model import CASES, read_state


def test_reading_a_state_keeps_the_letkf_s_threads_out(tmp_path, monkeypatch):
    model = CASES["bubble"].model(nx=8, nz=6)
    CASES["bubble"].initial_state(model).to_dataset(model.grid).to_netcdf(tmp_path / "state.nc")
    opened, was_free = netCDF4.Dataset, []

    def is_free():
        if taken := NETCDF_LOCK.acquire(blocking=False):
            NETCDF_LOCK.release()
        return taken

    def watched(*args, **kwargs):
        with ThreadPoolExecutor(1) as other:
            was_free.append(other.submit(is_free).result())
        return opened(*args, **kwargs)

    monkeypatch.setattr(netCDF4, "Dataset", watched)
    read_state(tmp_path / "state.nc", model)
    assert was_free == [False]
