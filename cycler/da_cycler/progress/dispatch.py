"""Handing out a job's steps as their inputs become ready."""

import math
import queue
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

from da_cycler.cycle.graph import Step
from da_cycler.cycle.kinds import Kind
from da_cycler.progress.failures import Failure, Stopped
from da_cycler.progress.job import Job
from da_cycler.progress.step_queue import QueuedStep, StepQueue

QUICK_FORECAST = 0.1  # seconds


class WorkerCount(Protocol):
    """Anything that tells how many workers there are, which may change during a run."""

    @property
    def size(self) -> int: ...


class Pending(Protocol):
    """A submitted step's future, which may be Prefect's or the standard library's."""

    def add_done_callback(self, fn: Callable[[Any], None]) -> None: ...

    def result(self) -> float: ...


Submit = Callable[[Step, list[Any]], Pending]
Ended = tuple[Step, Failure | None]


def dispatch(
    job: Job,
    workers: WorkerCount,
    submit: Submit,
    warn: Callable[[str], object] = lambda text: None,
) -> Iterator[Ended]:
    """Submit each step with the futures of its inputs, and yield it when it has ended.

    If the job can recover from a failure, it plans new steps, and another round begins.
    """
    job.begin()
    while (yield from _round(job, workers, submit, warn)):
        for remedy in job.recover():
            warn(remedy)
    job.remove_leftovers()


def _round(
    job: Job, workers: WorkerCount, submit: Submit, warn: Callable[[str], object]
) -> Generator[Ended, None, bool]:
    """Run the job's steps, and return whether one failed in a way that it can recover from.

    After such a failure, no step of a later cycle is submitted. Only a few steps per worker are
    submitted at a time, earliest cycle first. A step whose input failed is never submitted, and all
    the others go on.
    """
    steps_left, out = StepQueue(job.steps, partial(_can_wait, job)), 0
    ended: queue.SimpleQueue[QueuedStep] = queue.SimpleQueue()

    def hand_out(item: QueuedStep) -> None:
        item.future = submit(item.step, [need.future for need in item.needs])
        item.future.add_done_callback(lambda _: ended.put(item))

    def next_ended() -> QueuedStep:
        while True:
            for warning in job.slow_steps.new_warnings():
                warn(warning)
            with suppress(queue.Empty):
                return ended.get(timeout=1)

    while True:
        while out < 2 * workers.size + 1 and (ready := steps_left.next_ready()):
            hand_out(ready)
            out += 1
        if not out:
            return steps_left.last_cycle < math.inf
        item, failure = next_ended(), None
        out -= 1
        try:
            seconds = item.future.result()
        except Stopped:
            raise
        except Exception as error:
            failure = job.failed(item.step, error)
            if job.can_recover(failure):
                steps_left.last_cycle = min(steps_left.last_cycle, item.step.place.cycle)
        else:
            job.finished(item.step, seconds)
        steps_left.end(item, failed=failure is not None)
        yield item.step, failure


def _can_wait(job: Job, step: Step) -> bool:
    """Return whether this is a scoring step that should let the next cycle's forecasts go first.

    It then runs beside the next analysis, which keeps only one worker busy. Slow forecasts do not
    go first, since the user would wait too long for the scores.
    """
    if step.place.kind != Kind.SCORE:
        return False
    seconds = job.slow_steps.usual(Kind.FORECAST)
    return seconds is not None and seconds < QUICK_FORECAST
