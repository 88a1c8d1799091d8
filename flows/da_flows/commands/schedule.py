"""`cycler schedule`. These are Prefect's own schedules, on our deployments."""

from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.objects import DeploymentSchedule, FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from pydantic import ValidationError

from da_cycler.for_flows import WrittenConfig, check_anywhere
from da_flows.console import console
from da_flows.deployments import schedules
from da_flows.deployments.definitions import FROM_FILE
from da_flows.deployments.parameters import parameters_of
from da_flows.deployments.schedule_checks import check, label
from da_flows.deployments.site import Site
from da_flows.server import connection
from da_flows.server.records import our_deployments, timing_text
from da_letkf import InputError, parse_duration

REMOVE = "cycler schedule remove"


def add(
    source: str, settings: list[str], cron: str | None, every: str | None, timezone: str
) -> None:
    """Add a schedule. It stores a copy of the config, so that later edits do not alter its runs."""
    written = WrittenConfig.read(source, settings)
    config, when = written.load(), timing(cron, every, timezone)
    check_anywhere(config)
    parameters = parameters_of(written)
    with _connect() as (client, deployments):
        deployment = _deployment_for([Path(source).stem, config.based_on], deployments)
        if deployment.name == FROM_FILE:
            parameters["path"] = written.path
        request = DeploymentScheduleCreate(schedule=when, active=True, parameters=parameters)
        (schedule,) = client.create_deployment_schedules(deployment.id, [request])
    console.print(f"Added schedule {label(schedule)}: {config.name}, {timing_text(schedule)}")
    console.print(
        f"Next: {', '.join(_local_time(time, when) for time in schedules.next_times(when, 3))}"
    )


def _deployment_for(
    names: list[str], deployments: dict[str, DeploymentResponse]
) -> DeploymentResponse:
    """Return the experiment's own deployment, where a user would look, or else `from-file`."""
    for name in names:
        found = deployments.get(name)
        if found and not found.paused and isinstance(found.parameters.get("config"), dict):
            return found
    return deployments[FROM_FILE]


def show() -> None:
    with _connect() as (client, deployments), ExitStack() as stack:
        with suppress(InputError, OSError):  # relative paths start where the runs do
            stack.enter_context(chdir(Site.here().cwd or "."))
        entries = [
            _entry(deployment, schedule, schedules.last_run(client, schedule))
            for deployment in deployments.values()
            for schedule in deployment.schedules
        ]
    console.print("\n".join(entries) or "There are no schedules.")


def _entry(
    deployment: DeploymentResponse, schedule: DeploymentSchedule, last: FlowRun | None
) -> str:
    """Return the lines that `cycler schedule list` prints for one schedule."""
    when, is_active = schedule.schedule, schedule.active and not deployment.paused
    title, fault, _ = check(deployment, schedule, with_files=True)
    if not (times := schedules.next_times(when)):
        coming = f"never. To remove it: {REMOVE} {label(schedule)}"
    elif not is_active:
        coming = "none while it is paused"
    else:
        coming = _local_time(times[0], when)
        if deployment.last_polled and not schedules.is_attended(deployment):
            coming += ", if `cycler serve` is running by then"
    result = "none yet"
    if last and last.expected_start_time:
        result = f"{last.state_name}, {_local_time(last.expected_start_time, when)}"
    state = f"{'active' if is_active else 'paused'}, on the deployment {deployment.name}"
    lines = [title, state, *f"fault: {fault}".splitlines() * bool(fault)]
    return "\n  ".join([*lines, f"next: {coming}", f"last: {result}"])


def remove(chosen: str) -> None:
    with _connect() as (client, deployments):
        every = [(d, schedule) for d in deployments.values() for schedule in d.schedules]
        named = [(d, s) for d, s in every if chosen in (label(s), str(s.id))]
        if not named:
            known = ", ".join(label(schedule) for _, schedule in every) or "none"
            raise InputError(f"{chosen}: no such schedule. The ids are: {known}")
        deployment, schedule = named[0]
        schedules.delete(client, deployment, schedule)
    console.print(f"Removed schedule {chosen}")


@contextmanager
def _connect() -> Iterator[tuple[SyncPrefectClient, dict[str, DeploymentResponse]]]:
    """Yield a client of the running server, and our deployments on it by name."""
    if api := connection.known_server():
        with connection.connected_to(api), get_client(sync_client=True) as client:
            if found := our_deployments(client):
                yield client, {deployment.name: deployment for deployment in found}
                return
    raise InputError("Schedules live on the server: start `cycler serve` first.")


def timing(cron: str | None, every: str | None, timezone: str) -> CronSchedule | IntervalSchedule:
    """Turn the options --cron or --every, and --timezone, into a Prefect schedule."""
    if timezone not in available_timezones():
        raise InputError(f"--timezone {timezone}: should be a name such as Europe/Berlin or UTC")
    if every is not None and cron is None:
        return IntervalSchedule(interval=_interval(every), timezone=timezone)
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


def _interval(text: str) -> timedelta:
    with suppress(ValueError):
        if 1 <= (seconds := parse_duration(text)) < 1e9:
            return timedelta(seconds=seconds)
    raise InputError(f"--every {text}: should be a duration such as 90s, 30m, 1h30m or 1d")


def _local_time(time: datetime, when: object) -> str:
    """Format a time in the time zone of the schedule `when`."""
    time = time.astimezone(ZoneInfo(getattr(when, "timezone", None) or "UTC"))
    return f"{time:%a %Y-%m-%d %H:%M:%S %Z}"
