"""Maps of p′ in the last forecast: the members and the mean of each arm."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from da_cycler.metrics import Array, rms, spread
from da_cycler.paper import drawing
from da_cycler.paper.findings import ClaimResult, Findings
from da_cycler.paper.folder import Folder, blended
from da_cycler.paper.items.observed import last_truth
from da_cycler.report.templating import number
from da_cycler.results.run import Run

SHOWN = (1, 5, 7)


def story(folder: Folder) -> Findings:
    run = folder.run("vortex-update-all")
    grid, truth = blended(run.config).build_model().grid, last_truth(run, "p_prime")
    member = run.forecast["p_prime"].isel(cycle=-1, member=0)
    maps = {
        "Truth": truth,
        "da: assimilation": member.sel(arm="da"),
        "dab: assimilation and blending": member.sel(arm="dab"),
    }
    figure, plots = drawing.sheet(1, 3, 9.6, 3.3, sharey=True)
    scale = drawing.colours(1.5 * truth, signed=True)
    for axes, (title, values) in zip(plots.flat, maps.items(), strict=True):
        mesh = drawing.field_map(axes, grid, values, title, scale)
        axes.label_outer()
    drawing.colour_bar(mesh, axes, f"p′ at {truth['time'].item():g} s (Pa)", extend="both")
    errors = {arm: rms(member.sel(arm=arm) - truth) for arm in run.config.arms}
    return Findings({"story": figure}, errors)


def members(folder: Folder) -> Findings:
    found = Findings()
    _vortex(folder.run("vortex-all-fields"), found)
    _bubble(folder.run("bubble"), found)
    return found


def _vortex(run: Run, found: Findings) -> None:
    arms, truth = _ensembles(run), last_truth(run, "p_prime")
    found.figures["members-vortex"] = _draw("vortex", run, arms, found, (10.5, 7.6))
    likeness = {arm: _correlation(ensemble, truth) for arm, ensemble in arms.items()}
    found.claims["structure"] = ClaimResult(
        likeness["da"] < 0.5 < likeness["dab"],
        f"A member's p′ correlates with the truth's by {number(likeness['da'], 2)} in da and "
        f"{number(likeness['dab'], 2)} in dab, on average; the test is 0.5.",
    )
    off = {arm: np.hypot(*centre(arms[arm].mean("member")) - centre(truth)) for arm in arms}
    found.claims["centre"] = ClaimResult(
        off["dab"] < off["noda"],
        f"The centre of the mean's low lies {off['dab']:.0f} m from the truth's in dab, and "
        f"{off['noda']:.0f} m in noda.",
    )


def _bubble(run: Run, found: Findings) -> None:
    arms, truth = _ensembles(run), last_truth(run, "p_prime")
    arms["da − dab"] = arms["da"] - arms["dab"]
    found.figures["members-bubble"] = _draw("bubble", run, arms, found, (12, 6.6))
    spreads = {arm: spread(ensemble.to_numpy()) for arm, ensemble in arms.items()}
    errors = {arm: rms(ensemble - truth) for arm, ensemble in arms.items()}
    found.claims["together"] = ClaimResult(
        all(s["dab"] < min(s["da"], s["noda"]) for s in (spreads, errors)),
        "In noda, da and dab, p′ has a spread of "
        f"{', '.join(number(spreads[arm], 2) for arm in run.config.arms)} Pa, and an RMSE of "
        f"{', '.join(number(errors[arm], 2) for arm in run.config.arms)} Pa.",
    )
    likeness = _correlation(arms["da − dab"], truth)
    found.claims["difference"] = ClaimResult(
        abs(likeness) < 0.3,
        f"It correlates with the truth's p′ by {number(likeness, 2)}; the test is ±0.3.",
    )


def _ensembles(run: Run) -> dict[str, xr.DataArray]:
    p_prime = run.forecast["p_prime"].isel(cycle=-1)
    return {arm: p_prime.sel(arm=arm, drop=True).load() for arm in run.config.arms}


def _draw(
    case: str, run: Run, rows: dict[str, xr.DataArray], found: Findings, size: tuple[float, float]
) -> Figure:
    """Draw a row of maps for each ensemble, and add each row's range of values to `found`."""
    grid = blended(run.config).build_model().grid
    shown = sorted({min(member, run.config.ensemble_size - 1) for member in SHOWN})
    maps = {
        row: {f"member {m}": ensemble.sel(member=m).to_numpy() for m in shown}
        | {"mean": ensemble.mean("member").to_numpy()}
        for row, ensemble in rows.items()
    }
    figure, plots = drawing.sheet(len(rows), len(shown) + 1, *size, sharex=True, sharey=True)
    for line, (row, own) in zip(plots, maps.items(), strict=True):
        scale = drawing.colours(list(own.values()), signed=True)
        for axes, (name, values) in zip(line, own.items(), strict=True):
            mesh = drawing.field_map(axes, grid, values, f"{row}, {name}", scale)
            axes.label_outer()
        drawing.colour_bar(mesh, axes, "p′ (Pa)")
        found.add_range(f"{case}_{row if row.isalpha() else 'difference'}", list(own.values()))
    return figure


def _correlation(ensemble: xr.DataArray, truth: xr.DataArray) -> float:
    return float(xr.corr(ensemble, truth, ["z", "x"]).mean())


def centre(p_prime: xr.DataArray) -> Array:
    """Return the centroid of the low's deeper half. The low is too flat to use its lowest point."""
    depth = (p_prime.min() / 2 - p_prime).clip(min=0)
    return np.array([(depth * depth[axis]).sum() / depth.sum() for axis in ("x", "z")])
