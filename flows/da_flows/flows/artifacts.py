"""What a flow run shows in the UI's Artifacts tab."""

import base64
import math
import re
import textwrap
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast
from uuid import UUID

import httpx
from prefect import artifacts, get_run_logger
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import ArtifactFilter
from prefect.exceptions import ObjectNotFound
from prefect.settings import get_current_settings

from da_cycler.for_flows import REPORT, Headline
from da_flows.console import Update
from da_flows.server.records import read_all
from da_flows.server.routes import route_to
from da_flows.ui_wording import storable

REPORT_KEY = "report"


def of_run(client: SyncPrefectClient, run: UUID) -> list[Any]:
    wanted = ArtifactFilter.model_validate({"flow_run_id": {"any_": [run]}})
    return read_all(client.read_artifacts, artifact_filter=wanted)


def clear(client: SyncPrefectClient, run: UUID) -> None:
    """Delete a flow run's artifacts, so that a retry does not show those of the failed try."""
    for artifact in of_run(client, run):
        with suppress(ObjectNotFound):
            client.delete_artifact(artifact.id)


@contextmanager
def progress_bar() -> Iterator[Update]:
    """Show a progress bar in the UI, and yield `update(done, total)`.

    The last value is sent however the work ends, so that the bar shows how far it got.
    """
    bar: Any = artifacts.create_progress_artifact(0.0, "progress", "Progress")
    percent, sent = 0.0, time.monotonic()

    def send() -> None:
        nonlocal sent
        try:
            artifacts.update_progress_artifact(bar, percent)
            sent = time.monotonic()
        except (httpx.HTTPError, ObjectNotFound):
            sent = math.inf  # the work goes on without the server

    def update(done: float, total: float) -> None:
        nonlocal percent
        percent = 100 * done / total if total else 100.0
        if time.monotonic() - sent > 2:  # each is a request to the server
            send()

    try:
        yield update
    finally:
        if sent < math.inf:
            send()


def link_reports(reports: Mapping[str, Path]) -> None:
    """Make the artifact that links to these reports by their titles, or says where they are."""
    parts, origin = [], str(get_current_settings().api.url).removesuffix("/api")
    for title, report in reports.items():
        path = storable(str(report))
        place = textwrap.indent(path, "    ")  # as code, which Markdown leaves alone
        route = route_to(report.parent) if report.name == REPORT else None
        get_run_logger().info("Report: %s", origin + route if route else path)
        title = re.sub(r"([\\`*_\[\]<>&~|])", r"\\\1", " ".join(title.split()))
        if route:  # Without a host, the link holds through a tunnel from any port.
            parts.append(f"## [{title}]({route})\n\nIt is also this file:\n\n{place}")
        else:
            parts.append(f"## {title}\n\nWhen the run ends, open this in a browser:\n\n{place}")
    about = "A link to the full report" if route else "Where the full report is"
    artifacts.create_markdown_artifact("\n\n".join(parts), REPORT_KEY, about)


def publish_scores(headline: Headline) -> None:
    title, table, png = headline.title, headline.table, headline.picture
    if table is None:
        return
    rows = table.map(lambda value: f"{value:.4g}").rename_axis("arm").reset_index()
    artifacts.create_table_artifact(cast(Any, rows.to_dict("records")), "scores", title)
    url = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    artifacts.create_image_artifact(url, "rmse", "RMSE against time")
