"""The address of each report, in every runs folder that `cycler serve` has ever served.

The first runs folder lies directly under /reports/, and each later one under a label of its own.
An address therefore keeps its meaning when two runs folders hold a run of the same name.
"""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote, unquote_to_bytes

from da_cycler.store.atomic import update_text
from da_cycler.store.lock import is_live
from da_flows.server.connection import known_server, serve_folder

NOTICE = "reports"  # the server's address, and then a line for each runs folder, the oldest first
SCHEME = "file://"


def route_to(folder: Path) -> str | None:
    """Such as "/reports/vortex/", if the current server is a `cycler serve` that shows it."""
    api = (known_server() or "").replace("//localhost:", "//127.0.0.1:").rstrip("/")
    if not is_live(serve_folder()) or _notice()[:1] != [api]:
        return None
    address = address_of(folder.resolve(), runs_folders())
    return address and f"/reports/{address}"


def announce(api: str, runs: Path) -> None:
    """Tell all processes that the server at `api` shows `runs`, beside the earlier folders."""
    folders = dict.fromkeys([*runs_folders(), runs.resolve()])
    update_text(serve_folder() / NOTICE, "\n".join([api, *(each.as_uri() for each in folders)]))


def runs_folders() -> list[Path]:
    paths = [line.removeprefix(SCHEME) for line in _notice() if line.startswith(f"{SCHEME}/")]
    return [Path(os.fsdecode(unquote_to_bytes(path))) for path in paths]


def address_of(folder: Path, served: Sequence[Path]) -> str | None:
    """The part after /reports/, or None if the folder lies in none of these runs folders."""
    for runs in served:
        if runs in folder.parents:
            prefix = "" if runs == served[0] else f"{label(runs)}/"
            return f"{prefix}{quote(os.fsencode(folder.relative_to(runs)))}/"
    return None


def label(runs: Path) -> str:
    """No run's name is mistaken for it, since an address has %40 for an @ in a name."""
    return f"@{hashlib.sha256(os.fsencode(runs)).hexdigest()[:8]}"


def _notice() -> list[str]:
    path = serve_folder() / NOTICE
    return path.read_text(errors="replace").splitlines() if path.is_file() else []
