"""An arm's RMSE against time, as the paper plots it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from da_cycler.paper import drawing
from da_cycler.report import style
from da_cycler.results.run import Run
from da_cycler.results.score_table import second_half
from da_model import Atmosphere

PLOTTED = ("rho", "P", "rho_u", "rho_w")


@dataclass(frozen=True)
class Curve:
    run: Run
    arm: str

    def rows(self, field: str) -> pd.DataFrame:
        scores = self.run.scores
        return scores[(scores["arm"] == self.arm) & (scores["variable"] == field)]

    def stage(self, field: str, stage: str) -> pd.Series:
        """The RMSE by cycle."""
        rows = self.rows(field)
        return rows[rows["stage"] == stage].set_index("cycle")["rmse"]

    def assimilating(self, field: str) -> pd.Series:
        """The RMSE by time after the first analysis, without the analyses themselves."""
        rows = self.rows(field)
        return rows[(rows["cycle"] > 1) & (rows["stage"] != "analysis")].set_index("time")["rmse"]

    def last(self, field: str) -> float:
        return float(self.stage(field, "forecast").iloc[-1])

    def summary(self, field: str, score: str = "rmse") -> float:
        """The mean over the second half's forecasts."""
        return float(second_half(self.rows(field), self.run.config.cycling.cycles)[score].item())


def shown(field: str) -> tuple[float, str, str]:
    """Return the factor, name and unit with which a field is plotted. P is plotted in pascals."""
    if field == "P":
        return Atmosphere.gas_constant, "R·P", "Pa"
    return 1.0, drawing.symbol(field), drawing.units(field)


def rmse_figure(
    rows: Mapping[str, Sequence[tuple[Curve, str, dict[str, Any]]]], columns: int = 3
) -> Figure:
    """Plot the RMSE of four fields for each title in `rows`. A curve has a label and a style."""
    shape = (2, 2, 9.5, 6.6) if len(rows) == 1 else (len(rows), 4, 12.5, 6.4)
    figure, plots = drawing.sheet(*shape, sharey="col" if len(rows) > 1 else False)
    cells = iter(plots.flat)
    for curves in rows.values():
        for field in PLOTTED:
            axes, factor = next(cells), shown(field)[0]
            for curve, label, look in curves:
                table, own = curve.rows(field), {"color": style.arm_colour(curve.arm)} | look
                axes.plot(table["time"], factor * table["rmse"], label=label, lw=1.3, **own)
    cells = iter(plots.flat)
    for title in rows:  # the ticks depend on the shared range, so they come after all lines
        for _, name, unit in map(shown, PLOTTED):
            drawing.series_plot(next(cells), f"{title}{name}", f"RMSE ({unit})", log=True)
    drawing.legend(figure, plots.flat, columns)
    return figure
