"""A task may be run again at any time, and only one analysis gets a folder."""

import errno
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from da_letkf import InputError, Members, Settings, analyse, analyse_files
from da_letkf.scratch.spilled import Spilled
from da_letkf.scratch.workers import Workers
from letkf.samples import check_same_in_pieces, noisy
from repeating import Repeating, run

SETTINGS = Settings(localisation={"radius": 300}, inflation=1.1)
SMALL = {"members": 4, "shape": (2, 8, 10)}
# So narrow that writing both rounds and clips the analysis.
PACKED = {"dtype": "i1", "scale_factor": 0.03, "_FillValue": -128}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["plain", "packed", "masked", "joined"])
def test_tasks_that_are_repeated_in_any_order_change_nothing(tmp_path, kind, seed):
    paths, obs = noisy(tmp_path, **SMALL, **(PACKED if kind == "packed" else {}))
    if kind == "masked":
        for path in paths:
            state = xr.load_dataset(path)
            state.assign(mask=(state.lat + state.lon > 1).astype("i4")).to_netcdf(path)
    if kind == "joined":
        xr.concat(map(xr.load_dataset, paths), "member").to_netcdf(paths := tmp_path / "all.nc")
    whole = analyse_files(paths, obs, tmp_path / "out", SETTINGS)
    cluster, before = Repeating(seed), set(tmp_path.rglob("*"))
    check_same_in_pieces(paths, obs, whole, SETTINGS, None, executor=cluster, threads=seed + 1)
    cluster.repeat()
    assert set(tmp_path.rglob("*")) == before


def test_old_tasks_touch_neither_the_analysis_nor_its_files(tmp_path, monkeypatch):
    paths, obs = noisy(tmp_path, **SMALL)
    members, cluster = Members(paths, SETTINGS), Repeating(0)
    table, targets = members.observations(obs), [tmp_path / "new" / path.name for path in paths]
    (scratch := tmp_path / "scratch").mkdir()
    ensemble = analyse(members.read(scratch=scratch, executor=cluster), table, SETTINGS).ensemble
    cluster.repeat()

    def replace(source, target, original=Path.replace):
        if source.is_relative_to(scratch) != target.is_relative_to(scratch):
            raise OSError(errno.EXDEV, "the scratch folder is on another file system")
        return original(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    members.write(ensemble, targets)
    targets.pop().unlink()
    cluster.repeat()
    assert sorted((tmp_path / "new").iterdir()) == targets
    expected = analyse(members.read(), table, SETTINGS).ensemble["t"].values
    np.testing.assert_array_equal(Members(targets).read()["t"], expected[:-1])


BEGUN, GO_ON = threading.Event(), threading.Event()


def add_one(task):
    values, member = task
    own = values.edit(member)
    if threading.current_thread() is not threading.main_thread():
        BEGUN.set()
        GO_ON.wait(60)
    own += 1


def test_a_worker_that_wakes_in_the_middle_of_an_old_task_changes_nothing(tmp_path):
    class Stalling(Repeating):
        def submit(self, function, *arguments):
            if not BEGUN.is_set():
                stalled.append(pool.submit(run, pickle.dumps((function, arguments))))
                assert BEGUN.wait(60)
            return super().submit(function, *arguments)

    workers, stalled = Workers(tmp_path, executor=Stalling(0)), []
    values = Spilled.empty((2, 3), float, workers)
    with ThreadPoolExecutor(1) as pool:
        for _ in range(2):
            list(workers.map(add_one, [(values, 0), (values, 1)]))
        GO_ON.set()
        stalled[0].result()
    assert (values[:] == 2).all()
    assert set(tmp_path.iterdir()) == set(values.files)


def test_of_analyses_that_start_together_exactly_one_gets_the_folder(tmp_path, monkeypatch):
    paths, obs = noisy(tmp_path, **SMALL)
    out, meeting = tmp_path / "out", threading.Barrier(3)

    def mkdir(path, *arguments, original=Path.mkdir, **options):
        if path == out and not path.exists():  # each has found the folder free by now
            meeting.wait(60)
        original(path, *arguments, **options)

    monkeypatch.setattr(Path, "mkdir", mkdir)
    with ThreadPoolExecutor(3) as pool:
        tries = [pool.submit(analyse_files, paths, obs, out, SETTINGS) for _ in range(3)]
    errors = [each.exception() for each in tries if each.exception()]
    assert [type(error) for error in errors] == [InputError, InputError]
    assert {path.name for path in out.iterdir()} == {"feedback.csv", *(path.name for path in paths)}


@pytest.mark.parametrize("locks", [True, False])
def test_a_folder_in_use_is_refused(tmp_path, monkeypatch, locks):
    def second(done, total):
        with pytest.raises(InputError, match="Another analysis" if locks else "already holds"):
            analyse_files(paths, obs, tmp_path / "out", SETTINGS)

    def no_flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if not locks:
        monkeypatch.setattr("fcntl.flock", no_flock)
    paths, obs = noisy(tmp_path, **SMALL)
    analyse_files(paths, obs, tmp_path / "out", SETTINGS, progress=second)
    assert len(list((tmp_path / "out").iterdir())) == len(paths) + 1


def test_a_file_that_appears_meanwhile_is_not_overwritten(tmp_path):
    paths, obs = noisy(tmp_path, **SMALL)
    theirs = tmp_path / "out/m1.nc"
    with pytest.raises(InputError, match=r"already holds m1\.nc"):
        analyse_files(paths, obs, theirs.parent, SETTINGS, progress=lambda *_: theirs.touch())
    assert list(theirs.parent.iterdir()) == [theirs] and not theirs.read_bytes()
