"""The RMSE of the twin experiments, and what the paper reads from it."""

import math
from collections.abc import Sequence

import numpy as np

from da_cycler.paper.curves import PLOTTED, Curve, rmse_figure
from da_cycler.paper.drawing import symbol
from da_cycler.paper.findings import ClaimResult, Findings
from da_cycler.paper.folder import Folder
from da_cycler.report.templating import number

SOLID, DASHED = {"linestyle": "-"}, {"linestyle": "--"}
MOMENTA = ("rho_u", "rho_w")


def rmse(folder: Folder) -> Findings:
    found = Findings()
    _vortex(folder, found)
    _bubble(folder, found)
    return found


def _vortex(folder: Folder, found: Findings) -> None:
    noda, da, dab = (Curve(folder.run("vortex-all-fields"), arm) for arm in ("noda", "da", "dab"))
    momenta = [Curve(folder.run("vortex-momenta"), arm) for arm in ("da", "dab")]
    lines = [(curve, f"{curve.arm}, momenta observed", SOLID) for curve in momenta]
    lines += [(curve, f"{curve.arm}, all fields observed", DASHED) for curve in (da, dab)]
    found.figures["rmse-vortex"] = rmse_figure({"": [*lines, (noda, "noda", {})]})

    over = da.assimilating("rho_u") > noda.assimilating("rho_u")
    found.numbers["overtakes"] = min(over.index[over], default=math.nan)
    windows = [
        curve.rows("P").groupby("cycle")["rmse"].mean().loc[2:] for curve in (momenta[0], da)
    ]
    drifts = [float(means.max() / means.min()) for means in windows]
    rough = [float(np.abs(np.diff(np.log(c.assimilating("P")))).mean()) for c in momenta]
    first = {
        f: da.stage(f, "analysis").loc[1] / da.stage(f, "forecast").loc[1]
        for f in ("rho", *MOMENTA)
    }
    found.claims |= {
        "vortex_jump": _jump([momenta[0], da]),
        "constant": ClaimResult(
            max(drifts) < 2,
            f"Its means over the later cycles span factors of {_both(drifts)}; the test is 2.",
        ),
        "momenta_da": _ends_above(momenta[0], noda, PLOTTED),
        "momenta_dab": _ends_above(momenta[1], noda, PLOTTED),
        "smoother": ClaimResult(
            rough[1] < rough[0],
            f"From one score to the next, the RMSE of P changes on average by {rough[0]:.1%} in da "
            f"and {rough[1]:.1%} in dab.",
        ),
        "vortex_spread": _comparable(momenta),
        "first_analysis": ClaimResult(
            max(first.values()) < 0.75, f"It leaves {_by_field(first)} of it; the test is 0.75."
        ),
        "overtaken": _ends_above(da, noda, ("rho", *MOMENTA)),
        "vortex_dab": stays_below(dab, noda, PLOTTED),
    }


def _bubble(folder: Folder, found: Findings) -> None:
    noda, da, dab = curves = [Curve(folder.run("bubble"), arm) for arm in ("noda", "da", "dab")]
    found.figures["rmse-bubble"] = rmse_figure({"": [(c, c.arm, {}) for c in curves]})
    steps = np.array(
        [c.stage(f, "analysis") < c.stage(f, "forecast") for c in (da, dab) for f in MOMENTA]
    )
    excess = {field: da.summary(field) / dab.summary(field) for field in ("rho", "P")}
    found.claims |= {
        "steps_down": ClaimResult(
            bool(steps.all()), f"{steps.sum()} of the {steps.size} steps go down."
        ),
        "bubble_jump": _jump([da]),
        "bubble_excess": ClaimResult(
            min(excess.values()) > 1,
            f"In the second half, da's RMSE over dab's is {_by_field(excess)}.",
        ),
        "bubble_dab": stays_below(dab, noda, PLOTTED),
        "bubble_spread": _comparable([da, dab]),
    }


def update_all(folder: Folder) -> Findings:
    noda = Curve(folder.run("vortex-all-fields"), "noda")
    runs = {"observed": folder.run("vortex-momenta"), "all": folder.run("vortex-update-all")}
    curves = {(update, arm): Curve(runs[update], arm) for update in runs for arm in ("da", "dab")}
    lines = [
        (curve, f"{arm}, update: {update}", DASHED if update == "observed" else SOLID)
        for (update, arm), curve in curves.items()
    ]
    numbers = {
        f"{update}_{arm}_{field}": curve.summary(field) / noda.summary(field)
        for (update, arm), curve in curves.items()
        for field in ("rho_u", "P")
    }
    figure = rmse_figure({"": [*lines, (noda, "noda", {})]})
    claims = {"removed": stays_below(curves["all", "dab"], noda, PLOTTED)}
    return Findings({"update-all": figure}, numbers, claims)


def stays_below(curve: Curve, control: Curve, fields: Sequence[str]) -> ClaimResult:
    worst = {f: float((curve.assimilating(f) / control.assimilating(f)).max()) for f in fields}
    return ClaimResult(
        max(worst.values()) < 1,
        f"After the first analysis, its RMSE over noda's is at most {_by_field(worst)}.",
    )


def _ends_above(curve: Curve, control: Curve, fields: Sequence[str]) -> ClaimResult:
    ratios = {field: curve.last(field) / control.last(field) for field in fields}
    return ClaimResult(
        min(ratios.values()) > 1, f"The last forecast's RMSE over noda's is {_by_field(ratios)}."
    )


def _growth(curve: Curve) -> float:
    """The mean RMSE of P in the forecast after the first analysis, over that just before it."""
    rows = curve.rows("P")
    after = rows.loc[(rows["cycle"] == 2) & (rows["stage"] != "analysis"), "rmse"].mean()
    return float(after / curve.stage("P", "forecast").loc[1])


def _jump(curves: Sequence[Curve]) -> ClaimResult:
    factors = [_growth(curve) for curve in curves]
    return ClaimResult(min(factors) > 1.5, f"It grows {_both(factors)} times; the test is 1.5.")


def _comparable(curves: Sequence[Curve]) -> ClaimResult:
    ratios = [curve.summary("rho_u", "spread") / curve.summary("rho_u") for curve in curves]
    return ClaimResult(
        all(0.5 < ratio < 2 for ratio in ratios),
        f"In the second half, the spread of ρu over its RMSE is {_both(ratios)} in da and dab; "
        "the test is a factor of 2.",
    )


def _both(values: Sequence[float]) -> str:
    return " and ".join(number(value) for value in values)


def _by_field(values: dict[str, float]) -> str:
    return ", ".join(f"{number(value)} in {symbol(field)}" for field, value in values.items())
