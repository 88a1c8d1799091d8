"""The flows behind the deployments."""

import signal
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from prefect import Flow, flow
from prefect.client.orchestration import get_client
from pydantic import Field

from da_cycler import Experiment, InputError, load_config
from da_cycler.progress import admission
from da_cycler.store.run_directory import RunDirectory, is_run
from da_cycler.sweep import folder
from da_cycler.sweep.any_runs import compare_runs
from da_cycler.sweep.comparison import REPORT
from da_cycler.sweep.grid import MAX_POINTS, Grid
from da_flows import spare_garbage_collection
from da_flows.deployments import schedules
from da_flows.deployments.form import filled_in
from da_flows.flows import rerunning, served, tasks
from da_flows.flows.ending import failing_plainly
from da_flows.flows.linking import link_report
from da_flows.flows.sweeping import work_through
from da_flows.orphans import exit_with


def served_flow(name: str) -> Callable[[Callable[..., None]], Flow[..., Any]]:
    """A flow that fails plainly, and ends when `cycler serve` does."""

    def decorate(body: Callable[..., None]) -> Flow[..., Any]:
        @wraps(body)
        def call(*args: Any, **kwargs: Any) -> None:
            if owner := served.Site.here().owner:
                exit_with(owner)
                spare_garbage_collection()
                # On SIGTERM, Prefect marks the run as Crashed without printing a traceback.
                signal.signal(signal.SIGINT, lambda *_: signal.raise_signal(signal.SIGTERM))
            body(*args, **kwargs)

        call.__module__ = __name__  # where a flow run's process finds it
        as_flow = flow(name=name, persist_result=False, task_runner=tasks.runner())
        return as_flow(failing_plainly(call))

    return decorate


@served_flow("experiment")
def experiment(
    config: dict[str, Any],
    members: Any = None,
    seed: Any = None,
    end: Any = None,
    arms: Any = None,
    observed: Any = None,
    inflation: Any = None,
    region: Any = None,
    settings: list[str] | dict[str, Any] | None = None,
) -> None:
    """Run a cycling experiment. It gets a run directory of its own."""
    short = {"members": members, "seed": seed, "end": end, "arms": arms, "observed": observed}
    _start(filled_in(_as_offered(config), settings, **short, inflation=inflation, region=region))


def _as_offered(config: dict[str, Any]) -> dict[str, Any]:
    """A browser sends 2.0 back as 2, and a user's own model may tell the two apart."""
    if not (deployment := served.this_run().deployment_id):
        return config
    with get_client(sync_client=True) as client:
        offered: dict[str, Any] = client.read_deployment(deployment).parameters.get("config", {})
    return offered if offered == config else config


@served_flow("experiment-from-file")
def from_file(
    path: Annotated[
        str, Field(title="Config file", description="Its path on the serving machine.")
    ],
    settings: Annotated[
        list[str], Field(title="Settings", description="Changes to it, each as key.path=value.")
    ] = [],  # noqa: B006  (the form takes its default from here)
    config: dict[str, Any] | None = None,  # a schedule's own copy of the file; not in the form
) -> None:
    """Run the experiment in a YAML file."""
    file = Path(path.strip()).expanduser()
    _start(filled_in(config, settings) if config else load_config(file, settings))


def _start(config: Experiment) -> None:
    this = served.this_run()
    if config.seed is None and this.auto_scheduled and this.expected_start_time:
        config = config.model_copy(update={"seed": int(this.expected_start_time.timestamp())})
    served.complete(admission.start(config, served.own_folder(config.folder_name)))


rerun = served_flow("rerun")(rerunning.rerun.fn)


@served_flow("sweep")
def sweep(
    config: Annotated[
        str,
        Field(title="Config", description="A built-in name, or a file on the serving machine."),
    ] = "vortex",
    vary: Annotated[
        list[str], Field(title="Vary", description="Each as key.path=a,b,c. All combinations run.")
    ] = ["analysis.localisation.size=5,11,21"],  # noqa: B006  (the form's default)
    seeds: Annotated[
        int,
        Field(ge=1, le=MAX_POINTS, title="Seeds", description="How many, from the config's on."),
    ] = 1,
    settings: Annotated[
        list[str], Field(title="Settings", description="For all points, each as key.path=value.")
    ] = [],  # noqa: B006
) -> None:
    """Run a grid of experiments, and compare them."""
    grid = Grid(config.strip(), settings, vary, seeds)
    root = served.own_folder(f"{grid.points[0].config.folder_name}_sweep")
    with folder.start(grid, root) as claimed, served.take_up(root / REPORT) as workers:
        work_through(claimed, workers)


@served_flow("compare")
def compare(
    experiment: Annotated[
        str,
        Field(title="Experiment", description="Only runs of this name. If empty, those of any."),
    ] = "",
    scheduled_only: Annotated[
        bool, Field(title="Scheduled only", description="Leave out the runs launched by hand.")
    ] = True,
) -> None:
    """Compare the runs in the runs folder that schedules have made, or all of them."""
    runs = served.Site.here().runs
    roots = [root for root in sorted(runs.glob("*")) if is_run(root)]
    if scheduled_only:
        with get_client(sync_client=True) as client:
            marks = tuple(served.mark(run.id) for run in schedules.started_runs(client))
        roots = [root for root in roots if root.name.endswith(marks)]
    if not roots:
        hint = " that a schedule made. Turn Scheduled only off to compare others"
        raise InputError(f"{runs}: holds no run{hint * scheduled_only}.")
    if name := experiment.strip():
        names = {root: RunDirectory.open(root).config.name for root in roots}
        if not (roots := [root for root in roots if names[root] == name]):
            known = ", ".join(sorted(set(names.values())))
            raise InputError(f"{name}: none of these runs has this name. They are of {known}.")
    out = served.own_folder("comparison")
    link_report(out / REPORT)
    compare_runs(roots, out)
