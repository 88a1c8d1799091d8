"""A flow run's artifact that says what failed and what to click, or that it was mended."""

import hashlib
import re
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.actions import ArtifactUpdate
from prefect.client.schemas.filters import ArtifactFilter, ArtifactFilterKey
from prefect.exceptions import ObjectNotFound
from prefect.runtime import deployment, flow_run
from prefect.states import Failed

from da_cycler.for_flows import Job
from da_flows.ui_wording import storable

RETRY = "In the UI, Retry does the same: it is in the menu ⋮ at the top right of the flow run."
NO_RETRY = "In the UI, the deployment rerun does the same, given this run directory."
COMPLETE, MENDED = "The run is complete.", "This run was mended later, and is now complete."
MENDED_STATE = "Mended"
MOST_LINES = 50


class StatusArtifact:
    def __init__(self, root: Path) -> None:
        # All flow runs on one folder share the key, which is how a later one finds the earlier.
        self._key = f"status-{hashlib.sha256(bytes(root.resolve())).hexdigest()[:8]}"
        text = "The run has started. If it is no longer running, it was interrupted."
        self._id: Any = create_markdown_artifact(text, self._key, "Status")

    def failed(self, advice: str, grids: str, can_retry: bool) -> None:
        """Show why the run failed, and how to retry."""
        parts = ["**The run failed.**", _verbatim(advice)]
        if can_retry:
            parts.append(RETRY if deployment.id else NO_RETRY)
        parts.append(_verbatim(grids))
        with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
            _write(client, self._id, "\n\n".join(parts), "The run failed. Open this to see why.")

    def completed(self, job: Job) -> None:
        """Show that the run is complete, and mark its folder's failed flow runs as mended."""
        run, lines = job.run, job.remedies
        notes = _verbatim("\n".join(lines[:MOST_LINES])) if lines else ""
        lost = f" Forecasts that it went on without: {len(run.lost)}." if run.lost else ""
        same_folder = ArtifactFilter(key=ArtifactFilterKey(any_=[self._key]))
        with suppress(httpx.HTTPError, ObjectNotFound), get_client(sync_client=True) as client:
            _write(client, self._id, f"{COMPLETE}\n\n{notes}", COMPLETE + lost)
            for earlier in client.read_artifacts(artifact_filter=same_folder):
                if earlier.id == self._id or _is_settled(client, earlier.flow_run_id):
                    continue
                _write(client, earlier.id, f"{MENDED}\n\n{notes}", MENDED)
                if earlier.flow_run_id and str(earlier.flow_run_id) != flow_run.id:
                    state: Any = Failed(name=MENDED_STATE, message=f"{MENDED} See {flow_run.name}.")
                    client.set_flow_run_state(earlier.flow_run_id, state, force=True)


def _is_settled(client: SyncPrefectClient, run_id: UUID | None) -> bool:
    """Whether this flow run completed, is already marked as mended, or has been deleted."""
    with suppress(ObjectNotFound):
        if run_id and (state := client.read_flow_run(run_id).state):
            return state.is_completed() or state.name == MENDED_STATE
    return True


def _write(client: SyncPrefectClient, artifact: Any, text: str, description: str) -> None:
    client.update_artifact(artifact, ArtifactUpdate(data=storable(text), description=description))


def _verbatim(text: str) -> str:
    """Return the text as a Markdown code block, whose fence nothing in the text can close."""
    # The UI does not wrap it. An indented line is a command or a log, and stays whole.
    lines = (
        line if line.startswith((" ", "cycle ")) else textwrap.fill(line, 58)
        for line in text.splitlines()
    )
    text = "\n".join(lines)
    fence = "`" * (3 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence}\n{text}\n{fence}"
