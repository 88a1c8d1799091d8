"""Runs of a user's model, as commit 04ce82c stored them. Never make this archive again.

All have dates in a calendar without leap days. `lost` went on without a member, and `adaptive`
has adaptive inflation and is pruned.
"""

import pandas as pd
import pytest

from da_cycler import load_config, open_run
from da_cycler.progress.run_start import start_run
from da_cycler.report.status import status
from experiments import results, stamps, work_off
from released.archives import unpacked

pytestmark = pytest.mark.parametrize("name", ["dated", "lost", "adaptive"])


@pytest.fixture
def folder(tmp_path):
    return unpacked("own_models", tmp_path) / "own_models"


def test_it_opens_whole_without_its_model(folder, name):
    (folder / "ring.py").unlink()
    before = stamps(root := folder / "runs" / name)
    found, run = status(root), open_run(root)
    assert found["complete"] and len(found["losses"]) == 3 * (name == "lost")
    stored = pd.read_csv(root / "scores.csv")
    assert run.scores["rmse"].tolist() == pytest.approx(stored["rmse"].tolist(), nan_ok=True)
    assert run.forecast["u"].sel(cycle=3).notnull().all() and stamps(root) == before


def test_it_goes_on_as_a_new_run_would(folder, name, tmp_path):
    before = results(root := folder / "runs" / name)
    longer = load_config(folder / f"{name}.yaml", ["cycling.end=2001-03-02T00:00"])
    for out in root, tmp_path / "new":
        assert not work_off(start_run(longer, out), report=True).failures
    after = results(root)
    assert all(after[path] == data for path, data in before.items() if "member" not in path)
    old, new = (open_run(out).scores for out in (root, tmp_path / "new"))
    assert old["cycle"].max() == 4
    pd.testing.assert_frame_equal(old, new, rtol=1e-9)
