"""The flows behind the deployments. Each flow run has a process of its own."""

import json
import os
import signal
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from prefect import Flow
from prefect.client.orchestration import get_client
from prefect.exceptions import ObjectNotFound
from pydantic import Field

from da_cycler.for_flows import (
    ARMS,
    MAX_POINTS,
    Job,
    SweepGrid,
    WrittenConfig,
    atomic,
    built_in,
    is_run,
    resume,
    start_run,
    start_sweep,
)
from da_flows import reduce_garbage_collection
from da_flows.deployments.comparing import compare_served_runs
from da_flows.deployments.parameters import Launch, config_for, packed, unpacked
from da_flows.deployments.site import Site
from da_flows.flows import work
from da_flows.flows.flow_run import do_work, our_flow, this_run
from da_flows.orphans import exit_with
from da_flows.server.records import labelled_folder
from da_flows.workers.starting import start_workers

if TYPE_CHECKING:
    ArmName = str
else:
    ArmName = Literal[(*ARMS, "truth")]

SWEPT = "swept_config.json"  # in a sweep's folder: the config as it was written, for Retry


def served_flow(name: str) -> Callable[[Callable[..., None]], Flow[..., Any]]:
    """Make a flow that runs in the working directory of `cycler serve`, and does not outlive it."""

    def decorate(body: Callable[..., None]) -> Flow[..., Any]:
        @wraps(body)
        def call(*args: Any, **kwargs: Any) -> None:
            site = Site.here()
            with suppress(OSError):  # a worker on another machine may lack that folder
                os.chdir(site.cwd or site.runs)
            if site.owner:
                exit_with(site.owner)
                reduce_garbage_collection()
                # On SIGTERM, Prefect marks the run as Crashed without printing a traceback.
                signal.signal(signal.SIGINT, lambda *_: signal.raise_signal(signal.SIGTERM))
            body(*args, **kwargs)

        return our_flow(name, call)

    return decorate


@served_flow("experiment")
def experiment(
    config: dict[str, Any] | str | None = None,
    members: Any = None,
    seed: Any = None,
    end: Any = None,
    arms: Any = None,
    observed: Any = None,
    inflation: Any = None,
    region: Any = None,
    settings: list[str] | dict[str, Any] | None = None,
    written: dict[str, Any] | None = None,
) -> None:
    """Run a cycling experiment. It gets a run directory of its own."""
    short = {"members": members, "seed": seed, "end": end, "arms": arms, "observed": observed}
    short |= {"inflation": inflation, "region": region}
    _start_or_resume(lambda: config_for(config, settings, written, **short))


@served_flow("experiment-from-file")
def from_file(
    path: Annotated[
        str, Field(title="Config file", description="Its path on the serving machine.")
    ],
    settings: Annotated[
        list[str], Field(title="Settings", description="Changes to it, each as key.path=value.")
    ] = [],  # noqa: B006  (the form takes its default from here)
    config: dict[str, Any] | None = None,  # with `written`, a schedule's own copy of the file
    written: dict[str, Any] | None = None,
) -> None:
    """Run the experiment in a YAML file."""
    _start_or_resume(lambda: launch_from_file(path, settings, config, written))


def launch_from_file(
    path: str,
    settings: list[str] | None = None,
    config: dict[str, Any] | None = None,
    written: dict[str, Any] | None = None,
) -> Launch:
    """Return the config that `from-file` runs: a schedule's stored copy, or else the file's."""
    if not (config or written):
        written = packed(WrittenConfig.read(Path(path.strip()).expanduser()))
    return config_for(config, settings, written)


def _start_or_resume(launch: Callable[[], Launch]) -> None:
    """Start a run with the config from `launch`, or on a Retry resume the run's folder.

    A Retry uses the folder's own config, since the file may have changed or gone.
    """
    site, this = Site.here(), this_run()
    root = site.earlier_folder(this)
    if root and is_run(root):
        return _complete(resume(root))
    config, changes = launch()
    if config.seed is None and this.auto_scheduled and this.expected_start_time:
        config = config.model_copy(update={"seed": int(this.expected_start_time.timestamp())})
    _complete(start_run(config, root or site.new_folder(this, config.folder_name)), changes)


def _complete(claimed: AbstractContextManager[Job], changes: list[str] | None = None) -> None:
    with claimed as job:
        _do_at_site(work.experiment(job, changes))


def _do_at_site(to_do: work.Work) -> None:
    site = Site.here()
    do_work(to_do, start_workers(to_do.folder, site.workers, site.dask, to_do.built_in))


@served_flow("rerun")
def rerun(
    run: Annotated[
        str,
        Field(
            title="Run directory",
            description="Its full path, or the folder's name as /reports/ shows it.",
        ),
    ],
    arm: Annotated[
        ArmName | None,
        Field(title="Arm", description="The arm of a forecast to redo. If empty, none is named."),
    ] = None,
    cycle: Annotated[
        int | None, Field(ge=1, title="Cycle", description="That forecast's cycle, from 1.")
    ] = None,
    member: Annotated[
        int | None, Field(ge=0, title="Member", description="Its member, from 0. If empty, all.")
    ] = None,
    cfl: Annotated[
        float | None, Field(gt=0, title="CFL number", description="For that forecast alone.")
    ] = None,
    max_dt: Annotated[
        float | None, Field(gt=0, title="Longest step (s)", description="For that forecast alone.")
    ] = None,
    reset: Annotated[
        bool,
        Field(
            title="Reset",
            description="Give the named forecast the config's time step back, or all forecasts if "
            "none is named.",
        ),
    ] = False,
) -> None:
    """Redo what failed or is damaged in a run, or a named forecast and all that follows."""
    earlier = labelled_folder(this := this_run())
    named = Site.here().runs / Path(run.strip()).expanduser()
    root = earlier if earlier and earlier.is_dir() else named
    begun = bool(earlier) or this.run_count > 1
    _complete(resume(root, arm, cycle, member, cfl, max_dt, begun, reset))


@served_flow("sweep")
def sweep(
    config: Annotated[
        str,
        Field(
            title="Config",
            description="The name of an experiment's deployment, or a file on the serving machine.",
        ),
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
    site, this = Site.here(), this_run()
    root = site.earlier_folder(this)
    if root and (root / SWEPT).is_file():
        written = unpacked(json.loads((root / SWEPT).read_bytes()))
    else:
        written = named_config(config)
    grid = SweepGrid(written, settings, vary, seeds)
    root = root or site.new_folder(this, f"{grid.points[0].config.folder_name}_sweep")
    with start_sweep(grid, root) as claimed:
        atomic.update_text(root / SWEPT, json.dumps(packed(written), indent=1))
        _do_at_site(work.sweep(claimed))


def named_config(name: str) -> WrittenConfig:
    """Return the config of a file, a built-in name, or a deployment from `serve --configs`."""
    name = name.strip()
    if name and "/" not in name and name not in built_in() and not Path(name).is_file():
        with suppress(ObjectNotFound, KeyError), get_client(sync_client=True) as client:
            offered = client.read_deployment_by_name(f"{experiment.name}/{name}")
            return unpacked(offered.parameters["written"])
    return WrittenConfig.read(Path(name).expanduser() if name.startswith("~") else name)


@served_flow("compare")
def compare(
    experiment: Annotated[
        str,
        Field(title="Experiment", description="Only runs of this name. If empty, those of any."),
    ] = "",
    scheduled_only: Annotated[
        bool,
        Field(
            title="Scheduled only",
            description="Turn this off to compare all runs together, also those launched by hand.",
        ),
    ] = True,
    schedule: Annotated[
        str | None,
        Field(title="Schedule", description="Only this one. If empty, each schedule by itself."),
    ] = None,
) -> None:
    """Compare the runs of each schedule, of one schedule, or of the whole runs folder."""
    compare_served_runs(Site.here(), experiment.strip(), scheduled_only, (schedule or "").strip())
