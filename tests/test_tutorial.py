import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

from da_cycler import open_run
from da_cycler.config.yaml_text import dump_yaml
from experiments import tiny


@pytest.mark.server
def test_the_tutorial_s_code_runs(pristine, tmp_path):
    page = (Path(__file__).parents[1] / "docs/tutorial.md").read_text()
    (tmp_path / "tutorial.py").write_text("".join(re.findall(r"```python\n(.*?)```", page, re.S)))
    # A file comes before a built-in name, so this is the page's vortex on a small grid.
    (tmp_path / "vortex").write_text(dump_yaml(tiny().model_dump(mode="json")))
    shutil.copytree(pristine, tmp_path / "runs/first")  # what the page's shell command leaves

    command = [sys.executable, "tutorial.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)

    assert done.returncode == 0, done.stderr
    scores = open_run(pristine).scores.query("cycle == 3 and stage == 'forecast'")
    for arm, rmse in scores.query("variable == 'P'")[["arm", "rmse"]].to_numpy():
        printed = re.search(rf"^{arm} +([\d.]+)$", done.stdout, re.M)
        assert float(printed[1]) == pytest.approx(rmse, abs=1e-6)
    assert open_run(tmp_path / "runs/second").config.analysis.update == "observed"
    for name in "spread.png", "update.png":
        assert len(Image.open(tmp_path / name).getcolors(10**6)) > 100
