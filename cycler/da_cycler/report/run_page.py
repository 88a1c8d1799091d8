"""A run's report.html. It is made from the score files alone, since states may be pruned."""

import platform
import re
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import pandas as pd

from da_cycler.config.yaml_text import dump_yaml
from da_cycler.cycle.plan import Plan
from da_cycler.models.interface import Model
from da_cycler.progress import mending
from da_cycler.progress.failures import explain, read_failures
from da_cycler.report import curves, maps, tables
from da_cycler.report.setup import setup
from da_cycler.report.snapshot import snapshot
from da_cycler.report.templating import TEMPLATES, render_page
from da_cycler.results.score_table import observation_warnings
from da_cycler.store.timings import read_timings

LIBRARIES = ["da-cycler", "numpy", "scipy", "numba", "xarray", "prefect"]


def render(plan: Plan, scores: pd.DataFrame) -> str:
    config, run, timings = plan.config, plan.run, read_timings(plan.run)
    forecasts = scores[scores["stage"] == "forecast"]
    scored = {str(arm): sorted({*rows["cycle"]}) for arm, rows in forecasts.groupby("arm")}
    scored = {arm: scored[arm] for arm in config.arms if arm in scored}
    page = render_page(
        TEMPLATES / "run.html",
        config=config,
        model=plan.model,
        scored=scored,
        root=str(run.root),
        failures=explain(run, read_failures(run)),
        warnings=[*plan.model.warnings, *observation_warnings(plan, scores)],
        losses=mending.losses(run),
        setup=setup(plan, scores),
        results=_results(plan, scores, scored) if scored else None,
        own_steps=mending.own_steps(run),
        config_text=dump_yaml(config.model_dump(mode="json")),
        versions=versions(),
        time_spent=tables.time_spent(timings),
        wall=timings.loc[timings["step"] == "wall", "seconds"].sum(),
    )
    return _with_contents(page)


def _with_contents(page: str) -> str:
    """The list is made from the headings themselves, so that it cannot miss one."""
    headings = re.findall(r'<h2 id="(\w+)"(?: title="(.*?)")?>(.*?)</h2>', page)
    links = " ".join(f'<a href="#{name}">{short or text}</a>' for name, short, text in headings)
    return page.replace("<nav></nav>", f'<nav aria-label="Contents">{links}</nav>', 1)


def _results(plan: Plan, scores: pd.DataFrame, scored: dict[str, list[int]]) -> dict[str, Any]:
    config, model = plan.config, plan.model
    forecasts = scores[scores["stage"] == "forecast"]
    answers = tables.answers(config, forecasts, "rmse" if config.truth else "innovation_rms")
    ranks = maps.rank_counts(plan, {row.arm: row.cycles for row in answers})
    imbalances = curves.imbalances(scores)
    balancing = [arm for arm in scored if config.balancing(arm).changes_state]
    return {
        "answers": answers,
        "fields": {
            name: field
            for name, field in model.fields.items()
            if any(name in row.values for row in answers)
        },
        "control": tables.control_arm(config) if any(row.relative for row in answers) else None,
        "errors": list(curves.errors(model, scores)),
        "balancing": balancing,
        "budget": tables.imbalance_budget(imbalances),
        "imbalance": list(curves.imbalance(imbalances, balancing)),
        "maps": maps.viewer(plan, scored),
        "reliability": list(curves.reliability(model, forecasts)),
        "crps": list(curves.crps(model, forecasts)),
        "ranks": list(curves.rank_histograms(ranks)),
        "innovations": list(curves.innovations(model, scores)),
    }


def versions() -> dict[str, str]:
    found = {"Python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def rmse_png(model: Model, scores: pd.DataFrame) -> bytes:
    """Every field's saw-tooth in one picture."""
    return snapshot(list(curves.errors(model, scores, spread=False)), model.config.arms)
