"""`cycler schedule`. These are Prefect's own schedules, on our deployments."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any
from zoneinfo import available_timezones

import pandas as pd
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.objects import DeploymentSchedule
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from pydantic import ValidationError

from da_cycler import load_config
from da_cycler.progress import admission
from da_flows.console import console, print_table
from da_flows.flows.deployments import ours
from da_flows.server import connection
from da_letkf import InputError

SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


def add(
    source: str, settings: list[str], cron: str | None, every: str | None, timezone: str
) -> None:
    """The schedule holds the config itself, so that later edits cannot mix up its sample."""
    config, when = load_config(source, settings), timing(cron, every, timezone)
    admission.check_anywhere(config)
    with _served() as (client, deployments):
        deployment = deployments.get(source) or deployments[config.case.kind]
        parameters = {"config": config.model_dump(mode="json")}
        request = DeploymentScheduleCreate(schedule=when, active=True, parameters=parameters)
        (schedule,) = client.create_deployment_schedules(deployment.id, [request])
    console.print(f"Added schedule {_label(schedule)}: {config.name}, {_describe(schedule)}")


def show() -> None:
    with _served() as (_, deployments):
        rows = {
            _label(schedule): {
                "deployment": deployment.name,
                "experiment": _experiment(deployment.parameters | (schedule.parameters or {})),
                "when": _describe(schedule),
                "state": "active" if schedule.active and not deployment.paused else "paused",
            }
            for deployment in deployments.values()
            for schedule in deployment.schedules
        }
    if rows:
        print_table("Schedules", pd.DataFrame.from_dict(rows, orient="index").rename_axis("id"))
    else:
        console.print("There are no schedules.")


def remove(label: str) -> None:
    with _served() as (client, deployments):
        every = [(d, schedule) for d in deployments.values() for schedule in d.schedules]
        named = [(d, s) for d, s in every if label in (_label(s), str(s.id))]
        if not named:
            known = ", ".join(_label(schedule) for _, schedule in every) or "none"
            raise InputError(f"{label}: no such schedule. The ids are: {known}")
        deployment, schedule = named[0]
        client.delete_deployment_schedule(deployment.id, schedule.id)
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
    try:
        return CronSchedule(cron=cron, timezone=timezone)
    except ValidationError:
        raise InputError(f"--cron {cron}: should be five fields, such as '0 6 * * *'") from None


def parse_duration(text: str) -> timedelta:
    part = rf"(\d+(?:\.\d+)?)\s*([{''.join(SECONDS)}])\s*"
    seconds = sum(float(count) * SECONDS[unit] for count, unit in re.findall(part, text))
    if not re.fullmatch(f"(?:{part})+", text.strip()) or not 1 <= seconds < 1e9:
        raise InputError(f"--every {text}: should be a duration such as 90s, 30m, 1h30m or 1d")
    return timedelta(seconds=seconds)


def _label(schedule: DeploymentSchedule) -> str:
    return schedule.id.hex[-8:]


def _experiment(parameters: dict[str, Any]) -> str:
    config = parameters.get("config")
    return str(config.get("name") if isinstance(config, dict) else parameters.get("path", ""))


def _describe(schedule: DeploymentSchedule) -> str:
    when = schedule.schedule
    if isinstance(when, IntervalSchedule):
        return f"every {when.interval}"
    if isinstance(when, CronSchedule):
        return f"{when.cron} ({when.timezone or 'UTC'})"
    return str(getattr(when, "rrule", "never"))
