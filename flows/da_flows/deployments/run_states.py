"""Correcting the states that Prefect would show wrongly, of our flow runs and their tasks."""

import os
import socket
from datetime import UTC, datetime, timedelta
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import FlowRun, State
from prefect.states import Crashed

from da_cycler.for_flows import Origin, lock
from da_flows.server.records import HOST, OURS, end_tasks, in_state, labelled_folder, read_runs

# Prefect fails a paused run when its time is up, so it is resumed a little earlier.
RESUME_EARLY = timedelta(seconds=8)
# A task's last state reaches the server a little after its run's.
TASKS_SETTLE = timedelta(seconds=10)


def mark_served_runs_dead(client: SyncPrefectClient, deployments: list[UUID]) -> None:
    """Mark the runs that died with the last server as Crashed, so that the UI offers Retry."""
    served = {"deployment_id": {"any_": deployments}}
    for run in read_runs(client, served | in_state("PENDING", "RUNNING", "CANCELLING")):
        if not _undo_late_cancel(client, run):
            message = "It ended with its server. Retry continues it."
            client.set_flow_run_state(run.id, Crashed(message=message), force=True)


def correct_states(client: SyncPrefectClient) -> None:
    """Undo late cancels, resume paused runs on time, and mark dead runs and tasks as Crashed."""
    now = datetime.now(UTC)
    for run in read_runs(client, OURS | in_state("RUNNING", "PAUSED", "CANCELLING")):
        if _undo_late_cancel(client, run):
            continue
        if _pause_is_over(run, now):
            client.resume_flow_run(run.id)
        elif _terminal_is_dead(run):
            message = "Its process has ended. The deployment rerun continues it."
            client.set_flow_run_state(run.id, Crashed(message=message))
    settled = {"end_time": {"before_": now - TASKS_SETTLE}}
    end_tasks(client, OURS | settled | in_state("CRASHED", "CANCELLED", "FAILED"))


def _undo_late_cancel(client: SyncPrefectClient, run: FlowRun) -> bool:
    """Restore the state of a run that was cancelled after its end. Return whether this one was.

    A page that has not refreshed still offers Cancel, and Prefect obeys though the run is over.
    """
    if not (run.state and run.state.is_cancelling()):
        return False
    history = sorted(client.read_flow_run_states(run.id), key=lambda state: state.timestamp)
    before = next((state for state in reversed(history) if not state.is_cancelling()), None)
    if not (before and before.is_final()):
        return False
    again: State = State(type=before.type, name=before.name, message=before.message)
    client.set_flow_run_state(run.id, again, force=True)
    return True


def _pause_is_over(run: FlowRun, now: datetime) -> bool:
    """Return whether a run's pause is about to end. The UI's dialog promises to resume it then."""
    until = run.state.state_details.pause_timeout if run.state and run.state.is_paused() else None
    return until is not None and until - now < RESUME_EARLY


def _terminal_is_dead(run: FlowRun) -> bool:
    """Return whether a run that was started from a terminal on this machine has lost its process.

    No runner watches such a run, but it holds its folder's lock as long as it lives.
    """
    folder = labelled_folder(run)
    if run.deployment_id or not folder or run.labels.get(HOST) != socket.gethostname():
        return False
    if not os.access(folder / lock.LOCK, os.R_OK):  # as in another user's folder
        return False
    return not lock.is_live(folder) or Origin.read(folder).flow_run_id not in ("", str(run.id))
