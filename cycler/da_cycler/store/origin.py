"""Where a run, a sweep or a comparison came from, so that people can find it again.

No result depends on this record, and a folder without it is whole.
"""

import os
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ValidationError, field_validator

from da_cycler.store import atomic

ORIGIN = "origin.json"


class Origin(BaseModel, frozen=True):
    name: str = ""  # of its flow run, which may have been typed or made up by Prefect
    deployment: str = ""  # the experiment's name in the UI, which may not be that of its config
    changes: tuple[str, ...] = ()  # to the config that it started from, each as key.path=value
    schedule: str = ""  # in words, such as "every 0:30:00"
    schedule_id: str = ""
    flow_run_id: str = ""  # of the latest flow run that worked here on a server with a UI
    ui: str = ""  # that UI's address, such as http://127.0.0.1:4200/v2

    @field_validator("*", mode="before")
    @classmethod
    def _as_unicode(cls, value: Any) -> Any:
        """Replace bytes that are not UTF-8, which a command line may hold and JSON cannot."""
        if isinstance(value, list | tuple):
            return tuple(map(cls._as_unicode, value))
        return value.encode(errors="replace").decode() if isinstance(value, str) else value

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read a folder's origin, or an empty one. Pages show it, so links are not followed."""

        def plain_file(path: str, flags: int) -> int:
            return os.open(path, flags | os.O_NOFOLLOW | os.O_NONBLOCK)

        try:
            with open(folder / ORIGIN, "rb", opener=plain_file) as file:
                return cls.model_validate_json(file.read() or b"")
        except (OSError, ValidationError):
            return cls()

    def write(self, folder: Path) -> None:
        atomic.update_text(folder / ORIGIN, self.model_dump_json(indent=1) + "\n")
