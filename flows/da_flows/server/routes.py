"""The file in which `cycler serve` lists its runs folders, for other processes and later starts."""

import os
from pathlib import Path
from urllib.parse import unquote_to_bytes

from da_cycler.for_flows import address_of, atomic, lock
from da_flows.server.connection import known_server, serve_folder

NOTICE = "reports"  # the server's address, and then a line for each runs folder, the oldest first
SCHEME = "file://"


def route_to(folder: Path) -> str | None:
    """Return a route such as "/reports/vortex/" if the current server shows the folder, or None."""
    api = (known_server() or "").replace("//localhost:", "//127.0.0.1:").rstrip("/")
    if not lock.is_live(serve_folder()) or _notice()[:1] != [api]:
        return None
    address = address_of(folder.resolve(), runs_folders())
    return address and f"/reports/{address}"


def announce(api: str, runs: Path) -> None:
    """Tell all processes that the server at `api` shows `runs`, beside the earlier folders."""
    folders = dict.fromkeys([*runs_folders(), runs.resolve()])
    atomic.update_text(
        serve_folder() / NOTICE, "\n".join([api, *(each.as_uri() for each in folders)])
    )


def runs_folders() -> list[Path]:
    paths = [line.removeprefix(SCHEME) for line in _notice() if line.startswith(f"{SCHEME}/")]
    return [Path(os.fsdecode(unquote_to_bytes(path))) for path in paths]


def _notice() -> list[str]:
    path = serve_folder() / NOTICE
    return path.read_text(errors="replace").splitlines() if path.is_file() else []
