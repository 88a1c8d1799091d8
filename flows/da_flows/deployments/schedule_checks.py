"""What a schedule would run, and why it cannot."""

from typing import Any, NamedTuple

from prefect.client.schemas.objects import DeploymentSchedule
from prefect.client.schemas.responses import DeploymentResponse

from da_cycler import InputError
from da_cycler.for_flows import SweepGrid, check_anywhere, is_own
from da_flows.deployments import flows, schedules
from da_flows.deployments.parameters import config_for
from da_flows.server.records import timing_text
from da_flows.ui_wording import for_the_ui

LONGEST_TITLE = 150


class Checked(NamedTuple):
    title: str  # such as "1a2b3c4d  vortex (ensemble.size=4), every 1:00:00"
    fault: str  # why its runs would fail, or why it cannot fire
    is_hopeless: bool  # False for a fault in a file, which may be mended before the next run


def label(schedule: DeploymentSchedule) -> str:
    """Return the short id by which users name a schedule."""
    return schedule.id.hex[-8:]


def check(
    deployment: DeploymentResponse, schedule: DeploymentSchedule, with_files: bool = False
) -> Checked:
    """Return a schedule's title, and the reason if it cannot fire or its runs would fail.

    `with_files` also reads the states and observations, and imports the user's model.
    """
    given = deployment.parameters | (schedule.parameters or {})
    tool, name, fault, is_hopeless = (deployment.entrypoint or "").rpartition(".")[2], "", "", False
    try:
        name = _what_it_runs(tool, given, with_files)
    except (InputError, TypeError, AttributeError, LookupError) as error:
        # A script may store parameters of any shape, hence the many kinds of error.
        fault = f"its runs would fail: {for_the_ui(str(error))}"
        is_hopeless = not _reads_a_file(tool, given)
    if not schedules.next_times(schedule.schedule):
        fault = f"it cannot fire, since no coming date fits {timing_text(schedule)}"
        is_hopeless = hasattr(schedule.schedule, "cron")  # a rule may just have run its course
    name = name or deployment.name
    name = name if len(name) <= LONGEST_TITLE else f"{name[: LONGEST_TITLE - 1]}…"
    return Checked(f"{label(schedule)}  {name}, {timing_text(schedule)}", fault, is_hopeless)


def _what_it_runs(tool: str, given: dict[str, Any], with_files: bool) -> str:
    """Return the experiment's name with its changes. Raises InputError if it could not start."""
    if tool == "rerun" and not given.get("run"):
        raise InputError("it names no run directory")
    if tool == "sweep":
        written = flows.named_config(given.get("config", "vortex"))
        options = given.get("settings", ()), given.get("vary", ()), given.get("seeds", 1)
        grid = SweepGrid(written, *options)
        name, details = f"{grid.name} sweep", grid.keys
    elif tool in ("experiment", "from_file"):
        config, details = (config_for if tool == "experiment" else flows.launch_from_file)(**given)
        if with_files:
            check_anywhere(config)
        name, details = config.name, [each for each in details if not each.startswith("name=")]
    else:
        return ""
    return f"{name} ({', '.join(details)})" if details else name


def _reads_a_file(tool: str, given: dict[str, Any]) -> bool:
    """Return whether a schedule's fault may lie in a file, which the user could still mend."""
    if tool == "sweep":
        return any(sign in str(given.get("config")) for sign in "/.")
    config = given.get("config")
    if isinstance(config, dict) and is_own(config.get("case", {}).get("kind")):
        try:
            config_for(config, None, given.get("written"))
        except InputError:  # even without the changes, so the fault lies in the case's own file
            return True
    return tool == "from_file" and "path" in given and not given.keys() & {"config", "written"}
