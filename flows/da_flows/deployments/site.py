"""Where the runs of deployments go, and how a flow run finds its folder again."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated
from uuid import UUID

from prefect.client.orchestration import get_client
from prefect.client.schemas import FlowRun
from prefect.variables import Variable
from pydantic import BaseModel, PlainSerializer, PlainValidator, ValidationError

from da_flows.flows import artifacts
from da_flows.server.records import labelled_folder, path_in
from da_letkf import InputError

SITE = "DA_CYCLER_SERVE"  # in the environment of the flow runs that `cycler serve` starts
VARIABLE = "da_cycler_site"  # on the server, for those that a work pool starts

AnyPath = Annotated[
    Path, PlainValidator(lambda given: path_in(str(given))), PlainSerializer(Path.as_uri)
]


class Site(BaseModel):
    """What `cycler serve` tells the flow runs. Its paths are absolute."""

    runs: AnyPath
    cwd: AnyPath | None = None  # where the relative paths in a form start
    workers: int | None = None
    dask: str | None = None
    owner: int | None = None  # the process that a flow run must not outlive

    def publish(self) -> None:
        """Tell future flow runs about this site, in the environment and in a server variable."""
        with suppress(OSError):  # a run will say what is wrong with the folder
            self.runs.mkdir(parents=True, exist_ok=True)
        os.environ[SITE] = self.model_dump_json()
        Variable.set(VARIABLE, self.model_dump(mode="json", exclude={"owner"}), overwrite=True)

    @classmethod
    def here(cls) -> "Site":
        """Return the site that `cycler serve` has published for this flow run."""
        try:
            text = os.environ.get(SITE)
            site = cls.model_validate_json(text) if text else cls.model_validate(_published())
        except ValidationError:
            raise InputError(
                "This run has no runs folder. Start `cycler serve` once on this Prefect server, "
                f'or give the worker the variable {SITE}={{"runs": "/its/absolute/path"}}.'
            ) from None
        # A work pool runs each flow in a folder, or a container, that it then throws away.
        if not site.runs.is_absolute() or not (site.owner or site.runs.is_dir()):
            raise InputError(
                f"{site.runs}: the runs folder must exist on this worker, under an absolute path."
            )
        return site

    def new_folder(self, run: FlowRun, name: str) -> Path:
        time = f"{run.expected_start_time or run.created:%Y%m%d-%H%M%S}"
        return self.runs / f"{name}_{time}{folder_suffix(run.id)}"

    def earlier_folder(self, run: FlowRun) -> Path | None:
        """Return the folder of this flow run's earlier try, even if it has moved to this site."""
        recorded = labelled_folder(run) or (_linked_folder(run) if run.run_count > 1 else None)
        if recorded and recorded.is_dir():
            return recorded
        moved = next(self.runs.glob(f"*{folder_suffix(run.id)}"), None)
        if recorded and not moved:
            raise InputError(
                f"{recorded}: this run's folder is gone, so there is nothing to go on from. If it "
                "has moved, give its new path to the deployment rerun. Otherwise start a new run."
            )
        return moved


def folder_suffix(run_id: UUID) -> str:
    """Return the suffix that ties a folder's name to its flow run."""
    return f"_{run_id.hex[-8:]}"


def _published() -> object:
    with get_client(sync_client=True) as client:
        variable = client.read_variable_by_name(VARIABLE)
    return variable and variable.value


def _linked_folder(run: FlowRun) -> Path | None:
    """Find a run's folder from its report's artifact, since earlier releases set no label."""
    with get_client(sync_client=True) as client:
        texts = [a.data for a in artifacts.of_run(client, run.id) if a.key == artifacts.REPORT_KEY]
    found = re.search(r"(?m)^    (/.*)/report\.html$", "\n".join(texts))
    return Path(found[1]) if found else None
