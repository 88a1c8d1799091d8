"""The flow behind the deployment `sweep`."""

from typing import Annotated

from prefect import flow
from pydantic import Field

from da_cycler.sweep import folder
from da_cycler.sweep.grid import MAX_POINTS, Grid
from da_flows.flows import served
from da_flows.flows.sweeping import work_through


@flow(name="sweep", persist_result=False)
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
    with folder.start(grid, root) as claimed, served.take_up(root, f"{grid.name} sweep") as workers:
        work_through(claimed, workers)
