"""What a release stored still opens, and goes on. Never make these archives again.

format_1 is a sweep as commit e19edeb wrote it.
"""

import numpy as np
import pandas as pd
import pytest

from da_cycler import load_config, open_run
from da_cycler.report.status import status
from da_cycler.sweep import folder
from da_cycler.sweep.grid import SweepGrid
from da_cycler.sweep.writing import write_comparison
from experiments import results, run_here
from released.archives import unpacked

SETTINGS = ["case={kind: vortex, nx: 8, nz: 8}", "ensemble.size=2"]
SETTINGS += ["cycling={first: 10, interval: 10, end: 20}", "arms=[noda, da, dab, iau, dfi]"]


@pytest.fixture(params=["format_1"])
def sweep(request, tmp_path):
    return unpacked(request.param, tmp_path) / "sweep"


def test_a_stored_sweep_has_nothing_left_to_do_and_gives_the_same_table(sweep):
    stored = pd.read_csv(sweep / "sweep.csv")
    with folder.start_sweep(
        SweepGrid("vortex", SETTINGS, ["analysis.inflation=1.1"]), sweep
    ) as again:
        assert not again.to_do
        write_comparison(again.comparison())
    pd.testing.assert_frame_equal(pd.read_csv(sweep / "sweep.csv")[stored.columns], stored)


def test_a_stored_run_goes_on_as_a_new_one_would(sweep, tmp_path):
    (root,) = sweep.glob("*/seed_1")
    before = results(root)
    assert open_run(root).forecast["rho_u"].shape == (5, 2, 2, 8, 8)

    longer = load_config(root / "config.yaml", ["cycling.end=30"])
    run_here(longer, root, report=True)
    assert status(root)["complete"] and before.items() <= results(root).items()
    new = open_run(run_here(longer, tmp_path / "new").run.root)
    for stage in ("forecast", "analysis", "balanced"):
        for name, field in getattr(open_run(root), stage).items():
            expected = getattr(new, stage)[name].values
            np.testing.assert_allclose(field, expected, atol=1e-6 * np.nanmax(abs(expected)))
