"""A run's own files: their bytes, and that a remembered one is never taken for what it was."""

import io
import os

import netCDF4
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.io import netcdf_file

from da_cycler.store import atomic, netcdf3, own_states
from da_cycler.store.records import DamagedError, Output, read_record, write_record, write_table
from experiments import run_here, tiny

NAMES = st.text("abc", min_size=1, max_size=5)
LABELS = st.dictionaries(NAMES, st.text("aπ ", max_size=6) | st.integers(-9, 2**30) | st.floats())
SIZES = {"x": 3, "level": 1, "letters": 5}
DIMS = st.lists(st.sampled_from([*SIZES]), unique=True).map(tuple)


def label(target, labels):
    for name, value in labels.items():
        value = np.float64(value) if isinstance(value, float) else value
        setattr(target, name, value.encode() if isinstance(value, str) else value)


@given(st.dictionaries(NAMES, st.tuples(DIMS, st.sampled_from([*netcdf3.TYPES]), LABELS)), LABELS)
def test_the_bytes_are_those_that_scipy_writes(described, attributes):
    variables, buffer = {}, io.BytesIO()
    with netcdf_file(buffer, "w", version=2) as file:
        for name, (dims, dtype, labels) in described.items():
            values = np.random.default_rng(1).integers(1, 9, [SIZES[dim] for dim in dims])
            variables[name] = dims, np.asarray(values).astype(dtype), labels
            for dim in (dim for dim in dims if dim not in file.dimensions):
                file.createDimension(dim, SIZES[dim])
            variable = file.createVariable(name, np.dtype(dtype), dims)
            variable.data[...] = variables[name][1]
            label(variable, labels)
        label(file, attributes)
        file.flush()
        assert netcdf3.encode(variables, attributes) == buffer.getvalue()


@given(st.lists(st.text("a_2/% \t\né\u0301", min_size=1, max_size=3), unique=True, min_size=1))
@example(
    ["a/b", "a_b", "a\tb", "a_b_2", "a/b_length", "é" * 200, "é" * 201, "a" * 255, "e\u0301", "é"]
)
def test_any_titles_are_stored_as_legal_names_and_come_back(tmp_path_factory, titles):
    table = pd.DataFrame(
        {title: [n / 2 if n % 2 else f"text {n}"] for n, title in enumerate(titles)}
    )
    folder = tmp_path_factory.mktemp("titles")
    write_table(Output(folder / "a.nc", "made"), table, "obs")
    (copy := folder / "copy.nc").write_bytes((folder / "a.nc").read_bytes())
    for path in folder / "a.nc", copy:
        pd.testing.assert_frame_equal(read_record(path).table("obs"), table, check_like=True)
    with netCDF4.Dataset(copy) as file, netCDF4.Dataset(folder / "new.nc", "w") as new:
        assert len(file.variables) == len(titles)
        for name in {*file.variables, *file.dimensions}:  # the library refuses or changes a bad one
            new.createDimension(name, 1)
    with netCDF4.Dataset(copy) as file, netCDF4.Dataset(folder / "new.nc") as new:
        assert set(new.dimensions) == {*file.variables, *file.dimensions}


def test_a_release_s_file_with_illegal_names_still_opens(tmp_path, monkeypatch):
    table = pd.DataFrame({"gust (m/s)": [7.0], "%cloud": ["few"]})
    monkeypatch.setattr(netcdf3, "legal_names", lambda names: {})
    write_table(Output(tmp_path / "a.nc", "made"), table, "obs")
    monkeypatch.undo()
    old = (tmp_path / "a.nc").rename(tmp_path / "old.nc")
    assert read_record(old).table("obs").to_dict() == table.to_dict()


@pytest.fixture
def written(tmp_path):
    variables = {"t": ((), 2.5, {}), "ρ": (("ξ",), np.array([1.0, 2.0]), {"units": "µg"})}
    write_record(Output(tmp_path / "a.nc", "made"), variables, {"step": 3, "note": ""})
    return tmp_path / "a.nc"


def test_a_remembered_file_reads_as_its_copy_does(written):
    read_record(written).arrays["ρ"][0] = 7
    copy = written.with_name("copy.nc")
    copy.write_bytes(written.read_bytes())
    remembered, parsed = read_record(written), read_record(copy)
    assert repr(remembered.arrays) == repr(parsed.arrays)
    assert (remembered.dimensions, remembered.attributes) == (parsed.dimensions, parsed.attributes)
    with netCDF4.Dataset(written) as file:
        assert file["ρ"].units == "µg" and file["ρ"][:].tolist() == [1, 2]


def test_damage_shows_in_a_remembered_file_of_the_same_size_and_age(written):
    stat = written.stat()
    written.write_bytes(written.read_bytes()[:-1] + b"\x01")
    os.utime(written, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    with pytest.raises(DamagedError):
        read_record(written)


@pytest.mark.parametrize("keep", ["null", 1])
def test_only_a_run_that_prunes_waits_for_the_disk(tmp_path, monkeypatch, keep):
    synced, fsync = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (synced.add(os.fstat(file).st_ino), fsync(file)))
    run_here(tiny("arms=[da]", "cycling.end=10", f"storage.keep_cycles={keep}"), tmp_path)
    assert {path.stat().st_ino in synced for path in tmp_path.rglob("*.nc")} == {keep == 1}


def test_a_changed_number_among_the_attributes_is_damage(written):
    with netCDF4.Dataset(written, "r+") as file:
        file.step = np.int32(4)
    assert Output(written, "made").condition() == "damaged"


def test_a_file_that_was_made_from_something_else_is_not_read(written):
    assert Output(written, "made").read().attributes["step"] == 3
    assert Output(written, "another").read() is None


def test_a_users_state_that_was_made_from_something_else_is_out_of_date(tmp_path):
    (new := tmp_path / "new").write_text("a state")
    own_states.store_state(new, out := Output(tmp_path / "a.nc", "made"), 0.0, "", {})
    assert (out.condition(), Output(out.path, "another").condition()) == ("done", "outdated")


def test_a_failed_write_leaves_nothing_and_names_its_file(tmp_path):
    (path := tmp_path / "a.nc").mkdir()
    with pytest.raises(OSError) as failure:
        atomic.write_bytes(path, b"a state")
    assert failure.value.filename == str(path) and list(tmp_path.iterdir()) == [path]
