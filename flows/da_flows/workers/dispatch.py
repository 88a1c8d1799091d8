"""Handing out a job's steps as their inputs become ready."""

import heapq
import queue
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from da_cycler.cycle.graph import Place, Step
from da_cycler.progress.failures import Failure
from da_cycler.progress.job import Job
from da_flows.workers.interface import Stopped, Workers


class Pending(Protocol):
    """A Prefect future, or the standard library's."""

    def add_done_callback(self, fn: Callable[[Any], None]) -> None: ...

    def result(self) -> float: ...


def dispatch(
    job: Job, workers: Workers, submit: Callable[[Step, list[Any]], Pending]
) -> Iterator[tuple[Step, Failure | None]]:
    """Submit each step, with the futures that it follows, and yield it when it has ended.

    Only a few steps per worker are out at a time, earliest cycle first. A step whose input
    failed is never submitted, and all the others go on.
    """
    order = {step.place: index for index, step in enumerate(job.steps)}
    waits = {step.place: {*step.needs, *_twin(step)} & order.keys() for step in job.steps}
    followers = defaultdict(list)
    for step in job.steps:
        for place in waits[step.place]:
            followers[place].append(step)
    ready = [order[place] for place, left in waits.items() if not left]
    futures: dict[Place, Pending] = {}
    ended: queue.SimpleQueue[Step] = queue.SimpleQueue()
    out = 0

    def hand_out(step: Step) -> None:
        futures[step.place] = submit(step, [futures[p] for p in step.needs if p in futures])
        futures[step.place].add_done_callback(lambda _: ended.put(step))

    def release(step: Step, failed: bool) -> None:
        over = [step.place]
        while over:
            place = over.pop()
            for follower in followers.pop(place, []):
                if failed and place in follower.needs:
                    over.append(follower.place)  # it will never run, so its twins must go it alone
                    continue
                waits[follower.place].remove(place)
                if not waits[follower.place]:
                    heapq.heappush(ready, order[follower.place])

    job.begin()
    while ready or out:
        while ready and out < 2 * workers.size + 1:
            hand_out(job.steps[heapq.heappop(ready)])
            out += 1
        step, failure = ended.get(), None
        out -= 1
        try:
            seconds = futures[step.place].result()
        except Stopped:
            raise
        except Exception as error:
            failure = job.failed(step, error)
        else:
            job.finished(step, seconds)
        release(step, failed=failure is not None)
        yield step, failure
    job.tidy()


def carry_out(job: Job, workers: Workers, step: Step) -> float:
    return workers.call(step.execute)


def _twin(step: Step) -> list[Place]:
    return [step.twin.place] if step.twin else []
