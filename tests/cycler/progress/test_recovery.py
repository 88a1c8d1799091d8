"""Checkpoints: what is found, what is redone, and what is left alone."""

import json
import shlex
import shutil
from contextlib import nullcontext

import netCDF4
import pytest

from da_cycler import InputError, load_config
from da_cycler.cycle.graph import Place
from da_cycler.cycle.kinds import Kind
from da_cycler.cycle.plan import plan_of
from da_cycler.progress.rerun import resume
from da_cycler.progress.run_start import start_run
from da_cycler.report.status import status
from da_cycler.store.lock import claim
from da_cycler.store.records import read_record
from da_cycler.store.run_directory import RunDirectory
from experiments import WILD, results, rewritten, run_here, stamps, tiny, work_off


def change_a_value(path):
    if path.suffix != ".nc":
        path.write_text(path.read_text().replace("1", "7", 1))
        return
    with netCDF4.Dataset(path, "r+") as file:
        variable = next(file[name] for name in ("rho", "value", "rmse") if name in file.variables)
        variable[0] = variable[0] * (1 + 1e-15) + 1e-300


DAMAGE = {
    "deleted": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-20]),
    "changed": change_a_value,
}
FILES = {
    "initial/member_001.nc",
    "truth/cycle_001.nc",
    "observations/cycle_002.nc",
    "noda/cycle_001/forecast/member_000.nc",
    "da/cycle_002/analysis/member_001.nc",
    "da/cycle_003/feedback.nc",
    "dab/cycle_001/balanced/member_002.nc",
    "dab/cycle_002/scores.nc",
    "scores.csv",
    "report.html",
    "config.yaml",
}


def new_states(before, root):
    return {name for name in rewritten(before, root) if name.endswith(".nc")}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_found_and_only_it_is_remade(pristine, finished, damage):
    for name in FILES:
        DAMAGE[damage](finished / name)
    found = status(finished)
    assert (found["state"], set(found["files"])) == ("incomplete", FILES)
    assert found["arms"]["da"][1]["members"][::2] == ["done", "done"]
    assert found["arms"]["da"][1]["members"][1] in ("missing", "damaged")
    before = stamps(finished)
    work_off(resume(finished), report=True)
    assert {n for n in rewritten(before, finished) if "edited" not in n} == FILES | {"timings.csv"}
    assert results(finished) == results(pristine)
    assert (finished / "scores.csv").read_text() == (pristine / "scores.csv").read_text()
    assert status(finished)["complete"]


@pytest.mark.parametrize("damage", DAMAGE)
def test_the_manifest_is_remade_from_the_config(pristine, finished, damage):
    path = finished / "run.json"
    if damage == "changed":
        path.write_text(path.read_text().replace('"seed": 1', '"seed": 7'))
    else:
        DAMAGE[damage](path)
    assert set(status(finished)["files"]) == {"run.json"}
    assert not work_off(resume(finished)).steps
    assert path.read_text() == (pristine / "run.json").read_text()


def test_an_edited_config_is_kept(finished):
    path = finished / "config.yaml"
    edited = path.read_text().replace("inflation: 1.0", "inflation: 1.5")
    path.write_text(edited)
    with pytest.raises(InputError, match=r"analysis\.inflation"):
        run_here(load_config(path), finished)
    assert path.read_text() == edited
    work_off(resume(finished))
    assert next(finished.glob("config.edited*")).read_text() == edited
    assert load_config(path).analysis.inflation == 1


def test_another_members_file_is_out_of_date(finished):
    folder = finished / "da/cycle_002/forecast"
    shutil.copy(folder / "member_000.nc", folder / "member_001.nc")
    assert status(finished)["files"] == {"da/cycle_002/forecast/member_001.nc": "outdated"}


def test_a_comment_is_no_damage(finished):
    with netCDF4.Dataset(finished / "truth/cycle_001.nc", "r+") as file:
        file.comment = "Größe checked"
    assert status(finished)["complete"]


def test_status_draws_a_grid(command, finished):
    assert command("status", finished)[0] == 0
    (finished / "dab/cycle_002/forecast/member_001.nc").write_text("")
    code, printed = command("status", finished)
    assert code == 1 and "2 #!# # #" in printed and "cycler rerun" in printed
    code, printed = command("status", finished, "--json")
    assert json.loads(printed)["arms"]["dab"][1]["members"] == ["done", "damaged", "done"]
    assert command("status", finished / "dab")[0] == 2


@pytest.mark.parametrize("limits", [{}, {"cfl": 0.2}, {"max_dt": 0.5}])
def test_a_named_forecast_is_redone_with_all_that_follows(pristine, finished, limits):
    before = stamps(finished)
    work_off(resume(finished, "dab", 3, 1, **limits))
    stages = [f"{stage}/member_00{m}.nc" for stage in ("analysis", "balanced") for m in range(3)]
    follows = ["forecast/member_001.nc", "feedback.nc", "scores.nc", *stages]
    redone = {
        "dab/cycle_002/balanced/member_001.nc",
        *(f"dab/cycle_003/{name}" for name in follows),
    }
    assert new_states(before, finished) == redone
    assert (results(finished) == results(pristine)) == (not limits)
    if limits:
        name = "dab/cycle_003/forecast/member_001.nc"
        steps = [read_record(root / name).attributes["step"] for root in (finished, pristine)]
        start = read_record(pristine / "dab/cycle_002/analysis/member_001.nc").attributes["step"]
        assert steps[0] - start >= 2 * (steps[1] - start)  # both limits more than halve the step
        assert status(finished)["overrides"] == {"dab/3/1": limits}
        smaller = results(finished)
        (finished / name).unlink()
        run_here(tiny(), finished)
        assert results(finished) == smaller


def test_a_new_truth_brings_new_observations_and_spares_nodas_states(finished):
    before = stamps(finished)
    work_off(resume(finished, "truth", 3, cfl=0.2))
    redone = new_states(before, finished)
    assert {"truth/cycle_003.nc", "observations/cycle_003.nc", "noda/cycle_003/scores.nc"} < redone
    assert not any("forecast" in name or "cycle_002" in name for name in redone)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--arm iau --cycle 1", "noda, da, dab, truth"),
        ("--arm da --cycle 4", "cycles 1 to 3"),
        ("--arm da --cycle 1 --member 3", "members 0 to 2"),
        ("--arm da --cycle 1 --member 0 --cfl 0", "positive"),
        ("--cfl 0.1", "name the forecast"),
    ],
)
def test_rerun_refuses(command, finished, arguments, words):
    before = stamps(finished)
    code, printed = command("rerun", finished, *arguments.split())
    assert (code, words in printed, stamps(finished)) == (2, True, before)


def test_one_failure_stops_only_what_depends_on_it(tmp_path):
    config = tiny(*WILD, case="bubble")
    job = work_off(start_run(config, tmp_path / "it's wild"), report=True)
    assert [f.place for f in job.failures] == [
        Place(Kind.FORECAST, arm, 1, 1) for arm in config.arms
    ]
    found = status(job.run.root)
    assert found["state"] == "failed"
    assert found["arms"]["da"][0]["members"][1] == "failed"
    assert job.run.member("da", 1, "forecast", 2).exists()
    assert job.run.member("noda", 2, "forecast", 2).exists()
    assert not job.run.member("da", 1, "forecast", 1).exists()
    assert "forecast da cycle 1 member 1" in found["failures"][1]["message"]
    assert found["advice"].count("failed:") == found["advice"].count("cycler rerun") == 1

    (remedy,) = {failure.remedy(job.run) for failure in job.failures}
    assert not work_off(resume(*shlex.split(remedy)[2:])).failures
    assert not job.run.failures.exists()


def test_a_failed_write_in_one_arm_spares_the_others(pristine, tmp_path):
    run_here(tiny("arms=[noda]"), tmp_path)
    (obstacle := tmp_path / "da/cycle_001/forecast/member_001.nc").mkdir(parents=True)
    job = work_off(start_run(tiny(), tmp_path))
    (failure,) = job.failures
    assert failure.remedy(job.run) == f"cycler rerun {tmp_path}"
    assert job.run.scores("dab", 3).exists() and not job.run.scores("da", 1).exists()
    obstacle.rmdir()
    work_off(resume(tmp_path))
    assert results(tmp_path) == results(pristine)


def test_a_named_rerun_loses_nothing_before_its_work_begins(finished):
    before = stamps(finished)
    with resume(finished, "truth", 1, cfl=0.2) as job:
        assert job.steps
    assert stamps(finished) == before


def test_without_a_manifest_no_result_is_replaced(finished):
    work_off(resume(finished, "dab", 3, 1, cfl=0.2))
    (finished / "run.json").unlink()
    assert not work_off(resume(finished)).steps
    (finished / "run.json").unlink()
    config = finished / "config.yaml"
    config.write_text(config.read_text().replace("seed: 1", "seed: 2"))
    with pytest.raises(InputError, match="Restore"):
        work_off(resume(finished))


def test_a_copy_of_a_runs_config_makes_no_run(pristine, tmp_path):
    shutil.copy(pristine / "config.yaml", tmp_path)
    with pytest.raises(InputError, match="holds other files"):
        run_here(tiny(), tmp_path)


def test_a_report_spares_the_last_copy_of_the_scores(command, finished):
    table = (finished / "scores.csv").read_text()
    shutil.rmtree(finished / "dab")
    code, printed = command("report", finished)
    assert (code, "Warning" in printed, (finished / "scores.csv").read_text()) == (0, True, table)


def test_recomputed_states_are_watched_again(finished):
    run_here(tiny("storage.keep_cycles=1"), finished)
    run_here(tiny(), finished)
    work_off(resume(finished, "dab", 1), report=True)
    (finished / (name := "dab/cycle_001/forecast/member_000.nc")).unlink()
    assert status(finished)["files"] == {name: "missing"}


def test_what_a_killed_worker_was_writing_is_removed(finished):
    with resume(finished) as job:
        (leftover := finished / "truth/.cycle_001.nc.1234.partial").write_text("half")
        work_off(nullcontext(job))
    assert not leftover.exists()


def test_a_run_grows_by_cycles_and_arms(pristine, tmp_path):
    run_here(tiny("cycling.end=20", "arms=[dab]"), tmp_path)
    before = stamps(tmp_path)
    run_here(tiny(), tmp_path)
    assert not new_states(before, tmp_path) & set(before)
    assert results(tmp_path) == results(pristine)


@pytest.mark.parametrize(
    "setting",
    [
        "seed=2",
        "analysis.inflation=1.1",
        "cycling.end=20",
        "arms=[da]",
        "ensemble.size=4",
        "name=b",
    ],
)
def test_a_change_to_existing_results_is_refused(finished, setting):
    before = stamps(finished)
    with pytest.raises(InputError, match=f"\n  {setting.partition('=')[0]}: "):
        run_here(tiny(setting), finished)
    assert stamps(finished) == before


def test_a_second_process_is_refused(command, finished):
    (finished / "da/cycle_003/forecast/member_000.nc").unlink()
    with claim(finished):
        code, printed = command("rerun", finished)
        assert code == 2 and "another process" in printed
        assert status(finished)["state"] == "running"
        assert status(finished)["arms"]["da"][2]["members"][0] == "running"


def test_a_newer_format_is_refused(command, finished):
    path = finished / "run.json"
    path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 2'))
    code, printed = command("status", finished)
    assert code == 2 and "format_version 2" in printed


def test_pruning_can_start_later_and_a_rerun_reaches_through_it(pristine, finished):
    assert not run_here(tiny("storage.keep_cycles=1"), finished, report=True).steps
    kept = results(finished)
    states = {name for name in kept if "member" in name and "initial" not in name}
    assert states == {
        name for name in results(pristine) if "cycle_003/" in name and "member" in name
    }
    found = status(finished)
    assert found["complete"] and found["arms"]["dab"][0]["members"] == ["pruned"] * 3
    assert (finished / "scores.csv").read_text() == (pristine / "scores.csv").read_text()

    job = work_off(resume(finished, "dab", 2, 1))
    assert Place(Kind.FORECAST, "dab", 1, 0) in [step.place for step in job.steps]
    assert {step.place.arm for step in job.steps} == {"dab"}
    assert results(finished) == kept


def test_pruning_keeps_up_with_the_run(pristine, tmp_path):
    with start_run(tiny("storage.keep_cycles=1", "cycling.end=50"), tmp_path) as job:
        for step in job.steps:
            job.finished(step, step.execute())
            assert len(list(tmp_path.glob("dab/*/forecast"))) <= 2
    name = "dab/cycle_003/scores.nc"
    assert results(tmp_path)[name] == results(pristine)[name]


def test_fingerprints_never_change(tmp_path):
    """Stored runs depend on these. A new config key at its default must leave them as they are."""
    found = {}
    for case in "vortex", "bubble", "gravity_wave":
        config = load_config(case, ["seed=1", "analysis.inflation=1.1", "scores.every=20"])
        plan = plan_of(RunDirectory(tmp_path, config))
        found[case] = [
            plan.steps[Place(kind, "dab", 3)].fingerprint[:8] for kind in ("score", "between")
        ]
    assert found == {
        "vortex": ["9101a69f", "28adce2d"],
        "bubble": ["1bc7aaef", "e719bc49"],
        "gravity_wave": ["b43557fc", "a58b7799"],
    }
