"""Choosing the runs that the deployment `compare` compares: by default, schedule by schedule."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple
from uuid import UUID

from prefect import get_run_logger
from prefect.client.orchestration import get_client

from da_cycler.for_flows import REPORT, Origin, RunDirectory, compare_runs, is_run
from da_flows.deployments import schedules
from da_flows.deployments.site import Site, folder_suffix
from da_flows.flows import artifacts
from da_flows.flows.flow_run import begin, origin_of, this_run
from da_flows.server import records
from da_letkf import InputError


class ComparedRuns(NamedTuple):
    """The runs of one comparison, and the schedule that made them, if any."""

    roots: list[Path]
    schedule_id: str = ""
    timing: str = ""
    is_live: bool = True  # whether the schedule still exists


def compare_served_runs(site: Site, experiment: str, scheduled_only: bool, schedule: str) -> None:
    this, reports, refusals = this_run(), {}, []
    groups = _chosen(site, experiment, scheduled_only, schedule)
    begin()
    for group in groups:
        label = group.schedule_id[-8:]
        out = site.new_folder(this, f"comparison_{label}".rstrip("_"))
        latest = group.roots[-1]
        changes = Origin.read(latest).changes if label else ()
        origin = origin_of(Origin(schedule=group.timing, schedule_id=group.schedule_id), changes)
        try:
            name = compare_runs(group.roots, out, origin).name
        except InputError as error:  # the other schedules may have results
            refusals.append(f"Schedule {label}: {error}" if label else str(error))
        else:
            title = f"{name}, {group.timing} (schedule {label})" if label else "Open the report"
            reports[title] = out / REPORT
    if not reports:
        raise InputError("\n".join(refusals))
    for refusal in refusals:
        get_run_logger().warning("%s", refusal)
    artifacts.link_reports(reports)


def _chosen(site: Site, experiment: str, scheduled_only: bool, schedule: str) -> list[ComparedRuns]:
    """Return the groups of runs that the form asks for. Raises InputError if there is none."""
    roots = [root for root in sorted(site.runs.glob("*")) if is_run(root)]
    groups = _by_schedule(roots) if scheduled_only or schedule else [ComparedRuns(roots)]
    if schedule:
        label = schedule.split()[0].rstrip(":")  # the form's choices start with the id
        groups = [each for each in groups if label in (each.schedule_id, each.schedule_id[-8:])]
        if not groups:
            raise InputError(f"Schedule {label}: there is no such schedule, or it has no run yet.")
    if experiment:
        names = {root: RunDirectory.open(root).config.name for g in groups for root in g.roots}
        if names and experiment not in names.values():
            known = ", ".join(sorted(set(names.values())))
            raise InputError(f"{experiment}: no run here has this name. They are of {known}.")
        groups = [g._replace(roots=[r for r in g.roots if names[r] == experiment]) for g in groups]
    groups = [group for group in groups if group.roots]
    live = [group for group in groups if group.is_live]
    # A deleted schedule counts only if it is all that fits what was asked for.
    if chosen := live or (groups if schedule or experiment else []):
        return chosen
    hint = " that a present schedule made. Turn Scheduled only off to compare others"
    raise InputError(f"{site.runs}: holds no run{hint * scheduled_only}.")


def _by_schedule(roots: list[Path]) -> list[ComparedRuns]:
    """ComparedRuns runs by the schedule that made them.

    A run's folder records its schedule. The server is asked about older folders, which do not, and
    about those outside the runs folder.
    """
    made_by = {root: Origin.read(root).schedule_id for root in roots}
    by_suffix = {root.name[-len(folder_suffix(UUID(int=0))) :]: root for root in roots}
    with get_client(sync_client=True) as client:
        live = {str(s.id): s for d in records.our_deployments(client) for s in d.schedules}
        for run in schedules.started_runs(client):
            suffix = folder_suffix(run.id)
            root = by_suffix.get(suffix) or records.labelled_folder(run)
            # A scheduled rerun is labelled with a folder that it did not make.
            if root and root.name.endswith(suffix) and run.created_by and is_run(root):
                made_by[root] = str(run.created_by.id)
    folders = defaultdict(list)
    for root, schedule in sorted(made_by.items(), key=lambda item: item[0].name):
        if schedule:
            folders[schedule].append(root)
    return [
        ComparedRuns(own, schedule, records.timing_text(live[schedule]))
        if schedule in live
        else ComparedRuns(own, schedule, Origin.read(own[-1]).schedule or "deleted", is_live=False)
        for schedule, own in folders.items()
    ]
