"""Runs on files of observations, as the releases stored them. Never make this archive again.

Each has analysed two cycles, with rows that are told apart by x. Commit 12c019d wrote `single`.
Commit 04ce82c wrote `network`, and `pattern`, whose files changed after its first cycle.
"""

import shutil

import pytest

from da_cycler import InputError, load_config, open_run
from da_cycler.models.blended import BlendedModel
from da_cycler.progress.rerun import resume
from da_cycler.progress.run_start import start_run
from da_cycler.report.status import status
from experiments import results, run_here, stamps, work_off
from released.archives import unpacked

ANALYSED = {"single": [[1], [2]], "pattern": [[1], [2]], "network": [[1], [1]]}


@pytest.fixture
def runs(tmp_path):
    return unpacked("observed", tmp_path) / "observed"


@pytest.fixture
def later_reader(monkeypatch):
    """It puts every row a half further along x."""
    read = BlendedModel.read_observations

    def shifted(*arguments, **options):
        table = read(*arguments, **options)
        return table.assign(x=table["x"] + 0.5)

    monkeypatch.setattr(BlendedModel, "read_observations", shifted)


def used(root):
    return [sorted(rows["x"]) for _, rows in open_run(root).feedback.groupby("cycle")]


def longer(root, *settings):
    return load_config(root / "config.yaml", ["cycling.end=30", *settings])


def write(path, *rows):
    path.parent.mkdir(exist_ok=True)
    lines = [f"{time},rho_u,{x},0,100,10\n" for time, x in rows]
    path.write_text("time,variable,x,z,value,error_std\n" + "".join(lines))


@pytest.mark.parametrize("name", ANALYSED)
def test_it_stays_complete_and_unchanged_under_a_later_reader(runs, name, later_reader):
    before = stamps(root := runs / name)
    assert status(root)["complete"] and used(root) == ANALYSED[name]
    assert not work_off(resume(root)).steps and stamps(root) == before


def test_it_opens_and_goes_on_though_a_later_reader_refuses_its_copies(runs, tmp_path, monkeypatch):
    read = BlendedModel.read_observations

    def stricter(model, path, network):
        if "\n30,rho_u,7," not in path.read_text():
            raise InputError(f"{path}: is not to our taste")
        return read(model, path, network)

    monkeypatch.setattr(BlendedModel, "read_observations", stricter)
    root = runs / "pattern"
    assert status(root)["complete"]
    with pytest.raises(InputError, match="taste"):
        run_here(longer(root), root)
    write(tmp_path / "obs/a.csv", (30, 7))
    with start_run(longer(root, f"observations.file={tmp_path}/obs/*.csv"), root) as job:
        assert "b.csv has gone" in job.warnings[-1]
    work_off(resume(root))
    assert used(root) == [[1], [2], [7]]


@pytest.mark.parametrize(
    ("name", "file", "third"), [("single", "a.csv", [7.5]), ("pattern", "*.csv", [4.5, 7.5])]
)
def test_it_goes_on_under_the_rule(runs, tmp_path, name, file, third, later_reader):
    before = results(root := runs / name)
    write(tmp_path / "obs/a.csv", (10, 5), (20, 6), (30, 7))
    run_here(longer(root, f"observations.file={tmp_path}/obs/{file}"), root, report=True)
    assert used(root) == [[1], [2], third] and status(root)["complete"]
    shutil.rmtree(root / "observations")
    work_off(resume(root))
    assert before.items() <= results(root).items()


@pytest.mark.parametrize("name", ANALYSED)
def test_a_named_rerun_keeps_its_rows(runs, name, later_reader):
    work_off(resume(root := runs / name, "da", 1))
    assert used(root) == ANALYSED[name]


def test_a_cycle_that_was_observed_but_not_analysed_is_not_frozen(runs, tmp_path):
    shutil.rmtree((root := runs / "pattern") / "da/cycle_002")
    write(tmp_path / "obs/a.csv", (10, 5), (20, 6))
    run_here(longer(root, f"observations.file={tmp_path}/obs/*.csv"), root, report=True)
    assert used(root) == [[1], [6], [4]] and status(root)["complete"]


def test_another_cycles_file_is_not_taken_for_the_analysed_one(runs):
    root = runs / "network"
    shutil.copy(root / "observations/cycle_001.nc", root / "observations/cycle_002.nc")
    with resume(root) as job:
        assert [str(place) for place in job.steps.places] == ["observe cycle 2"]


def test_a_redone_truth_is_observed_anew(runs):
    with resume(runs / "network", "truth", 2, cfl=0.1) as job:
        assert "observe cycle 2" in map(str, job.steps.places)


@pytest.mark.parametrize(
    ("name", "setting"), [("single", "variables=[P]"), ("network", "noise=0.5")]
)
def test_a_setting_that_would_alter_its_rows_is_refused(runs, name, setting, later_reader):
    with pytest.raises(InputError, match="would alter"):
        run_here(longer(runs / name, f"observations.{setting}"), runs / name)
