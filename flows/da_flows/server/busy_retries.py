"""Repeats a request that met a busy database.

SQLite refuses a write at once if another came between the request's read and its write, and
Prefect then answers 503. Its Python client tries again. Its UI closes the dialog and says nothing.
"""

import asyncio
import random
from collections.abc import Sequence
from dataclasses import dataclass

from starlette.types import ASGIApp, Message, Receive, Scope, Send

PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8) + (1.0,) * 30  # seconds, on average


@dataclass(frozen=True)
class BusyRetries:
    prefect: ASGIApp
    pauses: Sequence[float] = PAUSES

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.prefect(scope, receive, send)
        heard: list[Message] = []
        for pause in self.pauses:
            if await self._answers(dict(scope), _from_the_start(heard, receive), send):
                return
            await asyncio.sleep(random.uniform(0, 2 * pause))  # or rivals would meet again
        await self.prefect(scope, _from_the_start(heard, receive), send)

    async def _answers(self, scope: Scope, receive: Receive, send: Send) -> bool:
        busy = False

        async def send_unless_busy(message: Message) -> None:
            nonlocal busy
            busy = busy or message.get("status") == 503
            if not busy:
                await send(message)

        try:
            await self.prefect(scope, receive, send_unless_busy)
        except Exception:
            if not busy:  # Starlette raises the database's error after it has answered
                raise
        return not busy


def _from_the_start(heard: list[Message], receive: Receive) -> Receive:
    """A request's body arrives only once, so `heard` keeps it for the next attempt."""
    earlier = heard.copy()

    async def next_message() -> Message:
        if earlier:
            return earlier.pop(0)
        heard.append(await receive())
        return heard[-1]

    return next_message
