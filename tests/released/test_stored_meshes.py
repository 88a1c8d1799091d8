"""Runs on a mesh in metres, as commit 04ce82c stored them. Never make this archive again.

They place their observations by the numbers of the cells, and so count `size` and `radius` in
cells. `mapped` has a map projection, and the file of `table` has x and y too, and no row for
cycles 2 and 4. The folder `scores` has what that commit gave for two more cycles.
"""

import pandas as pd
import pytest

from da_cycler import load_config
from experiments import results, run_here
from released.archives import unpacked


@pytest.mark.parametrize("name", ["size", "radius", "mapped", "table"])
def test_it_goes_on_as_the_release_did(tmp_path, name):
    folder = unpacked("meshes", tmp_path) / "meshes"
    before = results(root := folder / "runs" / name)
    run_here(load_config(folder / f"{name}.yaml", ["cycling.end=4"]), root, report=True)
    after = results(root)
    assert all(after[path] == data for path, data in before.items() if "member" not in path)
    right = pd.read_csv(folder / "scores" / f"{name}.csv")
    pd.testing.assert_frame_equal(pd.read_csv(root / "scores.csv")[right.columns], right, rtol=1e-9)
