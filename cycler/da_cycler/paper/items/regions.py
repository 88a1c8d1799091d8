"""How the size of the local region bears on the error, with and without blending."""

from collections.abc import Iterable

from da_cycler.paper.curves import PLOTTED, Curve, rmse_figure
from da_cycler.paper.drawing import symbol
from da_cycler.paper.findings import ClaimResult, Findings
from da_cycler.paper.folder import Folder
from da_cycler.paper.items.errors import stays_below
from da_cycler.paper.runs import REGIONS
from da_cycler.report.templating import number

DASHES = dict(zip(REGIONS, (":", "-", "--"), strict=True))


def regions(folder: Folder) -> Findings:
    noda = Curve(folder.run("vortex-all-fields"), "noda")
    da, dab = (
        {size: Curve(folder.run(f"vortex-region-{size}"), arm) for size in REGIONS}
        for arm in ("da", "dab")
    )
    rows = {
        f"{arm}: ": [(c, f"{arm}, {n} × {n}", {"linestyle": DASHES[n]}) for n, c in curves.items()]
        + [(noda, "noda", {})]
        for arm, curves in (("da", da), ("dab", dab))
    }
    found = Findings({"regions": rmse_figure(rows, columns=7)})
    falling, blended = ([c.summary("rho_u") for c in arm.values()] for arm in (da, dab))
    best = found.numbers["best"] = REGIONS[blended.index(min(blended))]
    sizes = f"For {_listed(REGIONS)} cells, the second half's RMSE of ρu is"
    margins = {
        field: min(c.last(field) for c in da.values()) / max(c.last(field) for c in dab.values())
        for field in PLOTTED
    }
    means = [[c.assimilating("rho_u").mean() for c in arm.values()] for arm in (da, dab)]
    widest = da[REGIONS[-1]]
    excess = widest.summary("P") / dab[REGIONS[-1]].summary("P")
    found.claims = {
        "falls": ClaimResult(
            falling == sorted(falling, reverse=True), f"{sizes} {_numbers(falling)}."
        ),
        "widest": stays_below(widest, noda, ("rho", "rho_u", "rho_w")),
        "imbalance_left": ClaimResult(
            excess > 2,
            f"The second half's RMSE of P is {number(excess, 2)} times dab's; the test is 2.",
        ),
        "ranking": ClaimResult(
            min(margins.values()) > 1,
            "In the last forecast, the best da's RMSE over the worst dab's is "
            + _listed(f"{number(margin)} in {symbol(f)}" for f, margin in margins.items())
            + ".",
        ),
        "ranking_mean": ClaimResult(
            min(means[0]) > max(means[1]),
            f"The mean RMSE of ρu is {number(min(means[0]))} in the best da, and "
            f"{number(max(means[1]))} in the worst dab.",
        ),
        "optimum": ClaimResult(best == REGIONS[1], f"{sizes} {_numbers(blended)}."),
    }
    return found


def _listed(words: Iterable[object]) -> str:
    *others, last = map(str, words)
    return f"{', '.join(others)} and {last}"


def _numbers(values: Iterable[float]) -> str:
    return _listed(map(number, values))
