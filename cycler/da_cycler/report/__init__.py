"""A run's report.html."""

import base64
import html
import io

import pandas as pd
from matplotlib.figure import Figure

from da_cycler.config import Experiment
from da_cycler.plan import Plan
from da_model import FIELDS


def rmse_png(config: Experiment, scores: pd.DataFrame) -> bytes:
    figure = Figure(figsize=(11, 6), layout="constrained")
    for place, name in enumerate(config.fields, 1):
        axes = figure.add_subplot(2, 3, place, title=name, xlabel="time (s)")
        axes.set_ylabel(f"RMSE ({FIELDS[name].units})")
        for arm, rows in scores[scores["variable"] == name].groupby("arm", sort=False):
            axes.plot(rows["time"], rows["rmse"], label=arm)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    png = io.BytesIO()
    figure.savefig(png, format="png")
    return png.getvalue()


def render(plan: Plan, scores: pd.DataFrame) -> str:
    name, png = html.escape(plan.config.name), base64.b64encode(rmse_png(plan.config, scores))
    return (
        f'<!doctype html><meta charset="utf-8"><title>{name}</title><h1>{name}</h1>'
        f'<img alt="RMSE against time" src="data:image/png;base64,{png.decode()}">'
    )
