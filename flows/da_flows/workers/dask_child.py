"""Running a step in a child process of a Dask worker, since a thread could not be killed."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

from distributed import Worker, get_worker

from da_flows.workers.interface import Result, Watch
from da_flows.workers.local import LocalWorkers

_children: dict[tuple[str, int], LocalWorkers] = {}  # by the run's session, and Dask's thread


def call_in_child(session: str, key: str, function: Callable[[], Result], watch: Watch) -> Result:
    """Call the function in this thread's child process, and kill that if the task is cancelled."""
    worker, mine = get_worker(), (session, threading.get_ident())
    if mine not in _children:
        _children[mine] = LocalWorkers(1)
        worker.loop.add_callback(_release_when_run_ends, worker, mine)
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(_children[mine].call, function, watch)
        while wait([future], 0.2).not_done:
            task = worker.state.tasks.get(key)
            if (task is None or task.state == "cancelled") and (child := _children.pop(mine, None)):
                child.close()
        return future.result()


async def _release_when_run_ends(worker: Worker, child: tuple[str, int]) -> None:
    """Stop a run's child processes once the scheduler has forgotten its session's task.

    That is how a worker learns that the run was killed, and so will never call `release`.
    """
    session = child[0]
    while child in _children:
        with suppress(OSError):
            if not (await worker.scheduler.get_task_status(keys=[session]))[session]:
                await release(session)
        await asyncio.sleep(2)


async def release(session: str) -> None:
    """Stop the run's children. That may take seconds, in which the Dask worker must answer."""
    mine = [_children.pop(each, None) for each in list(_children) if each[0] == session]
    await asyncio.gather(*(asyncio.to_thread(child.close) for child in mine if child))
