"""An ensemble beyond memory. Every test that uses `samples.run` compares with pieces as well."""

import tracemalloc
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from da_letkf import InputError, Members, Settings, analyse_files
from da_letkf.scratch.blocks import blocks
from letkf.samples import check_same_in_pieces, noisy

SETTINGS = Settings(localisation={"radius": 300}, inflation=1.1)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 5)), max_size=3), st.integers(0, 200))
def test_blocks_cover_an_array_once_with_whole_chunks(axes, most):
    shape, chunks = [size for size, _ in axes], [chunk for _, chunk in axes]
    seen = np.zeros(shape, int)
    for box in blocks(shape, most, chunks):
        seen[box] += 1
        assert seen[box].size <= max(most, np.prod(chunks))
        assert all(side.start % chunk == 0 for side, chunk in zip(box, chunks, strict=True))
    assert (seen == 1).all()


@pytest.mark.parametrize(
    "chosen",
    [
        SETTINGS,
        Settings(localisation={"radius": 300, "vertical_radius": 25}, relaxation={"rtps": 0.5}),
        Settings(localisation={"size": None}, lower_bounds={"t": -0.5}),
    ],
)
def test_the_bits_depend_on_neither_pieces_nor_threads(tmp_path, chosen):
    paths, obs = noisy(tmp_path, zlib=True, chunksizes=(2, 7, 11))
    whole = analyse_files(paths, obs, tmp_path / "out", chosen)
    assert not xr.load_dataset(whole.files[0]).equals(xr.load_dataset(paths[0]))
    check_same_in_pieces(paths, obs, whole, chosen, "100kB")
    with ThreadPoolExecutor(3) as pool:
        check_same_in_pieces(paths, obs, whole, chosen, None, executor=pool, threads=3)


def test_one_file_with_all_members_is_analysed_by_other_processes(tmp_path):
    paths, obs = noisy(tmp_path)
    xr.concat(map(xr.load_dataset, paths), "member").to_netcdf(joined := tmp_path / "all.nc")
    whole = analyse_files(joined, obs, tmp_path / "out", SETTINGS)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        check_same_in_pieces(joined, obs, whole, SETTINGS, None, executor=pool, threads=2)


def test_only_a_small_part_of_the_ensemble_is_held(tmp_path):
    paths, obs = noisy(tmp_path, members=40, shape=(8, 100, 120))
    size, limited = 40 * 9 * 100 * 120 * 8, SETTINGS.model_copy(update={"memory": "8MB"})
    # Compiling a kernel would count, and which kernels are needed depends on the data.
    analyse_files(paths, obs, tmp_path / "first", limited)
    tracemalloc.start()
    try:
        summary = analyse_files(paths, obs, tmp_path / "out", limited)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < size / 4
    assert "analysis.memory is 8MB" in summary.warnings[-1]  # Python alone takes more
    assert len(list((tmp_path / "out").iterdir())) == 41


def test_each_compressed_chunk_is_read_once_to_analyse_and_once_to_write(tmp_path, monkeypatch):
    from da_letkf.members.layout import FileLayout

    paths, obs = noisy(tmp_path, members=3, zlib=True, chunksizes=(4, 7, 11))
    reads, original = Counter(), FileLayout.blocks

    def counted(layout, variable, portion):
        for block in original(layout, variable, portion):
            if variable.name == "t":
                sides = zip(block.index, variable.shape, (4, 7, 11), strict=True)
                touched = [{i // chunk for i in range(size)[side]} for side, size, chunk in sides]
                name = variable.group().filepath()
                reads.update(
                    (name, a, b, c) for a in touched[0] for b in touched[1] for c in touched[2]
                )
            yield block

    monkeypatch.setattr(FileLayout, "blocks", counted)
    analyse_files(paths, obs, tmp_path / "out", SETTINGS.model_copy(update={"memory": "8kB"}))
    assert len(reads) == 2 * 3 * (1 * 3 * 3)  # each input, and its copy
    assert set(reads.values()) == {1}


def test_an_interruption_leaves_nothing(tmp_path):
    def progress(done, total):
        if done > 0.8 * total:  # some members are written by now
            raise KeyboardInterrupt

    paths, obs = noisy(tmp_path)
    limited = SETTINGS.model_copy(update={"memory": "100kB"})
    with pytest.raises(KeyboardInterrupt):
        analyse_files(paths, obs, tmp_path / "out", limited, progress=progress)
    assert not (tmp_path / "out").exists()


def test_an_operator_that_mixes_members_is_refused_in_pieces(tmp_path):
    paths, obs = noisy(tmp_path)
    (tmp_path / "op.py").write_text(
        "def own(e, table): return e.h.values[:, 0, :1] + 0 * table.value.values\n"
        "def mixed(e, table): return own(e, table) - own(e, table).mean(0)\n"
    )
    own, mixed = (
        SETTINGS.model_copy(update={"operator": f"{tmp_path}/op.py:{name}"})
        for name in ("own", "mixed")
    )
    check_same_in_pieces(paths, obs, analyse_files(paths, obs, tmp_path / "out", own), own, "100kB")
    with pytest.raises(InputError, match="depend on the others"):
        analyse_files(paths, obs, tmp_path / "bad", mixed.model_copy(update={"memory": "100kB"}))


def test_a_field_on_the_disk_gives_parts_and_never_the_whole(tmp_path):
    members = Members(noisy(tmp_path)[0])
    held, spilled = members.read()["t"].values, members.read(scratch=tmp_path)["t"].data
    np.testing.assert_array_equal(spilled[2], held[2])
    np.testing.assert_array_equal(spilled[:, 1:3], held[:, 1:3])
    with pytest.raises(TypeError, match="on the disk"):
        np.asarray(spilled)
