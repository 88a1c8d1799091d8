"""A sweep as one flow run, with a task for each point.

A task for each step would cost as much as the step, and drown the UI. So a point's task hands its
steps straight to the workers, which all points share.
"""

import math
import queue
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

from prefect import get_run_logger
from prefect.artifacts import create_table_artifact

from da_cycler.for_flows import Conclusions, Point, RunFailed, Stopped, Sweep, dispatch
from da_flows.console import Update
from da_flows.flows import artifacts, tasks
from da_flows.flows.step_tasks import InOneTask
from da_flows.workers.interface import Result, Watch, Workers, stopped_on_error


def run_sweep(sweep: Sweep, workers: Workers, progress: Update) -> None:
    """Run a sweep's points and compare them. One that diverges is a result, and not a failure."""
    log, total, errors = get_run_logger(), len(sweep.to_do), []
    log.info("Sweep directory: %s", sweep.root)
    log.info("%s; %d to do", sweep.grid, total)
    with artifacts.progress_bar() as bar, stopped_on_error(workers):
        bar(0, total)
        for done, (point, future) in enumerate(_run_points(sweep, workers), 1):
            try:
                future.result()
            except Stopped:
                raise
            except Exception as error:
                sweep.record_failure(point, str(error))
                errors.append(f"{point} failed: {error}")
                log.error("%s", errors[-1])
            for arm, reason in sweep.outcomes[point.folder].reasons("diverged").items():
                log.warning("%s: %s diverged: %s", point, arm, reason)
            progress(done, total)
            bar(done, total)
    comparison = sweep.write_comparison()
    if comparison.caution:
        log.warning("%s", comparison.caution)
    if winners := Conclusions(comparison).winners:
        rows = [{"arm": arm, "setting": setting} for arm, setting in winners.items()]
        create_table_artifact(rows, "best", "Each arm's best setting")
    if errors:
        raise RunFailed(
            "\n".join([*errors[:10], "Retry, or the same command, continues the sweep."])
        )


def _run_points(sweep: Sweep, workers: Workers) -> Iterator[tuple[Point, Any]]:
    """Run the points as tasks, a few at a time, and yield each with its future when it ends.

    A point under way always has a step to offer, so one point more than there are workers keeps
    them all busy. Only these points have their plans in memory.
    """
    waiting, share = deque(sweep.to_do), _WorkersPerPoint(workers)
    ended: queue.SimpleQueue[tuple[Point, Any]] = queue.SimpleQueue()

    def submit(point: Point) -> None:
        work = partial(_run_point, sweep, point, share)
        future = tasks.submit("point", str(point), work)
        future.add_done_callback(lambda _: ended.put((point, future)))

    while waiting or share.points:
        while waiting and share.points <= workers.size:
            share.points += 1
            submit(waiting.popleft())
        yield ended.get()
        share.points -= 1


@dataclass
class _WorkersPerPoint:
    """One point's share of the workers, which grows as fewer points are under way."""

    workers: Workers
    points: int = 0

    @property
    def size(self) -> int:
        return math.ceil(self.workers.size / max(self.points, 1))

    def call(self, function: Callable[[], Result], watch: Watch | None = None) -> Result:
        return self.workers.call(function, watch)

    def close(self) -> None:
        self.workers.close()


def _run_point(sweep: Sweep, point: Point, workers: Workers) -> None:
    warn = partial(get_run_logger().warning, "%s: %s", point)
    with (
        sweep.running(point, workers.call) as job,
        job.timed(),
        closing(InOneTask(job, workers, str(point))) as task,
    ):
        deque(dispatch(job, workers, task.submit, warn), maxlen=0)
