"""The pages under /reports/, beside Prefect's own."""

import asyncio
import os
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial
from pathlib import Path
from urllib.parse import quote, unquote_to_bytes

import loky
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import Receive, Scope, Send

from da_cycler.pages.addresses import label_of
from da_cycler.pages.folder_page import folder_page, folder_table
from da_cycler.pages.listing import find_folder, list_page
from da_cycler.sweep.comparison import REPORT, TABLE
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
        # Split before decoding, so that an encoded slash is no separator.
        parts = path.split(b"/")[2:]
        names = [os.fsdecode(unquote_to_bytes(part)) for part in parts]
        if not names:
            return RedirectResponse("reports/")
        if names == [""]:
            page = await asyncio.to_thread(list_page, self.runs, self.served)
            return Response(page, media_type="text/html")
        *parents, last = names
        labelled = [runs for runs in self.served if label_of(runs).encode() == parts[0]]

        def search(names: list[str]) -> Path | None:
            if labelled:
                return find_folder(labelled[0], names[1:])
            return next(filter(None, (find_folder(runs, names) for runs in self.served)), None)

        if await asyncio.to_thread(search, names):
            return RedirectResponse(f"./{quote(os.fsencode(last))}/")  # for its relative links
        folder = await asyncio.to_thread(search, parents)
        if folder and last in ("", REPORT):
            return Response(
                await self._apart(partial(folder_page, folder, self.served)),
                media_type="text/html",
            )
        if folder and last == TABLE and (table := await self._apart(partial(folder_table, folder))):
            return Response(table, media_type="text/csv")
        return PlainTextResponse("There is no such report in the runs folder.", 404)

    async def _apart(self, work: Callable[[], bytes | None]) -> bytes | None:
        """In another process, since drawing takes seconds, and a thread would slow the API."""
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
