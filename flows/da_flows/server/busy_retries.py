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
        received: list[Message] = []
        for pause in self.pauses:
            if await self._try_once(dict(scope), _replaying(received, receive), send):
                return
            await asyncio.sleep(random.uniform(0, 2 * pause))  # or writers would collide again
        await self.prefect(scope, _replaying(received, receive), send)

    async def _try_once(self, scope: Scope, receive: Receive, send: Send) -> bool:
        """Pass the request to Prefect. Return False, and send nothing, if the database was busy."""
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


def _replaying(received: list[Message], receive: Receive) -> Receive:
    """Return a `receive` that first replays `received`, since a body arrives only once."""
    earlier = received.copy()

    async def next_message() -> Message:
        if earlier:
            return earlier.pop(0)
        received.append(await receive())
        return received[-1]

    return next_message
