"""The sound that a blending step leaves, from the change of p′ at the probes in each step."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from da_cycler.metrics import Array, rms
from da_cycler.paper import drawing
from da_cycler.paper.findings import ClaimResult, Findings
from da_cycler.paper.folder import Folder
from da_cycler.paper.runs import STEPS
from da_cycler.report.templating import number

PROBES = {"side": (-7500.0, 5000.0), "centre": (0.0, 5000.0)}
REFERENCE = "pseudo-incompressible"
LOOKS: dict[str, dict[str, Any]] = {
    "compressible": {"color": "#56B4E9", "label": "compressible, unblended", "linewidth": 1},
    REFERENCE: {"color": "#000000", "label": REFERENCE, "linewidth": 1.6},
    "blended": {"color": "#D55E00", "label": "blended, half", "linewidth": 1.2, "linestyle": "--"},
    "blended-full": {"color": "#CC79A7", "label": "blended, full", "linestyle": ":"},
    "balanced": {"color": "#0072B2", "label": "compressible, balanced start", "linewidth": 1},
}


def increments(folder: Folder, name: str, at: tuple[float, float]) -> tuple[Array, Array]:
    """The steps' end times and δp′, without the first step and the last, which is shortened."""
    probes = folder.probes(name)
    own = probes[(probes["x"] == at[0]) & (probes["z"] == at[1])]
    return own["time"].to_numpy()[2:-1], np.diff(own["p_prime"])[1:-1]


def relative_error(run: Array, reference: Array) -> float:
    """E = ‖δp′ − δp′_ref‖₂/‖δp′_ref‖₂, over the steps that both have."""
    steps = min(len(run), len(reference))
    return rms(run[:steps] - reference[:steps]) / rms(reference[:steps])


def vortex_increments(folder: Folder) -> Findings:
    series = {run: increments(folder, f"vortex-{run}", (0, 0)) for run in LOOKS}
    figure, plots = drawing.sheet(3, 1, 8.5, 7.4)
    _plot(plots[0, 0], series, ["compressible", REFERENCE, "blended"], "With and without blending")
    _plot(plots[1, 0], series, ["balanced", "blended-full", "blended"], "Close-up")
    for run in "balanced", "blended-full", "blended":
        steps = min(len(series[run][0]), len(series[REFERENCE][0]))
        departure = series[run][1][:steps] - series[REFERENCE][1][:steps]
        plots[2, 0].plot(series[run][0][:steps], departure, **LOOKS[run])
    drawing.series_plot(plots[2, 0], "Minus the pseudo-incompressible run", "δp′ (Pa)")
    drawing.legend(figure, plots.flat, 3)

    def error(run: str, reference: str) -> float:
        return relative_error(series[run][1], series[reference][1])

    unblended = error("compressible", REFERENCE)
    half, full = error("blended", REFERENCE), error("blended-full", REFERENCE)
    half_b, full_b = error("blended", "balanced"), error("blended-full", "balanced")
    numbers = {"half": half, "full": full, "half_balanced": half_b, "full_balanced": full_b}
    claims = {
        "filtered": ClaimResult(
            half < unblended / 10,
            f"E falls from {number(unblended)} to {number(half)}; the test is a factor of 10.",
        ),
        "half_is_better": ClaimResult(
            half < full and half_b < full_b,
            f"E is {number(half)} against {number(full)}, and with the balanced run as the "
            f"reference {number(half_b)} against {number(full_b)}.",
        ),
    }
    return Findings({"vortex-increments": figure}, numbers | {"unblended": unblended}, claims)


def bubble_increments(folder: Folder) -> Findings:
    model = folder.model("bubble-step-14")
    before, after = folder.final("bubble-step-13"), folder.final("bubble-step-14")
    change = model.pressure_perturbation(after) - model.pressure_perturbation(before)
    figure, plots = drawing.sheet(3, 2, 10.5, 8.6)
    title = f"Compressible, step {after.step} ({after.time:.3g} s)"
    mesh = drawing.field_map(plots[0, 0], model.grid, change, title, drawing.colours(change, True))
    drawing.colour_bar(mesh, plots[0, 0], "δp′ (Pa)")
    x, z = np.transpose(list(PROBES.values())) / 1e3
    plots[0, 0].plot(x, z, "X", color="black", markeredgecolor="white", markersize=9, label="probe")

    noise = {}
    for column, step in enumerate(STEPS):
        for row, probe in enumerate(PROBES, 1):
            series, title = _bubble(folder, step, probe), _place(step, probe)
            noise[step, probe] = rms(series["blended"][1])
            early = {run: (t[t <= 350], dp[t <= 350]) for run, (t, dp) in series.items()}
            _plot(plots[row, column], early, [REFERENCE, "blended"], title)
            if (step, probe) == ("small", "side"):
                _plot(plots[0, 1], early, list(early), title)
    drawing.legend(figure, plots.flat)

    found = Findings({"bubble-increments": figure}, {"time": after.time})
    found.add_range("map", change)
    small, large = (noise[step, "side"] for step in STEPS)
    found.claims["larger_steps"] = ClaimResult(
        large > small,
        f"The blended run's δp′ at (−7.5, 5) km has a root mean square of {number(large)} Pa in "
        f"large steps, and {number(small)} Pa in small ones.",
    )
    return found


def error_table(folder: Folder) -> Findings:
    figure, plots = drawing.sheet(1, 1, 8, 3.2)
    axes, found = plots[0, 0], Findings({"error-table": figure})
    rows: list[str] = []
    for probe in PROBES:
        for step in STEPS:
            series, key = _bubble(folder, step, probe), f"{probe}_{step}"
            for run, offset in ("compressible", -0.19), ("blended", 0.19):
                error = relative_error(series[run][1], series[REFERENCE][1])
                found.numbers[f"{key}_{run}"] = error
                look = {name: LOOKS[run][name] for name in ("color", "label")}
                bar = axes.barh(len(rows) + offset, error, 0.36, log=True, **look)
                axes.bar_label(bar, [number(error)], padding=3, fontsize=8)
            found.numbers[f"{key}_ratio"] = found.numbers[f"{key}_compressible"] / error
            rows.append(_place(step, probe))
    axes.set_yticks(range(len(rows)), rows, fontsize=9)
    axes.set(xlabel="E (no unit)", xmargin=0.1)
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(drawing.TICKS)
    drawing.legend(figure, [axes])

    for step, least in ("small", 100), ("large", 25):
        ratio = min(found.numbers[f"{probe}_{step}_ratio"] for probe in PROBES)
        found.claims[step] = ClaimResult(ratio > least, f"The lesser factor is {number(ratio)}.")
    worst = max(found.numbers[f"centre_{step}_blended"] for step in STEPS)
    found.claims["on_the_path"] = ClaimResult(
        worst < 0.15, f"E is at most {number(worst)} there; the test is 0.15."
    )
    return found


def _bubble(folder: Folder, step: str, probe: str) -> dict[str, tuple[Array, Array]]:
    runs = "compressible", REFERENCE, "blended"
    return {run: increments(folder, f"bubble-{step}-{run}", PROBES[probe]) for run in runs}


def _place(step: str, probe: str) -> str:
    x, z = PROBES[probe]
    return f"({x / 1e3:g}, {z / 1e3:g}) km, {step} steps".replace("-", "−")


def _plot(axes: Axes, series: dict[str, tuple[Array, Array]], runs: list[str], title: str) -> None:
    for run in runs:
        axes.plot(*series[run], **LOOKS[run])
    drawing.series_plot(axes, title, "δp′ (Pa)")
