"""Handing out a job's steps as their inputs become ready."""

import heapq
import math
import queue
import re
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

from da_cycler.cycle.graph import Place, Step
from da_cycler.models.interface import ModelFailed
from da_cycler.progress.failures import Failure, TimedOut
from da_cycler.progress.job import Job
from da_flows.workers.interface import Stopped, Watch, Workers


class Pending(Protocol):
    """A Prefect future, or the standard library's."""

    def add_done_callback(self, fn: Callable[[Any], None]) -> None: ...

    def result(self) -> float: ...


Submit = Callable[[Step, list[Any]], Pending]
Ended = tuple[Step, Failure | None]


def dispatch(
    job: Job, workers: Workers, submit: Submit, warn: Callable[[str], object] = lambda text: None
) -> Iterator[Ended]:
    """Submit each step, with the futures that it follows, and yield it when it has ended.

    After a failure that the job can mend, it has new steps, and another round begins.
    """
    job.begin()
    while (yield from _round(job, workers, submit, warn)):
        for remedy in job.mend():
            warn(remedy)
    job.tidy()


def _round(
    job: Job, workers: Workers, submit: Submit, warn: Callable[[str], object]
) -> Generator[Ended, None, bool]:
    """Returns whether there is something to mend, beyond whose cycle it then hands out nothing.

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

    def next_ended() -> Step:
        while True:
            for warning in job.stalls.new_warnings():
                warn(warning)
            with suppress(queue.Empty):
                return ended.get(timeout=1)

    last_cycle = math.inf
    while True:
        while ready and out < 2 * workers.size + 1:
            if (step := job.steps[heapq.heappop(ready)]).place.cycle <= last_cycle:
                hand_out(step)
                out += 1
        if not out:
            return last_cycle < math.inf
        step, failure = next_ended(), None
        out -= 1
        try:
            seconds = futures[step.place].result()
        except Stopped:
            raise
        except Exception as error:
            failure = job.failed(step, error)
            if job.may_mend(failure):
                last_cycle = min(last_cycle, step.place.cycle)
        else:
            job.finished(step, seconds)
        release(step, failed=failure is not None)
        yield step, failure


def carry_out(job: Job, workers: Workers, step: Step) -> float:
    """Have a worker do the step. One that works on the whole ensemble has each member's time."""
    config, model = job.run.config, job.plan.model
    seconds = config.recovery.timeout
    if seconds and not step.place.forecast:
        seconds *= config.ensemble.size
    watch = Watch(partial(job.stalls.began, step), seconds, model.warm_up, model.is_foreign)
    try:
        return workers.call(step.execute, watch)
    except TimedOut as error:
        traces = model.abandon(step.outputs[0]) if step.place.forecast else ""
        raise TimedOut(f"{error}{traces}") from None
    except BrokenExecutor as error:
        # A user's compiled code can end the worker. Other signals come from outside.
        crashed = re.search("SIG(SEGV|ABRT|FPE|BUS|ILL)|EXIT", str(error))
        if crashed and model.is_foreign and step.place.forecast:
            raise ModelFailed(f"{error}{model.abandon(step.outputs[0])}") from None
        raise


def _twin(step: Step) -> list[Place]:
    return [step.twin.place] if step.twin else []
