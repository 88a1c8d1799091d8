"""A run's report.html. It is made from the score files alone, since states may be pruned."""

import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import pandas as pd

from da_cycler.config import Experiment
from da_cycler.failures import read_failures
from da_cycler.plan import Plan
from da_cycler.report import answer, curves, maps
from da_cycler.report.page import TEMPLATES, render_page
from da_cycler.report.snapshot import snapshot
from da_cycler.score_table import observation_warnings
from da_cycler.timings import read_timings
from da_cycler.yaml_text import dump_yaml

LIBRARIES = ["da-cycler", "numpy", "scipy", "numba", "xarray", "prefect"]


def render(plan: Plan, scores: pd.DataFrame) -> str:
    config, run, timings = plan.config, plan.run, read_timings(plan.run)
    forecasts = scores[scores["stage"] == "forecast"]
    scored = {str(arm): sorted({*rows["cycle"]}) for arm, rows in forecasts.groupby("arm")}
    scored = {arm: scored[arm] for arm in config.arms if arm in scored}
    return render_page(
        TEMPLATES / "run.html",
        config=config,
        scored=scored,
        root=str(run.root),
        failures=[failure.describe(run) for failure in read_failures(run)],
        warnings=observation_warnings(plan, scores),
        results=_results(plan, scores, scored) if scored else None,
        overrides=run.overrides,
        config_text=dump_yaml(config.model_dump(mode="json")),
        versions=versions(),
        time_spent=answer.time_spent(timings),
        wall=timings.loc[timings["step"] == "wall", "seconds"].sum(),
    )


def _results(plan: Plan, scores: pd.DataFrame, scored: dict[str, list[int]]) -> dict[str, Any]:
    config = plan.config
    forecasts = scores[scores["stage"] == "forecast"]
    answers = answer.answers(config, forecasts, "rmse" if config.truth else "innovation_rms")
    ranks = maps.rank_counts(plan, {row.arm: row.cycles for row in answers})
    imbalances = curves.imbalances(scores)
    balancing = [arm for arm in scored if config.balancing(arm).changes_state]
    return {
        "answers": answers,
        "fields": [name for name in config.fields if any(name in row.values for row in answers)],
        "control": answer.control_arm(config) if any(row.relative for row in answers) else None,
        "errors": list(curves.errors(scores)),
        "balancing": balancing,
        "budget": answer.imbalance_budget(imbalances),
        "imbalance": list(curves.imbalance(imbalances, balancing)),
        "maps": maps.viewer(plan, scored),
        "reliability": list(curves.reliability(forecasts, config.ensemble.size)),
        "crps": list(curves.crps(forecasts)),
        "ranks": list(curves.rank_histograms(ranks)),
        "innovations": list(curves.innovations(scores)),
    }


def versions() -> dict[str, str]:
    found = {"Python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def rmse_png(config: Experiment, scores: pd.DataFrame) -> bytes:
    """Every field's saw-tooth in one picture."""
    return snapshot(list(curves.errors(scores, spread=False)), config.arms)
