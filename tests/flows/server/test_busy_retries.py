"""A click in the UI is not lost to a busy database."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Route

from da_flows.server.busy_retries import BusyRetries


@pytest.mark.parametrize(
    ("failures", "failing_status", "status", "attempts"),
    [(0, 503, 201, 1), (2, 503, 201, 3), (9, 503, 503, 4), (9, 500, 500, 1)],
)
def test_only_a_busy_answer_is_repeated_and_not_for_ever(
    failures, failing_status, status, attempts
):
    bodies = []

    async def save(request):
        bodies.append(await request.body())
        if len(bodies) <= failures:
            raise OSError
        return Response(status_code=201)

    async def parts():
        yield b"in two "
        yield b"parts"

    async def post():
        app = Starlette(
            routes=[Route("/", save, methods=["POST"])],
            exception_handlers={Exception: lambda *_: Response(status_code=failing_status)},
        )
        transport = httpx.ASGITransport(BusyRetries(app, [0, 0, 0]), raise_app_exceptions=False)
        async with httpx.AsyncClient(transport=transport) as client:
            return await client.post("http://localhost/", content=parts())

    with ThreadPoolExecutor(1) as thread:  # Playwright may hold this thread's event loop
        assert thread.submit(asyncio.run, post()).result().status_code == status
    assert bodies == [b"in two parts"] * attempts


@pytest.mark.server
def test_schedules_saved_at_once_are_each_stored_once(serve):
    path = f"/deployments/{serve.deployment('small')['id']}/schedules"
    intervals = range(3600, 3640)

    def save(interval):
        schedule = {"schedule": {"interval": interval}, "active": False}
        return serve.client.post(path, json=[schedule]).status_code

    try:
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(save, intervals)) == {201}
        stored = [each["schedule"]["interval"] for each in serve.request("GET", path)]
        assert sorted(stored) == list(intervals)
    finally:
        serve.remove_schedules()
