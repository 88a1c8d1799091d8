"""The server that a flow reports to: the user's, a running `cycler serve`, or a temporary one."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from da_cycler.for_flows import lock
from da_flows.server import passwords, process, proxies
from da_flows.server.temporary import temporary_server
from da_letkf import InputError

HINTS = {
    401: " Set PREFECT_API_AUTH_STRING.",
    403: " If it is a `cycler serve`, it lets in only its owner, and only as localhost.",
}


def serve_folder() -> Path:
    """Where `cycler serve` holds its lock, and leaves its address."""
    return get_current_settings().home / "da-cycler"


def known_server() -> str | None:
    """Return the API address of the user's server or of a running `cycler serve`, if any."""
    return get_current_settings().api.url or _serve_address()


def _serve_address() -> str | None:
    address = serve_folder() / "api_url"
    return address.read_text() if lock.is_live(serve_folder()) and address.exists() else None


def ui_link(api: str) -> str:
    """Return the address of a server's UI. Except on Prefect Cloud, /v2 selects the new UI."""
    if api.endswith("/api"):
        return f"{api.removesuffix('/api')}/v2"
    return get_current_settings().ui_url or api


@contextmanager
def connected_to(api: str) -> Iterator[None]:
    """Point Prefect's clients at this server within the block, with clear errors if it fails."""
    from prefect.client.orchestration import get_client
    from prefect.exceptions import PrefectHTTPStatusError

    with (
        proxies.adjusted_for(api, is_ours=api == _serve_address()),
        temporary_settings({PREFECT_API_URL: api}),
        passwords.sent(_own_password(api)),
    ):
        try:
            with get_client(sync_client=True) as client:
                client.read_flows(limit=1)
        except PrefectHTTPStatusError as error:
            hint = HINTS.get(error.response.status_code, "")
            raise InputError(
                f"The Prefect server at {api} answers {error.response.status_code}.{hint}"
            ) from None
        except (httpx.HTTPError, httpx.InvalidURL, RuntimeError) as error:
            if api == _serve_address() and (ending := lock.stale_lock_hint(serve_folder())):
                raise InputError(
                    f"{api} does not answer. A cycler serve is running on another machine{ending}"
                ) from None
            raise InputError(
                f"The Prefect server at {api} does not answer ({error}). "
                "Start it, or unset PREFECT_API_URL in your environment or profile."
            ) from None
        try:
            yield
        except httpx.HTTPError as error:
            if isinstance(error, httpx.HTTPStatusError) and error.response.is_client_error:
                reason = error.response.text[:500]
                raise InputError(f"The Prefect server at {api} refuses this: {reason}") from None
            raise OSError(
                f"Lost the Prefect server at {api} ({error!r}). The same command continues."
            ) from None


@contextmanager
def connected(meanwhile: Callable[[], object]) -> Iterator[str | None]:
    """Connect to the known server and yield its address, or start a temporary one and yield None.

    `meanwhile` is called while a temporary server starts.
    """
    api = known_server()
    with ExitStack() as stack:
        stack.enter_context(
            connected_to(api or stack.enter_context(temporary_server(serve_folder(), meanwhile)))
        )
        stack.enter_context(_quiet_console())
        stack.callback(_flush_logs_and_events)
        yield api


def _own_password(api: str) -> str | None:
    """Return the password of the user's running `cycler serve`, only if `api` is that server."""
    if api.replace("//localhost:", "//127.0.0.1:").rstrip("/") != _serve_address():
        return None
    given = get_current_settings().api.auth_string
    return passwords.stored(serve_folder()) or (None if given else passwords.chosen())


@contextmanager
def _quiet_console() -> Iterator[None]:
    """Keep Prefect's log off the console, where a line for each task would bury our own lines."""
    import prefect.main  # noqa: F401  (it sets the handlers up)
    from prefect.logging.handlers import PrefectConsoleHandler

    handlers = [h for h in logging.getLogger().handlers if isinstance(h, PrefectConsoleHandler)]
    levels = [handler.level for handler in handlers]
    if process.unless_set({"PREFECT_LOGGING_LEVEL": ""}):
        for handler in handlers:
            handler.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for handler, level in zip(handlers, levels, strict=True):
            handler.setLevel(level)


def _flush_logs_and_events() -> None:
    """Wait for the logs and events that are still being sent, before a temporary server stops."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    with ThreadPoolExecutor(1) as thread:  # in a notebook's event loop they would not wait
        for worker in EventsWorker, APILogWorker:
            thread.submit(worker.drain_all, timeout=30)
