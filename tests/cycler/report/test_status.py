"""What the grid of `cycler status` says of members whose analysis has not been made."""

import shutil

import pytest

from da_cycler.report.status import status
from da_cycler.store.lock import claim


@pytest.mark.parametrize("arm", ["da", "dab"])
def test_a_finished_forecast_is_done_while_its_analysis_waits(finished, arm):
    def row():
        found = status(finished)["arms"][arm][2]
        return *found["members"], found["analysis"]

    cycle = finished / arm / "cycle_003"
    (cycle / "analysis/member_000.nc").unlink()
    assert row() == ("missing", "done", "done", "missing")  # a file of an analysis that was made
    with claim(finished):
        assert row() == ("done", "done", "done", "running")

    for stage in "analysis", "balanced":
        shutil.rmtree(cycle / stage, ignore_errors=True)
    (cycle / "feedback.nc").unlink()
    assert row() == ("done", "done", "done", "missing")
    (cycle / "forecast/member_001.nc").unlink()
    assert row() == ("done", "missing", "done", "missing")
    with claim(finished):
        assert row() == ("done", "running", "done", "missing")
