import re
import runpy
import tomllib
from contextlib import chdir
from importlib import import_module
from pathlib import Path

import pytest

from da_cycler import load_config
from experiments import cycler, run_here

ROOT = Path(__file__).parents[1]


def test_the_config_page_is_current():
    page = runpy.run_path(str(ROOT / "docs/make_config_page.py"))["page"]()
    assert (ROOT / "docs/config.md").read_text() == page, "run python docs/make_config_page.py"


def test_links_lead_somewhere():
    for page in *ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md"):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_readmes_own_model_runs(tmp_path):
    for name, text in re.findall(
        r"(?s)```\w+\n# (\w+\.\w+)\n(.*?)```", (ROOT / "README.md").read_text()
    ):
        (tmp_path / name).write_text(text)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    scores = run_here(load_config(tmp_path / "ring.yaml"), tmp_path / "run").scores
    last = scores.query("cycle == 20 and stage == 'forecast'").set_index("arm")["rmse"]
    assert last["da"] < last["noda"] / 2


@pytest.mark.parametrize("package", ["da_model", "da_letkf", "da_cycler", "da_flows"])
def test_the_version_has_one_source(package):
    stated = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert import_module(package).__version__ == stated


def test_the_worked_example_of_members_prints_what_its_page_shows(tmp_path):
    page = (ROOT / "docs/analyse_members.md").read_text().partition("## Saying")[0]
    blocks = re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    (tmp_path / "obs.csv").write_text(dict(blocks)["csv"])
    (tmp_path / "my.yaml").write_text(dict(blocks)["yaml"])
    with chdir(tmp_path):
        exec(dict(blocks)["python"], {})
    members = " ".join(sorted(path.name for path in tmp_path.glob("mem*.nc")))
    commands = [text.replace("mem*.nc", members).split() for kind, text in blocks if kind == "sh"]
    printed = [cycler(*words[1:], cwd=tmp_path).stdout for words in commands]
    assert printed == [text for kind, text in blocks if kind == "text"]
    assert ["Warning" in text for text in printed] == [True, False]
