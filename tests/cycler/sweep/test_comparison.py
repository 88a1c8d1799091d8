import csv
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from da_cycler import load_config
from da_cycler.models import model_of
from da_cycler.store.lock import claim
from da_cycler.store.origin import Origin
from da_cycler.sweep import folder
from da_cycler.sweep.any_runs import _comparable_groups, _difference, compare_runs, varied_keys
from da_cycler.sweep.comparison import Comparison
from da_cycler.sweep.outcome import RunOutcome, read_outcome
from da_cycler.sweep.ranking import Ranking
from da_cycler.sweep.writing import read_table, render, write_comparison
from experiments import run_here, tiny, work_off

BASE = load_config("vortex")
FIELDS = model_of(BASE).fields
DIVERGED, UNFINISHED = "diverged", "unfinished"


def made_up(errors, root=Path("/sweep")):
    """From {value of the key: {seed: (error in rho_u, error in P) or a status}}."""
    runs = []
    for number, (value, seeds) in enumerate(errors.items()):
        for seed, pair in seeds.items():
            rows = [
                {"arm": "da", "variable": name, "status": pair, "reason": "<i>why</i>"}
                if isinstance(pair, str)
                else {"arm": "da", "variable": name, "status": "finished", "reason": ""}
                | {"rmse": pair[k], "imbalance": 1.0, "model_steps": 9}
                for k, name in enumerate(["rho_u", "P"])
            ]
            config = BASE.model_copy(update={"seed": seed})
            runs.append(
                (
                    {"key": value},
                    RunOutcome(root / f"#{number}" / str(seed), config, FIELDS, rows, True),
                )
            )
    return Comparison("<b>name</b>", ["key"], runs, root)


def best(errors):
    comparison = made_up(errors)
    return comparison.label(Ranking(comparison).best["da"].setting)


def test_no_field_outweighs_another_by_its_unit():
    assert best({"a": {1: (100, 0.02)}, "b": {1: (150, 0.01)}}) == "key=b"


def test_a_setting_that_diverged_once_is_never_best():
    assert best({"a": {1: (1, 1), 2: DIVERGED}, "b": {1: (5, 5), 2: (5, 5)}}) == "key=b"
    assert Ranking(made_up({"a": {1: DIVERGED}})).best == {}


def test_settings_are_compared_on_the_seeds_that_they_share():
    errors = {"a": {1: (2, 2), 2: UNFINISHED, 3: (0.1, 0.1)}, "b": {1: (1.5, 1.5), 2: (9, 9)}}
    assert best(errors) == "key=b"
    assert not Ranking(made_up(errors)).is_paired


def test_the_lead_has_the_interval_of_a_paired_t_test():
    a, b = np.array([1.0, 2, 4, 3]), np.array([1.2, 2.1, 4.5, 3.1])
    errors = {name: {s: (e, e) for s, e in enumerate(each)} for name, each in (("b", b), ("a", a))}
    ranking = Ranking(made_up(errors))
    found, expected = ranking.best["da"], stats.ttest_rel(b, a).confidence_interval()
    assert (found.setting, found.runner_up, ranking.is_paired) == (1, 0, True)
    interval = [found.lead - found.margin, found.lead + found.margin]
    np.testing.assert_allclose(interval, np.array(expected) / a.mean())
    assert ranking.standard_errors["P"]["da", 1] == pytest.approx(stats.sem(a))


def test_text_stays_text_in_the_table_and_the_page(tmp_path):
    values = ["=1+1", "@x", " -2+3", "a\r=b", "<script>$\\bad{$", -1.5]
    errors = {value: {1: (1 + k, 1)} for k, value in enumerate(values)}
    write_comparison(made_up(errors | {"lost": {1: DIVERGED}}, tmp_path))
    with (tmp_path / "sweep.csv").open(newline="") as file:
        cells = [row["key"] for row in csv.DictReader(file)][::2]
    assert cells == ["'=1+1", "'@x", "' -2+3", "a\r=b", "<script>$\\bad{$", "-1.5", "lost"]
    page = (tmp_path / "report.html").read_text()
    assert not any(markup in page for markup in ("<script>", "<b>name", "<i>why"))
    assert "&lt;script&gt;" in page and "da diverged" in page
    assert '<a data-href="%230/1/report.html"' in page  # the run has no report to open


def test_a_stored_table_has_the_same_winner(tmp_path):
    errors = {"=1": {1: (2, 2), 2: (1, 1)}, "NA": {1: (3, 3), 2: (3, 3)}, "1.10": {1: DIVERGED}}
    write_comparison(made_up(errors, tmp_path))
    table = tmp_path / "sweep.csv"
    table.write_bytes(table.read_bytes().replace(b"\r\n", b",remark\r\n"))  # a user's own column
    stored = read_table(tmp_path)
    assert [setting["key"] for setting in stored.settings] == list(errors)
    assert Ranking(stored).winners == {"da": "key==1"}


def test_a_sweep_in_which_all_diverges_still_has_its_files(tmp_path):
    write_comparison(made_up({1: {1: DIVERGED}, 2: {1: DIVERGED}}, tmp_path))
    assert set(pd.read_csv(tmp_path / "sweep.csv")["status"]) == {DIVERGED}
    assert "no scores to compare" in (tmp_path / "report.html").read_text()


def test_keys_that_only_follow_another_are_not_varied():
    def keys(*variants):
        return varied_keys([load_config("vortex", settings) for settings in variants])

    assert keys([], ["seed=2", "name=other", "arms=[da]", "storage.keep_cycles=1"]) == []
    assert keys([], ["cycling.interval=10"]) == ["cycling.interval"]
    assert keys([], ["dfi.span=3"], ["model.max_dt=1"]) == ["model.max_dt", "dfi.span"]


def outcome(*settings, errors=None):
    """Of a model that has neither an imbalance nor a count of steps."""
    config = load_config("vortex", settings)
    rows = [
        {"arm": arm, "variable": "P", "status": "finished", "reason": "", "rmse": error}
        for arm, error in (errors or {"da": 1.0}).items()
    ]
    return RunOutcome(Path("/runs", *settings), config, model_of(config).fields, rows, True)


@pytest.mark.parametrize(
    ("setting", "reason"),
    [
        ("case.kind=bubble", "case.kind is bubble there, and vortex here"),
        ("case.nx=32", "case.nx is 32 there"),
        ("case.initial=imbalanced", "case.initial"),
        ("cycling.end=50", "cycling.end is 50 there"),
        ("truth.perturbation=[0, 0]", "truth.perturbation"),
    ],
)
def test_runs_of_another_task_are_set_apart(setting, reason):
    tuned = outcome("seed=2", "ensemble.size=5", "model.cfl=0.2", "observations.fraction=0.5")
    other, plain = outcome(setting), outcome()
    assert _comparable_groups([other, plain, tuned]) == [[plain, tuned], [other]]
    assert reason in _difference(other, plain)


def test_other_fields_and_other_observations_in_place_of_a_truth_are_set_apart():
    def observed(file, truth):
        config = load_config("vortex", [f"observations.file={file}", f"truth={truth}"])
        return replace(outcome(), config=config)

    assert len(_comparable_groups([observed("a", "{}"), observed("b", "{}")])) == 1
    a, b, with_truth = observed("a", "null"), observed("b", "null"), observed("a", "{}")
    assert len(_comparable_groups([a, b, with_truth])) == 3
    assert _difference(a, with_truth) == "truth is null there, and given here"
    in_other_units = replace(a, fields=FIELDS | {"P": replace(FIELDS["P"], units="hPa")})
    assert "fields" in _difference(in_other_units, a)


def test_a_best_setting_names_only_the_keys_that_affect_its_arm():
    def compared(keys, errors):
        runs = [
            (dict(zip(keys, values, strict=True)), outcome(f"seed={seed}", errors=by_arm))
            for (seed, *values), by_arm in errors.items()
        ]
        return Comparison("name", keys, runs, Path("/out"))

    # The seeds differ, so the errors alone would not show that noda is the same in all.
    comparison = compared(
        ["analysis.inflation", "iau.window"],
        {
            (1, 1, 5): {"noda": 9, "da": 4, "iau": 3},
            (2, 1, 10): {"noda": 8, "da": 5, "iau": 2},
            (3, 2, 5): {"noda": 7, "da": 6, "iau": 6},
        },
    )
    assert Ranking(comparison).winners == {
        "da": "analysis.inflation=1",
        "iau": "analysis.inflation=1, iau.window=10",
    }
    page = render(comparison)
    assert page.count("do not affect it") == 1 and page.count('class="best"') == 2 + 1
    assert "Imbalance" not in page and "model steps" not in page
    assert not comparison.caution

    errors = {(1, 1): {"noda": 9, "da": 4}, (1, 2): {"noda": 9, "da": 3}}
    assert Ranking(compared(["model.parameters.a"], errors)).winners == {
        "da": "model.parameters.a=2"
    }
    assert "case.nx changes what" in compared(["case.nx"], errors).caution


def test_compare_takes_a_folder_of_runs(command, finished, tmp_path):
    run_here(tiny("analysis.inflation=1.5", "arms=[da]"), tmp_path / "more" / "inflated")
    run_here(tiny("arms=[noda]", "cycling.end=10", case="bubble"), tmp_path / "a bubble", True)
    shutil.rmtree(finished / "noda" / "cycle_003")
    for _ in range(2):  # the second time, its own output lies among the runs
        status, printed = command("compare", tmp_path, finished, "--out", tmp_path / "out")
        assert status == 0 and "noda unfinished" in printed
    assert "Left out 1 run (a bubble)" in printed and "Best for noda" not in printed
    assert ' href="../a%20bubble/report.html"' in (tmp_path / "out/report.html").read_text()
    table = pd.read_csv(tmp_path / "out/sweep.csv")
    assert list(table)[:6] == ["analysis.inflation", "seed", "arm", "variable", "rmse", "spread"]
    assert len(table) == (3 + 1) * 5
    for row in table[table["status"] == "finished"].itertuples():
        scores = pd.read_csv(finished / "scores.csv")
        own = scores.query("arm == @row.arm and variable == @row.variable and stage == 'forecast'")
        late = own[own["cycle"] >= 2]
        is_same = (row.rmse, row.spread) == pytest.approx(tuple(late[["rmse", "spread"]].mean()))
        assert is_same == (row.run == "../copied run")
    assert command("compare", tmp_path / "out", "--out", tmp_path / "next")[0] == 2
    assert command("compare", finished, "--out", tmp_path / "more")[0] == 2


def test_a_comparison_names_its_schedule_and_says_how_little_it_rests_on(finished, tmp_path):
    out, other = tmp_path / "out", tmp_path / "other"
    Origin(name="brave-otter", schedule="every <0:30:00>").write(out)

    def page(*runs):
        compare_runs(runs, out)
        return " ".join((out / "report.html").read_text().split())

    text = page(finished)
    assert "<title>brave-otter · vortex: comparison · every &lt;0:30:00&gt;</title>" in text
    assert "those of a single run" in text

    run_here(tiny("seed=2"), other)
    assert "of a single" not in page(finished, other)
    for arm in tiny().arms:
        shutil.rmtree(other / arm / "cycle_003")
    text = page(finished, other)
    assert "stopped or failed" in text and "those of a single seed" in text
    with claim(other):
        text = page(finished, other)
    assert "1 run of the 2 was still running" in text and "stopped" not in text


def test_a_diverged_arm_is_recorded_and_not_run_again(tmp_path):
    config = tiny("arms=[noda, da]", "analysis.inflation=100", "observations.noise=1000", "seed=1")
    first = work_off(folder.start_point(config, tmp_path))
    assert [failure.place.arm for failure in first.failures] == ["da"]
    shutil.rmtree(tmp_path / "noda" / "cycle_003")  # as if it had been interrupted
    assert not read_outcome(tmp_path).settled
    second = work_off(folder.start_point(config, tmp_path), report=True)
    assert {step.place.arm for step in second.steps} == {"noda"}
    outcome = read_outcome(tmp_path)
    assert outcome.settled
    assert list(outcome.reasons("finished")) == ["noda"]
    assert list(outcome.reasons("diverged")) == ["da"]
