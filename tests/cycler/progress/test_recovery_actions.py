"""Halving the time step, and going on without a member."""

import shlex

import numpy as np
import pytest

from da_cycler import InputError, load_config, open_run
from da_cycler.models.blended import BlendedModel
from da_cycler.models.interface import BlewUp
from da_cycler.progress import slow_steps
from da_cycler.progress.failures import TimedOut
from da_cycler.progress.rerun import resume
from da_cycler.progress.run_start import start_run
from da_cycler.report.status import status
from experiments import WILD, results, run_here, tiny, work_off


def wild(*settings):
    return tiny(*WILD, *settings, case="bubble")


@pytest.fixture
def failing(monkeypatch):
    """Makes the named forecasts fail, whatever their time step."""
    errors, forecast = {}, BlendedModel.forecast

    def or_fail(self, spec, *files):
        if error := errors.get((spec.arm, spec.cycle, spec.member)):
            raise error
        return forecast(self, spec, *files)

    monkeypatch.setattr(BlendedModel, "forecast", or_fail)
    return errors


def test_one_rerun_gives_the_bits_of_halving_in_the_first_pass(command, tmp_path):
    watched = work_off(start_run(wild("scores.every=300"), tmp_path / "a"))
    assert watched.failures and not watched.run.overrides
    mended = work_off(resume(tmp_path / "a"), report=True)
    unwatched = run_here(wild("scores.every=300", "recovery.halvings=8"), tmp_path / "b")
    assert results(tmp_path / "a") == results(tmp_path / "b") and status(tmp_path / "a")["complete"]
    assert mended.run.overrides == unwatched.run.overrides

    own = mended.run.override("dab", 1, 1)
    assert (own["cfl"], own["max_dt"]) == (8 / 2 ** own["halvings"], 150 / 2 ** own["halvings"])
    line = f"dab/1/1 runs with cfl {own['cfl']:g}"
    assert line in command("status", tmp_path / "a")[1] and line in mended.run.report.read_text()
    fewer = wild("scores.every=300", f"recovery.halvings={own['halvings'] - 1}")
    assert work_off(start_run(fewer, tmp_path / "c")).failures


def test_the_shared_wild_member_takes_one_rerun(shared, tmp_path):
    config = load_config(shared / "inputs/wild_member.yaml")
    assert work_off(start_run(config, tmp_path)).failures
    work_off(resume(tmp_path), report=True)
    assert status(tmp_path)["complete"]


def test_reset_clears_one_forecast_s_step_or_all(pristine, finished):
    work_off(resume(finished, "dab", 2, cfl=0.2))
    work_off(resume(finished, "dab", 2, 1, reset=True))
    assert set(status(finished)["overrides"]) == {"dab/2/0", "dab/2/2"}
    work_off(resume(finished, reset=True))
    assert not status(finished)["overrides"] and results(finished) == results(pristine)
    with pytest.raises(InputError, match="--reset"):
        work_off(resume(finished, "dab", 2, cfl=0.2, reset=True))


def test_a_member_that_no_step_saves_ends_the_run_with_other_advice(failing, tmp_path):
    failing["da", 2, 1] = BlewUp("it is too hot")
    first = work_off(start_run(tiny("arms=[da]"), tmp_path), report=True)
    assert "cycler rerun" in first.run.report.read_text()
    (failure,) = (job := work_off(resume(tmp_path), report=True)).failures
    for text in job.run.report.read_text(), status(tmp_path)["advice"]:
        assert "No time step saves it: it was halved 8 times" in text and "cycler rerun" not in text

    _, _, source, _, root, _, setting = shlex.split(failure.remedy(job.run))
    run_here(load_config(source, [setting]), root, report=True)
    assert status(tmp_path)["complete"]


def test_the_run_goes_on_without_a_member(command, failing, pristine, tmp_path):
    arms = ["noda", "da", "dab", "iau"]
    failing.update({(arm, 2, 1): BlewUp("too <hot>") for arm in arms})
    failing["dab", 2, 1] = TimedOut("too slow")
    config = tiny("recovery.min_members=2", f"arms={arms}", "scores.every=4")
    job = run_here(config, tmp_path / "a", report=True)
    found, run = status(job.run.root), open_run(job.run.root)
    assert found["complete"] and found["arms"]["da"][1]["members"] == ["done", "lost", "done"]
    assert {"arm": "dab", "cycle": 2, "member": 1, "reason": "too slow"} in found["lost"]
    assert "da lost member 1 in cycle 2: too <hot>" in command("status", job.run.root)[1]
    assert "da lost member 1 in cycle 2: too &lt;hot&gt;" in job.run.report.read_text()

    forecast, analysis = run.forecast["rho_u"], run.analysis["rho_u"].sel(arm="da", cycle=2)
    assert forecast.sel(cycle=2, member=1).isnull().all() and forecast.sel(cycle=3).notnull().all()
    a, drawn, b = analysis.values
    assert (np.minimum(a, b) <= drawn).all() and (drawn <= np.maximum(a, b)).all()
    assert not np.array_equal(drawn, a) and not np.array_equal(drawn, b)
    error = forecast.sel(arm="da", cycle=2) - run.truth["rho_u"].sel(cycle=2)
    score = run.scores.query("arm == 'da' and cycle == 2 and stage == 'forecast'")
    assert score.set_index("variable")["rmse"]["rho_u"] == pytest.approx(np.sqrt((error**2).mean()))

    # The loss is on record, so the same bits come back though the member would now succeed.
    failing.clear()
    before = results(job.run.root)
    for path in job.run.root.glob("*/cycle_00[23]/*/*.nc"):
        path.unlink()
    (job.run.root / "run.json").unlink()
    work_off(resume(job.run.root, "da", 2))
    assert results(job.run.root) == before

    work_off(resume(job.run.root, "da", 2, 1))
    name = "da/cycle_003/analysis/member_001.nc"
    assert results(job.run.root)[name] == results(pristine)[name]
    assert len(status(job.run.root)["lost"]) == 3


@pytest.mark.parametrize(
    "errors",
    [
        {("da", 2, 0): BlewUp("hot"), ("da", 2, 1): BlewUp("hot")},
        {("da", 2, 1): OSError("the disk is full")},
        {("truth", 2, None): BlewUp("hot")},
    ],
    ids=["too many", "not the model's fault", "the truth"],
)
def test_what_is_no_loss(failing, tmp_path, errors):
    failing.update(errors)
    job = work_off(start_run(tiny("recovery.min_members=2", "arms=[da]"), tmp_path))
    assert len(job.failures) == len(errors) and not job.run.lost


def test_recovery_may_change_on_a_finished_run(finished):
    config = tiny("recovery={halvings: 2, timeout: 9, min_members: 2}")
    assert not run_here(config, finished).steps


def test_a_step_is_slow_only_beside_its_kind(tmp_path, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(slow_steps.time, "monotonic", lambda: clock[0])
    with start_run(tiny(), tmp_path) as job:
        first, second = [step for step in job.steps if step.place.kind == "forecast"][:2]
        job.slow_steps.ended(first, 60.0)
        job.slow_steps.began(second)
        clock[0] = 599
        assert not job.slow_steps.new_warnings()
        clock[0] = 601
        (warning,) = job.slow_steps.new_warnings()
        assert str(second.place) in warning and not job.slow_steps.new_warnings()
        assert status(tmp_path)["slow"] == [warning]
        job.slow_steps.ended(second, 601.0)
        assert not status(tmp_path)["slow"]
