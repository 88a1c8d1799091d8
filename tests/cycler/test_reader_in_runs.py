"""A run whose observations come through `analysis.reader`."""

import pytest

from da_cycler import open_run
from da_cycler.cycle.plan import plan_of
from da_cycler.progress.run_start import start_run
from da_cycler.store import parsed_rows
from da_cycler.store.run_directory import RunDirectory
from da_letkf import InputError
from experiments import cycler, run_here, tiny
from own_models import ring

READER = """
import json, pandas
def read(path):
    return pandas.DataFrame(json.loads(path.read_text()))
"""


def settings(folder, rows):
    (folder / "mine.py").write_text(READER)
    (folder / "obs.json").write_text(rows)
    return f"analysis.reader={folder}/mine.py:read", f"observations.file={folder}/obs.json"


@pytest.mark.parametrize("damaged", [False, True])
def test_only_taking_files_in_imports_the_reader(tmp_path, damaged):
    rows = '{"time": [2, 4, 6], "x": 3, "variable": "u", "value": [1, 2, 3], "error_std": 1}'
    config, root = ring(tmp_path, "function", *settings(tmp_path, rows)), tmp_path / "run"
    run_here(config, root)
    (tmp_path / "mine.py").write_text(f"open({str(tmp_path / 'imported')!r}, 'w')")
    if damaged:
        for path in [*(root / "inputs").glob(f"*{parsed_rows.SUFFIX}")]:
            path.unlink()
    assert bool(plan_of(RunDirectory.open(root)).observations.index.unreadable) == damaged
    assert len(open_run(root).scores)
    for command in "report", "status", "rerun":
        done = cycler(command, root)
        assert done.returncode == 0, done.stdout + done.stderr
    assert not (tmp_path / "imported").exists()

    (tmp_path / "mine.py").write_text(READER)
    with start_run(config, root) as job:
        assert not job.steps
        assert list(job.plan.observations.rows(3)["value"]) == [3]


def test_the_blended_model_takes_a_reader_too(tmp_path):
    rows = '{"time": [5], "x": 1, "z": 2, "variable": "rho", "value": 0.75, "error_std": 1}'
    config = tiny(*settings(tmp_path, rows))
    with start_run(config, tmp_path / "run") as job:
        assert list(job.plan.observations.every_row()["value"]) == [0.75]


@pytest.mark.parametrize("name", ["namelist.template", "table.dat"])
def test_a_models_file_that_never_ends_is_refused(tmp_path, name):
    (tmp_path / name).symlink_to("/dev/zero")
    with pytest.raises(InputError, match="neither a plain file nor a folder"):
        run_here(ring(tmp_path, "command", f"model.files=[{tmp_path / name}]"), tmp_path / "run")
