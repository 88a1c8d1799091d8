"""The user's files, and a run's lists of them."""

import os

from da_cycler.store import inputs
from da_cycler.store.inputs import FileVersion
from da_cycler.store.observation_index import Index, read_index
from servers import wait_for


def test_member_2_comes_before_member_10(tmp_path):
    for number in 10, 1, 2:
        (tmp_path / f"m{number}.nc").touch()
    assert [path.stem for path in inputs.matching(tmp_path / "*.nc")] == ["m1", "m2", "m10"]


def test_a_version_splits_at_a_cycle_without_overlap():
    version = FileVersion("copy", "name", 2, 4)
    parts = {cycle: (version.until(cycle), version.after(cycle)) for cycle in (1, 2, 4)}
    assert parts == {
        1: (None, version),
        2: (FileVersion("copy", "name", 2, 2), FileVersion("copy", "name", 3, 4)),
        4: (version, None),
    }


def test_a_change_shows_in_a_file_of_the_same_size_and_age(tmp_path):
    (path := tmp_path / "obs.csv").write_text("1")
    stat, before = path.stat(), inputs.short_digest(path)
    path.write_text("2")

    def is_backdated():
        """The file system's clock may take a moment to tick."""
        os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
        return path.stat().st_ctime_ns != stat.st_ctime_ns

    wait_for(is_backdated, pause=0.01)
    assert inputs.short_digest(path) != before


def test_an_index_with_a_changed_number_is_not_believed(tmp_path):
    index = Index([FileVersion("copy", "name")], analysed=3)
    (path := tmp_path / "index.json").write_text(index.text())
    assert read_index(path) == index
    path.write_text(index.text().replace('"analysed": 3', '"analysed": 2'))
    assert read_index(path) is None
