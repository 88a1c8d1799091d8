"""Where a run, a sweep or a comparison came from, so that people can find it again.

No result depends on this record, and a folder without it is whole.
"""

from pathlib import Path

from pydantic import BaseModel, ValidationError

from da_cycler.store import atomic

ORIGIN = "origin.json"


class Origin(BaseModel, frozen=True):
    name: str = ""  # of its flow run, which may have been typed or made up by Prefect
    changes: tuple[str, ...] = ()  # to the config that it started from, each as key.path=value
    schedule: str = ""  # in words, such as "every 0:30:00"
    schedule_id: str = ""
    flow_run_id: str = ""  # of the latest flow run that worked here on a server with a UI
    ui: str = ""  # that UI's address, such as http://127.0.0.1:4200/v2


def read_origin(folder: Path) -> Origin:
    try:
        return Origin.model_validate_json((folder / ORIGIN).read_bytes())
    except (OSError, ValidationError):
        return Origin()


def write_origin(folder: Path, origin: Origin) -> None:
    atomic.update_text(folder / ORIGIN, origin.model_dump_json(indent=1) + "\n")
