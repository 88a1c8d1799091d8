"""The way from a flow run in the UI to its report."""

import textwrap
from pathlib import Path

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import get_client
from prefect.client.schemas import filters
from prefect.runtime import flow_run
from prefect.settings import get_current_settings

from da_cycler.store.atomic import update_text
from da_cycler.store.lock import is_live
from da_cycler.sweep.comparison import REPORT
from da_flows.server.connection import serve_folder

KEY = "report"


def announce(api: str, runs: Path) -> None:
    """Tell the flows of all processes that the server at `api` shows the reports in `runs`."""
    update_text(_notice(), f"{api}\n{runs.resolve().as_uri()}")


def link_report(report: Path) -> None:
    """Give this flow run an artifact that links to the report, or else tells where it is."""
    place = textwrap.indent(str(report.absolute()), "    ")  # as code, which Markdown leaves alone
    if route := _route(report):
        origin = str(get_current_settings().api.url).removesuffix("/api")
        get_run_logger().info("Report: %s", origin + route)
        # Without a host, the link holds through a tunnel from any port.
        text = f"## [Open the report]({route})\n\nIt is also this file:\n\n{place}"
        description = "A link to the full report"
    else:
        get_run_logger().info("Report: %s", report.absolute())
        text = f"When the run ends, open this file in a browser:\n\n{place}"
        description = "Where the full report is"
    if not _is_linked():
        create_markdown_artifact(text, KEY, description)


def _notice() -> Path:
    return serve_folder() / "reports"


def _route(report: Path) -> str | None:
    if report.name != REPORT or not (is_live(serve_folder()) and _notice().exists()):
        return None
    api, runs = _notice().read_text().splitlines()
    if api != str(get_current_settings().api.url).replace("//localhost:", "//127.0.0.1:"):
        return None
    folder = report.parent.resolve().as_uri()
    return f"/reports{folder.removeprefix(runs)}/" if folder.startswith(f"{runs}/") else None


def _is_linked() -> bool:
    """After Retry, the first try's artifact is still there."""
    wanted = filters.ArtifactFilter.model_validate(
        {"key": {"any_": [KEY]}, "flow_run_id": {"any_": [flow_run.id]}}
    )
    with get_client(sync_client=True) as client:
        return bool(client.read_artifacts(artifact_filter=wanted))
