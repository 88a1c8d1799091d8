"""The password of a server of ours: the user's own, or a new one where it cannot do without."""

import os
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from prefect.settings import PREFECT_API_AUTH_STRING, get_current_settings, temporary_settings

from da_flows.server import peers

SETTING, FILE = "PREFECT_SERVER_API_AUTH_STRING", "password"


def chosen() -> str | None:
    """The one in the user's environment or profile."""
    password = get_current_settings().server.api.auth_string
    return password.get_secret_value() if password else None


def generated(listener: socket.socket) -> str | None:
    """None where the server can tell its owner from other users."""
    return None if peers.can_be_told(listener) else f"owner:{secrets.token_urlsafe(24)}"


def store(folder: Path, password: str | None) -> None:
    """In a new file, which nobody else has ever been able to open."""
    (folder / FILE).unlink(missing_ok=True)
    if password:
        descriptor = os.open(folder / FILE, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "w") as file:
            file.write(f"{password}\n")


def stored(folder: Path) -> str | None:
    return (folder / FILE).read_text().strip() if (folder / FILE).is_file() else None


@contextmanager
def sent(password: str | None) -> Iterator[None]:
    """Prefect's clients give this password, in this process and in the flow runs that it starts."""
    with temporary_settings({PREFECT_API_AUTH_STRING: password} if password else {}):
        yield
