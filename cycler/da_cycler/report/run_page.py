"""A run's report.html. It is made from the score files alone, since states may be pruned."""

import platform
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import pandas as pd

from da_cycler.config.yaml_text import dump_yaml
from da_cycler.cycle.plan import Plan
from da_cycler.models.interface import Model, named
from da_cycler.progress import recovery_actions
from da_cycler.progress.failures import explain, read_failures
from da_cycler.report import curves, maps, style, tables
from da_cycler.report.chart import Chart
from da_cycler.report.run_warnings import run_warnings
from da_cycler.report.setup import setup
from da_cycler.report.snapshot import snapshot
from da_cycler.report.templating import TEMPLATES, render_page
from da_cycler.report.title import Title
from da_cycler.results.score_table import analysis_errors
from da_cycler.store.origin import Origin
from da_cycler.store.timings import read_timings

LIBRARIES = ["da-cycler", "numpy", "scipy", "numba", "xarray", "prefect"]


def render(plan: Plan, scores: pd.DataFrame) -> str:
    config, run, timings = plan.config, plan.run, read_timings(plan.run)
    forecasts = scores[scores["stage"] == "forecast"]
    scored = {str(arm): sorted({*rows["cycle"]}) for arm, rows in forecasts.groupby("arm")}
    scored = {arm: scored[arm] for arm in config.arms if arm in scored}
    found = run_warnings(plan, scores)
    page = render_page(
        TEMPLATES / "run.html",
        title=Title(config.name, Origin.read(run.root)),
        config=config,
        model=plan.model,
        scored=scored,
        root=str(run.root),
        failures=explain(run, read_failures(run)),
        warnings=[*plan.model.warnings, *found.code, *found.observations],
        divergences=found.divergences,
        losses=found.losses,
        setup=setup(plan, scores),
        results=_results(plan, scores, scored) if scored else None,
        own_steps=recovery_actions.own_steps(run),
        config_text=dump_yaml(config.model_dump(mode="json")),
        versions=versions(),
        time_spent=tables.time_spent(timings),
        wall=timings.loc[timings["step"] == "wall", "seconds"].sum(),
    )
    return _with_contents(page)


def _with_contents(page: str) -> str:
    """Add a table of contents, which is made from the page's headings so that none is missed."""
    headings = re.findall(r'<h2 id="(\w+)"(?: title="(.*?)")?>(.*?)</h2>', page)
    links = " ".join(f'<a href="#{name}">{short or text}</a>' for name, short, text in headings)
    return page.replace("<nav></nav>", f'<nav aria-label="Contents">{links}</nav>', 1)


def _results(plan: Plan, scores: pd.DataFrame, scored: dict[str, list[int]]) -> dict[str, Any]:
    config, model = plan.config, plan.model
    scores, timed = _on_time_axis(model, scores)
    forecasts = scores[scores["stage"] == "forecast"]
    answers = tables.answers(config, forecasts, "rmse" if config.truth else "innovation_rms")
    ranks = maps.rank_counts(plan, {row.arm: row.cycles for row in answers})
    imbalances = curves.imbalances(scores)
    balancing = [arm for arm in scored if config.balancing(arm).changes_state]
    return {
        "answers": answers,
        "fields": {
            name: named(model.fields, name)
            for name in forecasts["variable"].unique()
            if any(name in row.values for row in answers)
        },
        "analyses": analysis_errors(scores, len(plan.cycles)).to_dict("index"),
        "control": tables.control_arm(config) if any(row.relative for row in answers) else None,
        "errors": timed(curves.errors(model, scores)),
        "balancing": balancing,
        "budget": tables.imbalance_budget(imbalances),
        "imbalance": timed(curves.imbalance(imbalances, balancing)),
        "maps": maps.viewer(plan, scored),
        "reliability": timed(curves.reliability(model, forecasts)),
        "crps": timed(curves.crps(model, forecasts)),
        "ranks": list(curves.rank_histograms(ranks)),
        "innovations": timed(curves.innovations(model, scores)),
    }


def _on_time_axis(
    model: Model, scores: pd.DataFrame
) -> tuple[pd.DataFrame, Callable[[Iterable[Chart]], list[Chart]]]:
    """Return the scores with times in the charts' unit, and a function that labels that axis."""
    label = style.with_units("time", model.clock.unit)
    if model.clock.date:
        cycling = model.config.cycling
        unit, seconds = ("days", 86400) if cycling.time(cycling.cycles) > 3e5 else ("hours", 3600)
        label, scores = f"{unit} from the start", scores.assign(time=scores["time"] / seconds)
    return scores, lambda charts: [replace(chart, xlabel=label) for chart in charts]


def versions() -> dict[str, str]:
    found = {"Python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def rmse_png(model: Model, scores: pd.DataFrame) -> bytes:
    """Return one picture with a chart of each field's RMSE in time."""
    scores, timed = _on_time_axis(model, scores)
    return snapshot(timed(curves.errors(model, scores, spread=False))[:12], model.config.arms)
