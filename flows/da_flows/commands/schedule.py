"""`cycler schedule`. These are Prefect's own schedules, on our deployments."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.objects import DeploymentSchedule, FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from pydantic import ValidationError

from da_cycler import load_config
from da_cycler.progress import admission
from da_flows.console import console
from da_flows.deployments import schedules
from da_flows.deployments.flows import experiment
from da_flows.deployments.names import name_of
from da_flows.deployments.offers import FROM_FILE, TOOLS, ours
from da_flows.server import connection
from da_letkf import InputError

REMOVE = "cycler schedule remove"
SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


def add(
    source: str, settings: list[str], cron: str | None, every: str | None, timezone: str
) -> None:
    """The schedule holds the config itself, so that later edits cannot mix up its sample."""
    config, when = load_config(source, settings), timing(cron, every, timezone)
    admission.check_anywhere(config)
    parameters: dict[str, Any] = {"config": config.model_dump(mode="json")}
    with _served() as (client, deployments):
        deployment = _home(source, parameters["config"], deployments)
        if deployment.name == FROM_FILE:
            parameters["path"] = str(Path(source).absolute())
        request = DeploymentScheduleCreate(schedule=when, active=True, parameters=parameters)
        (schedule,) = client.create_deployment_schedules(deployment.id, [request])
    console.print(f"Added schedule {_label(schedule)}: {config.name}, {_describe(schedule)}")
    console.print(
        f"Next: {', '.join(_local(time, when) for time in schedules.next_times(when, 3))}"
    )


def _home(
    source: str, config: dict[str, Any], deployments: dict[str, DeploymentResponse]
) -> DeploymentResponse:
    """The deployment under which a user would look for this experiment."""
    for name in Path(source).stem, config.get("case", {}).get("kind"):
        found = deployments.get(name)
        if found and not found.paused and isinstance(found.parameters.get("config"), dict):
            return found
    return deployments[FROM_FILE]


def show() -> None:
    with _served() as (client, deployments):
        entries = [
            _entry(deployment, schedule, schedules.last_run(client, schedule))
            for deployment in deployments.values()
            for schedule in deployment.schedules
        ]
    console.print("\n".join(entries) or "There are no schedules.")


def _entry(
    deployment: DeploymentResponse, schedule: DeploymentSchedule, last: FlowRun | None
) -> str:
    when, is_active = schedule.schedule, schedule.active and not deployment.paused
    if not (times := schedules.next_times(when)):
        coming = f"never, since it cannot fire. To remove it: {REMOVE} {_label(schedule)}"
    elif not is_active:
        coming = "none while it is paused"
    else:
        coming = _local(times[0], when)
        if deployment.last_polled and not schedules.is_attended(deployment):
            coming += ", if `cycler serve` is running by then"
    result = "none yet"
    if last and last.expected_start_time:
        result = f"{last.state_name}, {_local(last.expected_start_time, when)}"
    name = name_of(_flow(deployment), deployment.parameters | (schedule.parameters or {}))
    return (
        f"{_label(schedule)}  {name}, {_describe(schedule)}\n"
        f"  {'active' if is_active else 'paused'}, on the deployment {deployment.name}\n"
        f"  next: {coming}\n  last: {result}"
    )


def _flow(deployment: DeploymentResponse) -> str:
    return TOOLS.get(deployment.name, experiment).name


def remove(label: str) -> None:
    with _served() as (client, deployments):
        every = [(d, schedule) for d in deployments.values() for schedule in d.schedules]
        named = [(d, s) for d, s in every if label in (_label(s), str(s.id))]
        if not named:
            known = ", ".join(_label(schedule) for _, schedule in every) or "none"
            raise InputError(f"{label}: no such schedule. The ids are: {known}")
        deployment, schedule = named[0]
        schedules.delete(client, deployment, schedule)
    console.print(f"Removed schedule {label}")


@contextmanager
def _served() -> Iterator[tuple[SyncPrefectClient, dict[str, DeploymentResponse]]]:
    if api := connection.known_server():
        with connection.connected_to(api), get_client(sync_client=True) as client:
            if found := client.read_deployments(deployment_filter=ours()):
                yield client, {deployment.name: deployment for deployment in found}
                return
    raise InputError("Schedules live on the server: start `cycler serve` first.")


def timing(cron: str | None, every: str | None, timezone: str) -> CronSchedule | IntervalSchedule:
    if timezone not in available_timezones():
        raise InputError(f"--timezone {timezone}: should be a name such as Europe/Berlin or UTC")
    if every is not None and cron is None:
        return IntervalSchedule(interval=parse_duration(every), timezone=timezone)
    if cron is None or every is not None:
        raise InputError("give one of --cron and --every")
    malformed = InputError(f"--cron {cron}: should be five fields, such as '0 6 * * *'")
    if len(cron.split()) > 5:  # Prefect would take a sixth as seconds, where Quartz has them first
        raise malformed
    try:
        when = CronSchedule(cron=cron, timezone=timezone)
    except ValidationError:
        raise malformed from None
    if not schedules.next_times(when):
        raise InputError(f"--cron {cron}: never fires, since no date fits it")
    return when


def parse_duration(text: str) -> timedelta:
    part = rf"(\d+(?:\.\d+)?)\s*([{''.join(SECONDS)}])\s*"
    seconds = sum(float(count) * SECONDS[unit] for count, unit in re.findall(part, text))
    if not re.fullmatch(f"(?:{part})+", text.strip()) or not 1 <= seconds < 1e9:
        raise InputError(f"--every {text}: should be a duration such as 90s, 30m, 1h30m or 1d")
    return timedelta(seconds=seconds)


def _label(schedule: DeploymentSchedule) -> str:
    return schedule.id.hex[-8:]


def _local(time: datetime, when: object) -> str:
    """In the schedule's own time zone."""
    time = time.astimezone(ZoneInfo(getattr(when, "timezone", None) or "UTC"))
    return f"{time:%a %Y-%m-%d %H:%M:%S %Z}"


def _describe(schedule: DeploymentSchedule) -> str:
    when = schedule.schedule
    if isinstance(when, IntervalSchedule):
        return f"every {when.interval}"
    if isinstance(when, CronSchedule):
        return f"{when.cron} ({when.timezone or 'UTC'})"
    return str(getattr(when, "rrule", "never"))
