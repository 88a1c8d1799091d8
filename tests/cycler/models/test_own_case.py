import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from da_cycler import Experiment, load_config, open_run
from da_cycler.forms.schemas import form
from da_cycler.progress.run_start import start_run
from da_flows.deployments.parameters import config_for
from da_letkf import InputError
from experiments import results, rewritten, run_here, stamps, work_off

EXAMPLE = Path(__file__).parents[3] / "examples/density_current"
SMALL = ["case.nx=32", "case.nz=8", "ensemble.size=3", "cycling={first: 8, interval: 8, end: 16}"]


@pytest.fixture
def file(tmp_path):
    """A copy of the example, in a folder whose name needs care."""
    return shutil.copytree(EXAMPLE, tmp_path / "my case: 1") / "density_current.py"


def twin(file, *settings):
    return load_config(file.with_name("twin.yaml"), [*SMALL, *settings])


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_its_defaults_come_from_the_file(file):
    edit(file, "gravity=9.81", "gravity=9.81, coriolis=1e-4")
    edit(file, "    start=start,", "    start=start, inflation=1.5, region=7,")
    config = Experiment(
        case={"kind": f"{file}:CASE"}, analysis={"localisation": {"taper": "gaspari_cohn"}}
    )
    assert (config.name, config.case.nx, config.cycling.first) == ("density_current", 512, 300)
    assert (config.analysis.inflation, config.analysis.localisation.size) == (1.5, 7)
    model = config.build_model()
    assert (model.viscosity, model.atmosphere.coriolis, model.max_dt) == (75, 1e-4, 2)
    assert "rho_v" in config.fields
    assert twin(file, "case.viscosity=0").build_model().viscosity == 0


def test_a_run_is_looked_at_without_its_file(file, tmp_path, command):
    root = run_here(
        twin(file, "arms=[noda, dab, iau, dfi]", "truth.refine=2"), tmp_path / "run"
    ).run.root
    file.write_text(f"open({str(tmp_path / 'imported')!r}, 'w')")
    for _ in "hostile", "gone":
        assert command("report", root)[0] == command("status", root)[0] == 0
        run = open_run(root)
        assert np.isfinite(run.truth["p_prime"]).all() and run.truth["x"][0] == -24800
        file.unlink(missing_ok=True)
    assert "the density current on 32 × 8 cells" in (root / "report.html").read_text()
    assert not (tmp_path / "imported").exists()


def test_a_stored_config_without_its_outline_imports_nothing(file, tmp_path):
    root = run_here(twin(file, "arms=[noda]"), tmp_path / "run").run.root
    values = json.loads((root / "run.json").read_text())["config"]
    del values["case"]["outline"]
    header = (root / "config.yaml").read_text().splitlines()[0]
    (root / "config.yaml").write_text(f"{header}\n{json.dumps(values)}\n...\n")
    (root / "run.json").unlink()
    file.write_text(f"open({str(tmp_path / 'imported')!r}, 'w')")
    with pytest.raises(InputError, match="outline is missing"):
        open_run(root)
    assert not (tmp_path / "imported").exists()


def test_its_code_may_change_and_move_but_not_its_physics(file, tmp_path):
    root = tmp_path / "run"
    assert not run_here(twin(file, "arms=[dab]"), root).warnings
    before, states = stamps(root), results(root)
    file = shutil.move(file.parent, tmp_path / "elsewhere") / file.name
    edit(file, "z - 3e3", "z - 2e3")
    edit(file, "end=900.0", "end=800.0")
    assert "has changed since" in run_here(twin(file, "arms=[dab]"), root).warnings[0]
    assert not rewritten(before, root) & set(states)

    stored = open_run(root).config
    edit(file, "gravity=9.81", "gravity=5")
    with pytest.raises(InputError, match=r"atmosphere\.gravity: 9\.81 there, 5\.0 here"):
        run_here(twin(file, "arms=[dab]"), root)
    with pytest.raises(InputError, match="its atmosphere is now"):
        run_here(stored, root)
    assert results(root) == states


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CASE = ", "OTHER = ", "no Case called 'CASE'; it has OTHER"),
        ("import numpy", "import nompy", "cannot be imported: ModuleNotFoundError"),
        ("(15.0, 0.0)", "(15.0,)", "differ in length"),
        ("(300.0, 100.0, 900.0)", "300", "the case's analyses"),
        ("(0.0, 6.4e3)", "(6.4e3, 0)", "must both increase"),
    ],
)
def test_a_faulty_case_is_refused(file, command, tmp_path, old, new, message):
    edit(file, old, new)
    status, text = command("run", file.with_name("twin.yaml"), "--out", tmp_path / "run")
    assert status == 2 and message in text and not (tmp_path / "run").exists()


def test_a_start_that_fails_names_the_users_line(file, tmp_path, command):
    edit(file, "grid.z[:, None]", "grid.height")
    job = work_off(start_run(twin(file), tmp_path / "run"))
    assert "in line 10: AttributeError" in job.failures[0].describe(job.run)
    status, text = command("forecast", file.with_name("single.yaml"), "--out", tmp_path / "one")
    assert status == 1 and "in line 10: AttributeError" in text


def test_the_form_offers_it_without_the_outline(file):
    config = twin(file)
    assert "outline" not in json.dumps(form(config, "twin.yaml"))
    assert config_for(config.model_dump(mode="json")).config == config
