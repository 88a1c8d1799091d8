"""A Prefect server for one command, with a database that is thrown away afterwards."""

import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from da_cycler.for_flows import atomic
from da_flows.server import passwords, process, proxies

# It has no UI, so nobody could read these records, and keeping them takes a third of a run's CPU.
UNREAD = ["TASK_RUN_RECORDER", "EVENT_PERSISTER", "TRIGGERS"]


@contextmanager
def temporary_server(cache: Path, meanwhile: Callable[[], object]) -> Iterator[str]:
    """Start a temporary server, call `meanwhile` while it starts, and yield its address.

    Migrating a new database is slow, so an empty one is kept in `cache`.
    """
    template = cache / f"empty-{version('prefect')}.db"
    with tempfile.TemporaryDirectory(prefix="da-cycler-") as folder:
        database, log = Path(folder, "prefect.db"), Path(folder, "server.log")
        if migrated := template.is_file():
            shutil.copy(template, database)
        settings = {f"PREFECT_SERVER_SERVICES_{service}_ENABLED": "false" for service in UNREAD} | {
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{database}",
            "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": str(not migrated),
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        }
        listener = process.listen("127.0.0.1", 0)
        api = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
        password = passwords.chosen() or passwords.generated(listener)
        with (
            proxies.adjusted_for(api),
            process.running_server(listener, settings, log, password),
            passwords.sent(password),
        ):
            meanwhile()
            process.wait_until_up(api, log)
            if not migrated:
                with suppress(OSError), closing(sqlite3.connect(database)) as connection:
                    atomic.write_bytes(template, connection.serialize())
            yield api
