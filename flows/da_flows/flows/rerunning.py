"""The flow behind the deployment `rerun`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from prefect import flow
from pydantic import Field

from da_cycler.balancing import ARMS
from da_cycler.progress.rerun import resume
from da_flows.flows import tasks
from da_flows.flows.served import Site, complete, this_run

if TYPE_CHECKING:
    ArmName = str
else:
    ArmName = Literal[(*ARMS, "truth")]


@flow(name="rerun", persist_result=False, task_runner=tasks.runner())
def rerun(
    run: Annotated[
        str,
        Field(title="Run directory", description="Its full path, or its name in the runs folder."),
    ],
    arm: Annotated[
        ArmName | None, Field(title="Arm", description="Of the forecast to redo.")
    ] = None,
    cycle: Annotated[int | None, Field(ge=1, title="Cycle", description="From 1.")] = None,
    member: Annotated[int | None, Field(ge=0, title="Member", description="From 0.")] = None,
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
    root = Site.here().runs / Path(run.strip()).expanduser()
    complete(resume(root, arm, cycle, member, cfl, max_dt, this_run().run_count > 1, reset))
