"""The password of our server: the user's own, or a generated one if the server needs one."""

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
    """Return the server password that the user's environment or profile sets, if any."""
    password = get_current_settings().server.api.auth_string
    return password.get_secret_value() if password else None


def generated(listener: socket.socket) -> str | None:
    """Return a new random password, or None if the server can recognise its owner without one."""
    return None if peers.can_identify_users(listener) else f"owner:{secrets.token_urlsafe(24)}"


def store(folder: Path, password: str | None) -> None:
    """Write the password to a new file that only the owner can open, or remove it for None."""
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
