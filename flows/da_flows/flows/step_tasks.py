"""The Prefect tasks that do a job's steps: one for a step, or one for a group of quick ones.

In a group, each step still goes to a worker by itself, with its own time limit. One that fails
gets a task of its own, which names it in the UI and tries it again alone.
"""

import contextvars
import queue
import sys
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

from prefect.states import Completed

from da_cycler.for_flows import Grouping, Job, Pending, Step, Stopped, TaskGroup
from da_flows.flows import tasks
from da_flows.workers.interface import Workers
from da_flows.workers.run_step import run_step


class _StepFuture(Future[float]):
    """The future of one step that is done within a group's task. Its result is its seconds."""

    def __init__(self, step: Step, group_task: "_GroupTask") -> None:
        super().__init__()
        self.step, self.group_task = step, group_task
        self.context = contextvars.copy_context()  # the flow's, for a task of its own if it fails


class _GroupTask:
    """One Prefect task for a group of steps. It starts with the first, and gets the rest later."""

    def __init__(self, group: TaskGroup, work: Callable[[Step], float], after: list[Any]) -> None:
        self.steps_to_come, self._work = group.size, work
        self._inbox: queue.SimpleQueue[_StepFuture | None] = queue.SimpleQueue()
        self._unfinished: set[_StepFuture] = set()
        self._is_complete, self._has_ended = True, False
        self.task = tasks.submit(group.kind, group.name, self._run, after)
        self.task.add_done_callback(self._abandon)

    def add(self, step: Step) -> _StepFuture:
        self._unfinished.add(future := _StepFuture(step, self))
        future.add_done_callback(lambda _: self._unfinished.discard(future))
        self._inbox.put(future)
        self.steps_to_come -= 1
        if not self.steps_to_come:
            self._inbox.put(None)
        if self._has_ended:
            self._abandon()
        return future

    def close(self) -> None:
        """Let the task end after the steps that it has, since the rest will not be submitted."""
        self.steps_to_come, self._is_complete = 0, False
        self._inbox.put(None)

    def _run(self) -> Any:
        with ThreadPoolExecutor(sys.maxsize) as threads:  # `dispatch` limits the demand
            for future in iter(self._inbox.get, None):
                threads.submit(self._do, future)
        return None if self._is_complete else Completed(name="Incomplete")

    def _do(self, future: _StepFuture) -> None:
        try:
            seconds = future.context.run(_in_a_task_if_it_fails, self._work, future.step)
        except BaseException as error:
            self._is_complete = False
            future.set_exception(error)
        else:
            future.set_result(seconds)

    def _abandon(self, *_: object) -> None:
        """Fail the unfinished steps once the task has ended, so that nothing waits for them."""
        self._has_ended = True
        for future in self._unfinished.copy():
            with suppress(InvalidStateError):
                future.set_exception(RuntimeError("Prefect ended its task before it was done"))


class StepTasks:
    """Submits each step of a job as a Prefect task of its own, or to its group's task."""

    def __init__(self, job: Job, workers: Workers) -> None:
        self._job, self._work = job, partial(run_step, job, workers)
        self._round: object = None
        self._open: dict[TaskGroup, _GroupTask] = {}

    def submit(self, step: Step, after: list[Any]) -> Pending:
        if self._round is not self._job.steps:
            self.close()
            self._round, self._grouping = self._job.steps, Grouping(self._job)
        if not (group := self._grouping.of(step.place)):
            work = partial(self._work, step)
            return tasks.submit(step.place.kind, str(step.place), work, _tasks_behind(after))
        if group not in self._open:
            self._open[group] = _GroupTask(group, self._work, _tasks_behind(after))
        future = self._open[group].add(step)
        if not future.group_task.steps_to_come:
            del self._open[group]
        return future

    def close(self) -> None:
        """End the tasks whose remaining steps wait for one that failed."""
        while self._open:
            self._open.popitem()[1].close()


class InOneTask:
    """Submits steps to threads, for a job that is itself one task, as a sweep's point is."""

    def __init__(self, job: Job, workers: Workers, name: str) -> None:
        self._work, self._prefix = partial(run_step, job, workers), f"{name}: "
        self._threads = ThreadPoolExecutor(sys.maxsize)  # `dispatch` limits the demand

    def submit(self, step: Step, after: list[Any]) -> Pending:
        do = partial(_in_a_task_if_it_fails, self._work, step, self._prefix)
        return self._threads.submit(contextvars.copy_context().run, do)

    def close(self) -> None:
        self._threads.shutdown(wait=False)


def _in_a_task_if_it_fails(work: Callable[[Step], float], step: Step, prefix: str = "") -> float:
    """Do a step. If it fails, a task of its own takes over, which counts that as its first try."""
    try:
        return work(step)
    except Stopped:
        raise
    except Exception as error:
        errors = [error]

    def again() -> float:
        if errors:
            raise errors.pop()
        return work(step)

    seconds: float = tasks.submit(step.place.kind, f"{prefix}{step.place}", again).result()
    return seconds


def _tasks_behind(after: list[Any]) -> list[Any]:
    """Return the Prefect tasks behind these futures, for the edges of the UI's graph.

    A group's task that still expects steps is left out, since waiting for it could block for ever.
    """
    groups = {each.group_task for each in after if isinstance(each, _StepFuture)}
    alone = [each for each in after if not isinstance(each, _StepFuture)]
    return [*alone, *(group.task for group in groups if not group.steps_to_come)]
