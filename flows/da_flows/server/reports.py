"""The pages under /reports/, beside Prefect's own."""

import asyncio
import os
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path

import loky
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import Receive, Scope, Send

from da_cycler.for_flows import page_at
from da_flows.orphans import exit_with
from da_letkf import InputError

IDLE_SECONDS = 600  # after which the process that draws reports ends

# Anyone who can write to the runs folder can put a script in a report. The sandbox gives each
# page an origin of its own, so that its scripts cannot use the API.
HEADERS = {
    "Content-Security-Policy": "sandbox allow-scripts allow-downloads; default-src 'none'; "
    "img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'; "
    "form-action 'none'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Reports:
    def __init__(self, runs: Path, served: Sequence[Path] = ()) -> None:
        """New runs go to `runs`. `served` has all runs folders so far, the oldest first."""
        self.runs, self.served = runs, list(dict.fromkeys([*served, runs]))
        self._pool: loky.ProcessPoolExecutor | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        response: Response
        try:
            response = await self._answer(scope["method"], scope["raw_path"])
        except (InputError, OSError, BrokenExecutor) as error:
            message = f"This page cannot be made. {error}"
            response = PlainTextResponse(message.encode(errors="replace"), 500)
        response.headers.update(HEADERS)
        await response(scope, receive, send)

    async def _answer(self, method: str, path: bytes) -> Response:
        if method not in ("GET", "HEAD"):
            return PlainTextResponse("Reports can only be read.", 405, {"Allow": "GET, HEAD"})
        page = await asyncio.to_thread(page_at, path, self.runs, self.served)
        if isinstance(page, str):
            return RedirectResponse(page)
        if page:
            making = self._in_child(page.make) if page.is_slow else asyncio.to_thread(page.make)
            if content := await making:
                return Response(content, media_type=page.media_type)
        return PlainTextResponse("There is no such report in the runs folder.", 404)

    async def _in_child(self, work: Callable[[], bytes | None]) -> bytes | None:
        """Make a page in another process, since drawing takes seconds and would slow the API."""
        pool = self._pool = self._pool or loky.ProcessPoolExecutor(
            1, timeout=IDLE_SECONDS, initializer=exit_with, initargs=(os.getpid(),)
        )
        try:
            future = await asyncio.to_thread(pool.submit, work)  # it may start the process
            result: bytes | None = await asyncio.wrap_future(future)
            return result
        except BrokenExecutor:
            self._pool = None
            raise
