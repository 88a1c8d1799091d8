"""Handing out a job's steps as their inputs become ready."""

import math
import queue
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

from da_cycler.cycle.ensembles import shared_among
from da_cycler.cycle.graph import Step
from da_cycler.cycle.kinds import Kind
from da_cycler.models.interface import BlewUp, ModelFailed
from da_cycler.progress import mending
from da_cycler.progress.failures import Failure, TimedOut
from da_cycler.progress.job import Job
from da_flows.workers.agenda import Agenda, Item
from da_flows.workers.interface import Stopped, Watch, WorkerCrashed, Workers
from da_flows.workers.lending import Lent
from da_flows.workers.warming import warm_up

QUICK_FORECAST = 0.1  # seconds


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
    agenda, out = Agenda(job.steps, partial(_can_wait, job)), 0
    ended: queue.SimpleQueue[Item] = queue.SimpleQueue()

    def hand_out(item: Item) -> None:
        item.future = submit(item.step, [need.future for need in item.needs])
        item.future.add_done_callback(lambda _: ended.put(item))

    def next_ended() -> Item:
        while True:
            for warning in job.stalls.new_warnings():
                warn(warning)
            with suppress(queue.Empty):
                return ended.get(timeout=1)

    while True:
        while out < 2 * workers.size + 1 and (ready := agenda.next_ready()):
            hand_out(ready)
            out += 1
        if not out:
            return agenda.last_cycle < math.inf
        item, failure = next_ended(), None
        out -= 1
        try:
            seconds = item.future.result()
        except Stopped:
            raise
        except Exception as error:
            failure = job.failed(item.step, error)
            if job.may_mend(failure):
                agenda.last_cycle = min(agenda.last_cycle, item.step.place.cycle)
        else:
            job.finished(item.step, seconds)
        agenda.end(item, failed=failure is not None)
        yield item.step, failure


def _can_wait(job: Job, step: Step) -> bool:
    """Scores then fill the time of the next analysis, which keeps only one worker busy."""
    if step.place.kind != Kind.SCORE:
        return False
    seconds = job.stalls.usual(Kind.FORECAST)
    return seconds is not None and seconds < QUICK_FORECAST  # or the user would wait for them


def carry_out(job: Job, workers: Workers, step: Step) -> float:
    """Have a worker do the step, and return the seconds that it took.

    A user's model gets a second try before its failure costs a member. A disk that was full for a
    moment may have left no trace, not even in the model's log.
    """
    try:
        return _try_once(job, workers, step)
    except ModelFailed as error:
        is_at_stake = (
            mending.is_dispensable(job.run, step.place) and job.plan.model.may_fail_by_chance
        )
        if isinstance(error, BlewUp) or not is_at_stake:
            raise
    return _try_once(job, workers, step)


def _try_once(job: Job, workers: Workers, step: Step) -> float:
    """A step that works on the whole ensemble has each member's time."""
    config, model = job.run.config, job.plan.model
    seconds = config.recovery.timeout
    if seconds and not step.place.forecast:
        seconds *= config.ensemble_size
    watch = Watch(
        partial(job.stalls.began, step), seconds, partial(warm_up, model), model.may_crash
    )
    try:
        # A user's operator needs a worker's process, so that analysis stays with one worker.
        if (
            step.place.kind.traits.works_in_pieces
            and model.is_large
            and not model.analysis.operator
        ):
            with shared_among(Lent(workers, Watch(watch.began, seconds)), workers.size):
                return step.execute()
        return workers.call(step.execute, watch)
    except TimedOut as error:
        traces = model.abandon(step.outputs[0]) if step.place.forecast else ""
        raise TimedOut(f"{error}{traces}") from None
    except WorkerCrashed as error:  # as a user's compiled code can make it
        if model.may_crash and step.place.forecast:
            raise ModelFailed(f"{error}{model.abandon(step.outputs[0])}") from None
        raise
