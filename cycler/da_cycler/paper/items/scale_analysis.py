"""Appendix B: the error in P that the divergence of an analysis increment should cause."""

import numpy as np
import xarray as xr

from da_cycler.metrics import Array, rms
from da_cycler.paper import drawing
from da_cycler.paper.curves import Curve, shown
from da_cycler.paper.findings import ClaimResult, Findings
from da_cycler.paper.folder import Folder, blended
from da_cycler.report import style
from da_cycler.report.templating import number
from da_cycler.results.run import Run
from da_model import Model, State

RUNS = {
    "vortex-momenta": "Vortex, momenta observed",
    "vortex-all-fields": "Vortex, all fields observed",
    "bubble": "Bubble",
}


def estimate(model: Model, forecast: State, analysis: State, region: float) -> Array:
    """P̂ = P p̂/(γp), where p̂ = (2 t_ac/π) ρc² ∇·δv and t_ac = (N/2) Δx/c."""
    du = analysis.rho_u / analysis.rho - forecast.rho_u / forecast.rho
    dw = analysis.rho_w / analysis.rho - forecast.rho_w / forecast.rho
    gamma_p = model.atmosphere.gamma * model.pressure(analysis.P)
    sound = np.sqrt(gamma_p / analysis.rho)
    t_ac = region / 2 * model.grid.dx / sound
    p_hat = 2 * t_ac / np.pi * analysis.rho * sound**2 * model.to_cells(model.divergence(du, dw))
    return np.asarray(analysis.P * p_hat / gamma_p)


def scale_analysis(folder: Folder) -> Findings:
    figure, plots = drawing.sheet(1, 3, 11, 3.7)
    found, (factor, name, unit) = Findings({"scale-analysis": figure}), shown("P")
    colour, ratios, profiles = style.arm_colour("da"), [], []
    for axes, (key, title) in zip(plots.flat, RUNS.items(), strict=True):
        run = folder.run(key)
        curve, times, estimates = Curve(run, "da"), run.forecast["time"], _estimates(run)
        rows = curve.rows("P")
        axes.plot(rows["time"], factor * rows["rmse"], color=colour, label="RMSE in da")
        axes.plot(times, factor * estimates, "D", color="#332288", ms=4, label="scale analysis")
        axes.axvline(times[0].item(), color="#999999", linewidth=1, label="first analysis")
        drawing.series_plot(axes, title, f"{name} ({unit})", log=True)
        errors = curve.stage("P", "forecast").to_numpy()[1:]  # each follows one estimate
        ratios.append(estimates[0] / errors[0])
        profiles.append(estimates[:-1] / errors)
        found.numbers[key] = ratios[-1]
    drawing.legend(figure, plots.flat)
    spans = [profile.max() / profile.min() for profile in profiles]
    found.claims = {
        "magnitude": ClaimResult(
            all(0.1 < ratio < 10 for ratio in ratios),
            "The first estimate over the next forecast's RMSE is "
            f"{', '.join(number(ratio, 2) for ratio in ratios)}; the test is a factor of 10.",
        ),
        "profile": ClaimResult(
            max(spans) < 3,
            "Through the cycles that ratio spans factors of "
            f"{', '.join(number(span, 2) for span in spans)}; the test is 3.",
        ),
    }
    return found


def _estimates(run: Run) -> Array:
    """For each cycle, the mean over da's members of the root mean square of P̂."""
    model, region = blended(run.config).build_model(), run.config.analysis.localisation.size
    assert region, "the paper's runs are localised"
    sizes = []
    for cycle in run.forecast["cycle"].to_numpy():
        stages = (
            _states(stage.sel(arm="da", cycle=cycle)) for stage in (run.forecast, run.analysis)
        )
        sizes.append([rms(estimate(model, f, a, region)) for f, a in zip(*stages, strict=True)])
    return np.asarray(np.mean(sizes, axis=1))


def _states(ensemble: xr.Dataset) -> list[State]:
    fields = (ensemble[name].to_numpy() for name in ("rho", "rho_u", "rho_w", "P", "pi_prime"))
    return [State(*member) for member in zip(*fields, strict=True)]
