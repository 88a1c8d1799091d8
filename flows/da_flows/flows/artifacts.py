"""What a flow run shows in the UI's Artifacts tab."""

import base64
import math
import time
from typing import Any, cast

import httpx
from prefect import artifacts

from da_cycler.report.writing import Headline


class ProgressBar:
    def __init__(self) -> None:
        self._id: Any = artifacts.create_progress_artifact(0.0, "progress", "Progress")
        self._shown = time.monotonic()

    def update(self, done: float, total: float) -> None:
        if done == total or time.monotonic() - self._shown > 2:  # each is a request to the server
            try:
                artifacts.update_progress_artifact(self._id, 100 * done / total)
                self._shown = time.monotonic()
            except httpx.HTTPError:
                self._shown = math.inf  # the work goes on without the server


def publish_scores(headline: Headline) -> None:
    title, table, png = headline.title, headline.table, headline.picture
    if table is None:
        return
    rows = table.map(lambda value: f"{value:.4g}").rename_axis("arm").reset_index()
    artifacts.create_table_artifact(cast(Any, rows.to_dict("records")), "scores", title)
    url = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    artifacts.create_image_artifact(url, "rmse", "RMSE against time")
