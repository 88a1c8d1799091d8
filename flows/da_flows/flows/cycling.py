"""The body of every flow that runs an experiment.

`da_cycler.cycle.plan` lays the steps out. Here Prefect tasks do them, and report progress.
"""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial

from prefect import get_run_logger
from prefect.runtime import deployment, flow_run

from da_cycler.for_flows import (
    Ended,
    Headline,
    Job,
    RunFailed,
    dispatch,
    read_origin,
    score_line,
    status,
    summarise,
)
from da_flows.console import Update, console
from da_flows.flows import artifacts, tasks
from da_flows.flows.status_artifact import RETRY, StatusArtifact
from da_flows.flows.step_tasks import InOneTask, StepTasks
from da_flows.workers.interface import Workers, stopped_on_error


def cycle(job: Job, workers: Workers, progress: Update, show: Callable[[Headline], object]) -> None:
    """Do a job's steps and write its report. Raises RunFailed if a step has failed for good."""
    log = get_run_logger()
    log.info("Run directory: %s", job.run.root)
    log.info("Seed %s; %d steps to do", job.run.config.seed, len(job.steps))

    for warning in job.warnings:
        log.warning("%s", warning)

    def warn(text: str) -> None:
        log.warning("%s", text)
        console.print(text, style="yellow")

    artifact = StatusArtifact(job.run.root)
    with stopped_on_error(workers):
        steps = do_steps(job, workers, StepTasks(job, workers), warn)
        with artifacts.progress_bar() as bar, closing(steps):
            for step, failure in steps:
                for update in progress, bar:
                    update(*job.progress)
                if not failure and (line := score_line(step, job.plan.model.clock)):
                    log.info("%s", line)
            bar(*job.progress)
        try:
            show(_write_report(job, workers))
        except OSError:
            if not job.failures:  # on a full disk, the steps' own failures explain more
                raise
        can_retry = not all(failure.is_hopeless(job.run) for failure in job.failures)
        if job.failures:
            artifact.failed(workers.call(partial(status, job.run.root, ended=True)), can_retry)
    if job.failures:
        click = f"\n{RETRY}" if deployment.id and can_retry else ""
        raise RunFailed(job.advice + click)
    artifact.completed(job)


def do_steps(
    job: Job, workers: Workers, step_tasks: StepTasks | InOneTask, warn: Callable[[str], object]
) -> Generator[Ended, None, None]:
    """Do a job's steps, and yield each when it has ended. Runs and sweeps' points share this."""
    started = time.monotonic()
    with closing(step_tasks):
        yield from dispatch(job, workers, step_tasks.submit, warn)
    job.record_wall_time(time.monotonic() - started)


def _write_report(job: Job, workers: Workers) -> Headline:
    """Have a worker write the report, publish its scores in the UI, and return its headline."""
    has_ui = read_origin(job.run.root).flow_run_id == flow_run.id  # else nobody sees the picture
    work = partial(workers.call, partial(summarise, job.run, picture=has_ui))
    headline: Headline = tasks.submit("report", "report", work).result()
    for warning in headline.warnings:
        get_run_logger().warning("%s", warning)
    if has_ui:
        artifacts.publish_scores(headline)
    return headline
