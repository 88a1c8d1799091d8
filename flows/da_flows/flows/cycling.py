"""The body of every flow that runs an experiment.

`da_cycler.cycle.plan` lays the steps out. Here Prefect tasks do them, and report progress.
"""

from collections.abc import Callable
from contextlib import closing
from functools import partial

from prefect import get_run_logger
from prefect.runtime import deployment, flow_run

from da_cycler.for_flows import Headline, Job, Origin, RunFailed, dispatch, failure_text, summarise
from da_flows.console import Update, console
from da_flows.flows import artifacts, tasks
from da_flows.flows.status_artifact import RETRY, StatusArtifact
from da_flows.flows.step_tasks import StepTasks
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

    artifact, step_tasks = StatusArtifact(job.run.root), StepTasks(job, workers)
    with stopped_on_error(workers):
        with artifacts.progress_bar() as bar, job.timed(), closing(step_tasks):
            for step, failure in dispatch(job, workers, step_tasks.submit, warn):
                for update in progress, bar:
                    update(*job.progress)
                if not failure and (line := job.score_line(step)):
                    log.info("%s", line)
            bar(*job.progress)
        try:
            show(_write_report(job, workers))
        except OSError:
            if not job.failures:  # on a full disk, the steps' own failures explain more
                raise
        can_retry = not all(failure.is_hopeless(job.run) for failure in job.failures)
        if job.failures:
            artifact.failed(*workers.call(partial(failure_text, job.run.root)), can_retry)
    if job.failures:
        click = f"\n{RETRY}" if deployment.id and can_retry else ""
        raise RunFailed(job.advice + click)
    artifact.completed(job)


def _write_report(job: Job, workers: Workers) -> Headline:
    """Have a worker write the report, publish its scores in the UI, and return its headline."""
    has_ui = Origin.read(job.run.root).flow_run_id == flow_run.id  # else nobody sees the picture
    work = partial(workers.call, partial(summarise, job.run, picture=has_ui))
    headline: Headline = tasks.submit("report", "report", work).result()
    for warning in headline.warnings:
        get_run_logger().warning("%s", warning)
    if has_ui:
        artifacts.publish_scores(headline)
    return headline
